"""What the spectrum of AP⁻¹ says about GMRES."""

import math

from harness.base.wording import counted
from harness.store.records import Record, Spectrum
from reports.content import figure


def explain(name: str, solved: Record, found: Spectrum) -> str:
    assert found.sigma_max is not None and found.field_left is not None
    moduli = [math.hypot(*value) for value in found.ritz]
    least = figure(found.sigma_min) if found.sigma_min else "a value that did not converge"
    said = (
        f"For {name}, the Ritz values of AP⁻¹ have moduli from {figure(min(moduli))} to "
        f"{figure(max(moduli))}, and its "
        f"singular values run from {least} to {figure(found.sigma_max)}. "
    )
    if not found.whole:
        said += "Those are on a Krylov space only, so the true range is wider. "
    if found.field_left <= 0:
        return (
            said + f"Its field of values has real parts down to {figure(found.field_left)}, so no "
            "bound follows, and restarted GMRES may stall."
        )
    if found.factor is None:
        return said + (
            f"In that space, its field of values has real parts above {figure(found.field_left)}. That "
            "proves no bound."
        )
    said += (
        f"Its field of values has real parts above {figure(found.field_left)}, so GMRES converges with "
        "any restart"
    )
    solve = solved.solve
    if not (
        solve and solve.residual and solve.rhs_norm and solve.residual < solve.rhs_norm and found.factor < 1
    ):
        return said + "."
    bound = max(1, math.ceil(math.log(solve.residual / solve.rhs_norm) / math.log(max(found.factor, 1e-300))))
    return (
        said + f", and needs at most {counted(bound, 'iteration')} for the reduction that "
        f"took it {solve.iterations}."
    )

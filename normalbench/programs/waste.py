"""What a recording shows of work that the solver around a linear one wastes. `apply` cannot change that."""

from itertools import pairwise
from pathlib import Path

from scipy.sparse.linalg import norm

from harness.formats import open_matrix
from harness.formats.recording import ProgramSolver

# A Jacobian from finite differences is known only so well.
_SAME = 1e-7
_LEAST_MATRICES = 5


def _are_equal(first: Path, second: Path) -> bool:
    if first.samefile(second):
        return True
    old, new = (open_matrix(path).read().matrix for path in (first, second))
    return old.shape == new.shape and norm(new - old) <= _SAME * norm(old)


def advice_on(solver: ProgramSolver, folder: Path) -> list[str]:
    """A matrix that has a file of its own was assembled again, whether or not its entries changed."""
    if not solver.settings.in_snes:
        return []
    pairs = [(old, new) for old, new in pairwise(solver.saved) if old.matrix != new.matrix and not new.fresh]
    files = [(folder / str(old.matrix), folder / str(new.matrix)) for old, new in pairs]
    in_newton = [
        paths
        for (old, new), paths in zip(pairs, files, strict=True)
        if new.newton_steps and new.number == old.number + 1
    ]
    prefix, said = solver.settings.prefix if solver.settings.has_own_prefix else "", []
    if in_newton and all(_are_equal(*paths) for paths in in_newton):
        later = sum(bool(call.newton_steps) for call in solver.calls)
        said.append(
            f"The Jacobian of {solver.name} did not change between the Newton steps that were saved, so its "
            f"problem seems linear. Yet {later:,} of its {len(solver.calls):,} solves are for a second or "
            f"later step. Try -{prefix}snes_type ksponly, with a -{prefix}ksp_rtol that is as small as you "
            "need."
        )
    if len(files) >= _LEAST_MATRICES and all(first.samefile(second) for first, second in files):
        said.append(
            f"The program assembles the Jacobian of {solver.name} again and again, and all the saved ones "
            f"are equal. If it never changes, try -{prefix}snes_lag_jacobian -2 "
            f"-{prefix}snes_lag_jacobian_persists."
        )
    return said

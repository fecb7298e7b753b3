import numpy as np
import pytest
from helpers import make_case, set_up, solve, system_of, tabulate, whole_matrix

from spectra import field_of_values


def measured(solver, mesh, nu):
    case = make_case("glazing", solver, mesh, nu, atol=0, rtol=1e-8)
    system = system_of(case)
    with set_up(case, system) as built:
        A, pc = (
            system.matrix("matrix"),
            built.parts()["the solver"].getPC(),
        )
        return (
            field_of_values.preconditioned(A, pc),
            whole_matrix(A) @ tabulate(pc.apply, A),
            solve(case, system)[2],
        )


def support(M, angle):
    turned = np.exp(-1j * angle) * M
    return np.linalg.eigvalsh(turned + turned.conj().T)[-1] / 2


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(("solver", "mesh"), [("gmres-ilu", 13), ("fgmres-air-hypre", 13), ("gmres-ilu", 6)])
def test_singular_values_and_field_of_values_are_those_of_dense_algebra(solver, mesh):
    found, M, stop = measured(solver, mesh, 0.1)
    singular = np.linalg.svd(M, compute_uv=False)
    assert found.whole
    assert (found.sigma_min, found.sigma_max) == pytest.approx((singular[-1], singular[0]), rel=2e-3)
    for angle, reach in found.support:
        assert reach == pytest.approx(support(M, angle), abs=4e-3 * singular[0])
    assert max(np.hypot(*np.transpose(found.ritz))) == pytest.approx(max(abs(np.linalg.eigvals(M))), rel=1e-2)
    if support(M, np.pi) < 0:
        assert stop.norms[-1] / stop.norms[0] <= found.factor**stop.iterations < 1
    else:
        assert (solver, found.factor) == ("gmres-ilu", None)


@pytest.mark.parallel([1])
def test_without_a_transpose_a_large_case_lies_inside_and_claims_no_bound(monkeypatch):
    monkeypatch.setattr(field_of_values, "MAX_DENSE_UNKNOWNS", 100)
    found, M, _ = measured("fgmres-air-hypre", 13, 0.1)
    assert (found.whole, found.factor) == (False, None)
    assert all(reach <= support(M, angle) + 1e-8 for angle, reach in found.support)

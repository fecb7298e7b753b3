import numpy as np
import pytest
import scipy.linalg
from helpers import make_case, set_up, system_of, tabulate, whole_matrix

from harness.base.errors import InputError
from harness.store.records import Record
from harness.studies.solver_specs import SolverSpec
from spectra.analyses import measure_spectrum
from spectra.pencil import TOLERANCE


def measure(solver, **settings):
    case = make_case(solver=solver, kind="spectra", **{"mesh": 14, "nu": 5e-3} | settings)
    system = system_of(case)
    return case, system, measure_spectrum(Record.model_construct(case=case), system, None)


def dense_eigenvalues(case, system):
    A, K = (whole_matrix(system.matrix(name)) for name in ("matrix", "riesz"))
    if case.solver == "cgnr-exact":
        return scipy.linalg.eigvalsh(A.T @ np.linalg.solve(K, A), whole_matrix(system.matrix("surrogate")))
    with set_up(case, system) as built:
        equation = built.equation
        T, G_inverse = (tabulate(part.apply, equation.A) for part in (equation.T, equation.G_inverse))
    return np.sort(np.linalg.eigvals(G_inverse @ A.T @ T @ A).real)


@pytest.mark.parallel([1, 2, 3])
@pytest.mark.parametrize("solver", ["cgnr-exact", "gamg", "cgnr-gamg", "cgnr-projected", "cgnr-factored"])
@pytest.mark.quick
def test_the_ends_agree_with_a_dense_eigensolver(solver):
    case, system, fields = measure(solver)
    sigma, found = dense_eigenvalues(case, system), fields.spectrum
    assert fields.status == "converged"
    assert (found.sigma_min, found.sigma_max) == pytest.approx((sigma[0], sigma[-1]), rel=TOLERANCE)
    assert max(found.residual_min, found.residual_max) <= TOLERANCE


@pytest.mark.parallel([1, 2, 3])
def test_whole_spectrum_agrees_with_a_dense_eigensolver():
    case, system, fields = measure("cgnr-exact", mesh=8, full=True)
    np.testing.assert_allclose(fields.spectrum.eigenvalues, dense_eigenvalues(case, system), rtol=1e-8)


@pytest.mark.parallel([1, 2, 3])
def test_an_unconverged_eigenvalue_is_no_result():
    *_, fields = measure("gamg", max_it=3)
    assert fields.status == "not-converged"
    assert fields.spectrum.sigma_min is None


@pytest.mark.parallel([1, 2, 3])
def test_an_unsymmetric_g_is_refused():
    forward = SolverSpec(
        method="cgnr", riesz="direct", g="surrogate", options={"pc_type": "sor", "pc_sor_local_forward": True}
    )
    with pytest.raises(InputError, match="not symmetric"):
        measure(forward)

"""An A that is only a product."""

import numpy as np
import pytest
import scipy.sparse
from helpers import COMM
from petsc4py import PETSc
from scipy.sparse.linalg import LinearOperator, aslinearoperator, gmres

import normalbench
from normalbench.api.given_systems import given_system

LINE = scipy.sparse.diags_array([-1.5, 3, -0.5], offsets=[-1, 0, 1], shape=(150, 150)).tocsr()


class Shell:
    def __init__(self, A):
        self.A = A

    def mult(self, _, x, y):
        self.A.mult(x, y)

    def multTranspose(self, _, x, y):
        self.A.multTranspose(x, y)


def shell_of(matrix):
    A = given_system(matrix, None, {}).matrix("matrix")
    return PETSc.Mat().createPython(A.getSizes(), Shell(A), comm=COMM), A


@pytest.mark.parallel([1, 3])
def test_a_shell_matrix_takes_the_steps_of_its_matrix_and_has_its_spectrum():
    shell, A = shell_of(LINE)
    names, b = ["gmres-plain", "cgnr-plain", "lsqr-plain"], np.ones(150)
    by_products, by_entries = (normalbench.race(each, [*names, "lu"], b=b, repeat=1) for each in (shell, A))
    assert list(by_products.iterations[:3]) == list(by_entries.iterations[:3])
    assert by_products.error[:3].max() < 1e-6
    assert "needs the entries of A" in by_products.message[3]
    singular = np.linalg.svd(LINE.toarray(), compute_uv=False)
    kappa = singular[0] / singular[-1]
    assert list(normalbench.spectra(shell, names).kappa) == pytest.approx(
        [kappa, kappa**2, kappa**2], rel=1e-3
    )


@pytest.mark.parallel([1, 3])
def test_a_ksp_with_a_shell_builds_its_preconditioners_from_its_second_matrix():
    ksp = PETSc.KSP().create(COMM)
    ksp.setOperators(*shell_of(LINE))
    ksp.setType("gmres")
    ksp.getPC().setType("jacobi")
    frame = normalbench.race(ksp, repeat=1).set_index("solver")
    assert set(frame.status) == {"converged"}, list(frame.message)
    assert frame.iterations["gmres-ilu-nearby"] < frame.iterations["current"] / 3


class ScipyGmres(normalbench.Solver):
    matrix_format = "scipy"

    def setup(self, A):
        self.A = A

    def solve(self, b, x, *, rtol, atol, max_it):
        x[:], _ = gmres(self.A, b, rtol=rtol / 2)
        return 1


@pytest.mark.parallel(1)
def test_a_linear_operator_gets_the_solvers_that_its_products_allow():
    one_way = LinearOperator(LINE.shape, lambda x: LINE @ x)
    frame = normalbench.race(one_way, ["auto", ScipyGmres()], repeat=1)
    assert set(frame.solver) == {"ScipyGmres", "gmres-plain", "bcgs-plain"}
    assert set(frame.status) == {"converged"}
    with pytest.raises(normalbench.InputError, match="rmatvec"):
        normalbench.race(one_way, "cgnr-plain")
    assert "cg-plain" in set(normalbench.race(aslinearoperator(LINE + LINE.T), repeat=1).solver)
    tall = normalbench.race(aslinearoperator(LINE[:, :90]), repeat=1)
    assert (set(tall.solver), set(tall.status)) == ({"lsqr-plain", "cgls"}, {"converged"})
    assert tall.error.max() < 1e-6

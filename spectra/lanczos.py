"""One end of the spectrum by thick-restart Lanczos (SLEPc's Krylov–Schur)."""

from petsc4py import PETSc
from slepc4py import SLEPc

from spectra.pencil import Eigenpair, Pencil

BASIS = 24


def lanczos(pencil: Pencil, largest: bool, tolerance: float, max_steps: int) -> Eigenpair | None:
    """Return the largest or smallest eigenpair, or None if it has not converged in `max_steps`."""
    operator = pencil.matrix(pencil.apply)
    eps = SLEPc.EPS().create(operator.comm)
    eps.setOperators(operator)
    eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL if largest else SLEPc.EPS.Which.SMALLEST_REAL)
    # The small end converges slowly, and loses more at each restart.
    basis = max(3, min(BASIS if largest else 3 * BASIS, max_steps))
    eps.setDimensions(1, basis)
    eps.setTolerances(tolerance, max(1, 2 * max_steps // basis - 1))
    eps.setUp()
    # After set-up, which would reset it: this makes the standard problem Hermitian.
    eps.getBV().setMatrix(pencil.matrix(pencil.inner), False)
    eps.solve()
    pair = converged_pair(eps, pencil)
    eps.destroy()
    return pair


def converged_pair(eps: SLEPc.EPS, pencil: Pencil) -> Eigenpair | None:
    if not eps.getConverged():
        return None
    vector: PETSc.Vec = pencil.like.createVecRight()
    eps.getEigenvector(0, vector)
    return pencil.checked(vector)

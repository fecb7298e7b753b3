"""One end of a spectrum by thick-restart Lanczos (Krylov–Schur), or all of it by SLEPc's dense solver."""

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


def whole_spectrum(pencil: Pencil) -> tuple[list[float], Eigenpair, Eigenpair]:
    """Return the eigenvalues in rising order, and the checked pairs at the two ends."""
    operator = pencil.matrix(pencil.apply)
    size = operator.getSize()[0]
    eps = SLEPc.EPS().create(operator.comm)
    eps.setOperators(operator)
    eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
    eps.setType(SLEPc.EPS.Type.LAPACK)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
    eps.solve()
    vector, imaginary = operator.createVecs()
    ends = []
    for index in (0, size - 1):
        eps.getEigenvector(index, vector, imaginary)
        vector.axpy(1, imaginary)  # Rounding can turn a double eigenvalue into a conjugate pair.
        ends.append(pencil.checked(vector))
    eigenvalues = [pencil.unit * eps.getEigenvalue(index).real for index in range(size)]
    eps.destroy()
    return eigenvalues, ends[0], ends[1]

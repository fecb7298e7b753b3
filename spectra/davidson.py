"""σ_min by SLEPc's preconditioned Davidson method, for a G that approximates the surrogate.

The smallest eigenvalues crowd together, and Lanczos needs some √(κ_T/gap) steps to separate them.
A preconditioner removes κ_T from that. With y = Gx the problem is G⁻¹BG⁻¹y = σG⁻¹y, and the left
side's inverse GB⁻¹G is close to S F S, where S is the surrogate and F the G⁻¹ of `cgnr-factored`.
F affects only the speed: the answer is checked against B and G⁻¹ alone.
"""

import math

from petsc4py import PETSc
from slepc4py import SLEPc

from harness.parallel.vectors import Product
from harness.solvers.factory import options_of
from harness.solvers.normal_equation import Factored, NormalEquation, Operator
from harness.studies.configuration import configuration_of
from harness.studies.study import catalogue
from spectra.eigensolvers import BASIS, converged_pair
from spectra.pencil import Eigenpair, Pencil

_PREFIX = "nb_davidson_"
_MAX_STEPS = 300


def _preconditioner(equation: NormalEquation, surrogate: PETSc.Mat) -> Product:
    F = Factored(equation.A, equation.T, _PREFIX)
    Sx, FSx = surrogate.createVecs()

    def apply(x: PETSc.Vec, y: PETSc.Vec) -> None:
        surrogate.mult(x, Sx)
        F.apply(None, Sx, FSx)
        surrogate.mult(FSx, y)

    return apply


def davidson(
    pencil: Pencil, equation: NormalEquation, surrogate: PETSc.Mat, tolerance: float, max_steps: int
) -> Eigenpair | None:
    """Return the smallest eigenpair, or None if the preconditioner did not bring it in quickly."""
    work = surrogate.createVecRight()

    def left_side(y: PETSc.Vec, out: PETSc.Vec) -> None:
        pencil.apply(y, work)
        equation.G_inverse.apply(work, out)

    eps = SLEPc.EPS().create(surrogate.comm)
    eps.setOperators(pencil.matrix(left_side), pencil.matrix(pencil.inner))
    eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    eps.setType(SLEPc.EPS.Type.GD)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
    eps.setDimensions(1, BASIS)
    eps.setGDRestart(BASIS // 3, 1)
    eps.setGDInitialSize(1)
    # SLEPc measures the residual in the 2-norm, and we in G's, which the surrogate's size converts.
    eps.setTolerances(
        tolerance / math.sqrt(surrogate.norm(PETSc.NormType.INFINITY)), min(max_steps, _MAX_STEPS)
    )
    transform = eps.getST()
    transform.setType(SLEPc.ST.Type.PRECOND)
    transform.setPreconditionerMat(surrogate)
    pc = transform.getKSP().getPC()
    pc.setType("python")
    with options_of(configuration_of(catalogue().solvers["cgnr-factored"]), _PREFIX):
        pc.setPythonContext(Operator(_preconditioner(equation, surrogate)))
        eps.solve()
    pair = converged_pair(eps, pencil)
    eps.destroy()
    return pair

"""The iterations that PETSc's Krylov method takes for a reduction in the norm that its bound is for.

A timed solve cannot tell that, because it stops on ‖b − Ax‖₂ at a tolerance of its own.
"""

import math
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from harness.solvers.normal_equation import Operator, shell
from spectra.kernel import NO_KERNEL
from spectra.pencil import confined
from spectra.preconditioned import Preconditioned

Reason = PETSc.KSP.ConvergedReason
# Rounding can delay convergence beyond the bound, which holds in exact arithmetic.
_BEYOND_BOUND = 4
_SHORT = 2.0**-30


def _run(
    operator: Preconditioned, method: str, bound: int, is_done: Callable[[PETSc.KSP, float], bool]
) -> int | None:
    """Solve from zero for the system's own b. Return the iterations, or None if they did not suffice."""
    ksp, b = PETSc.KSP().create(operator.like.comm), operator.rhs()
    ksp.setOperators(
        shell(
            operator.like, Operator(confined(operator.A, operator.null if method != "gmres" else NO_KERNEL))
        )
    )
    ksp.setType(method)
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(Operator(operator.P))
    limit = min(_BEYOND_BOUND * bound + 50, operator.case.max_it)
    ksp.setTolerances(max_it=limit)
    if method == "gmres":
        ksp.setPCSide(PETSc.PC.Side.RIGHT)
        ksp.setGMRESRestart(operator.solver.restart or min(limit, 300))
    elif method == "cg":
        ksp.setNormType(PETSc.KSP.NormType.NATURAL)
    verdicts: list[bool] = []

    def test(_ksp: PETSc.KSP, _iteration: int, size: float) -> int:
        verdicts.append(is_done(ksp, size))
        return Reason.CONVERGED_RTOL if verdicts[-1] else Reason.CONVERGED_ITERATING

    ksp.setConvergenceTest(test)
    if method == "minres":  # It gives up once x is longer than 6.7e7.
        b.scale(_SHORT)
    ksp.solve(b, b.duplicate())
    # MINRES has a positive reason also where it gives up.
    has_converged = any(verdicts) if method == "minres" else ksp.getConvergedReason() > 0
    iterations = ksp.getIterationNumber() if has_converged else None
    ksp.destroy()
    return iterations


def residual_iterations(operator: Preconditioned, method: str, bound: int) -> int | None:
    """For `gmres` the norm is ‖r‖₂, and for `minres` it is that of P⁻¹."""
    norms: list[float] = []

    def is_done(_: PETSc.KSP, size: float) -> bool:
        norms.append(size)
        return size <= operator.case.bound_rtol * norms[0]

    return _run(operator, method, bound, is_done)


def cg_iterations(operator: Preconditioned, lowest: float, bound: int) -> int | None:
    """The norm is the error's in A. CG's steps are A-orthogonal, so its square is the sum over the later
    ones.

    What is left of it at the end is at most rᵀP⁻¹r/λ_min.
    """
    steps: list[float] = []
    x, previous, image = (operator.like.createVecRight() for _ in range(3))
    previous.zeroEntries()
    reduction = operator.case.bound_rtol

    def is_done(ksp: PETSc.KSP, size: float) -> bool:
        if ksp.getIterationNumber():
            step = ksp.buildSolution(x) - previous
            x.copy(previous)
            operator.A(step, image)
            steps.append(abs(step.dot(image)))
        return size <= 0.1 * reduction * math.sqrt(sum(steps) * lowest / operator.unit)

    if _run(operator, "cg", bound, is_done) is None or not steps:
        return None
    left = np.cumsum(steps[::-1])[::-1]
    return int((left > reduction**2 * left[0]).sum())

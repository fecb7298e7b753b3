"""SLEPc's start vector for σ_min, by Davidson's method, for a G that approximates the surrogate.

The smallest eigenvalues crowd together, and Lanczos needs some √(κ_T/gap) steps to separate them.
A preconditioner removes κ_T from that. With y = Gx the problem is BG⁻¹y = σy, and the inverse GB⁻¹ is close
to SF, where S is the surrogate and F the G⁻¹ of `cgnr-factored`. F affects only the speed: the answer is
checked against B and G⁻¹ alone. SLEPc's own Davidson method applies F twice and G⁻¹ three times in a step,
and takes nearly twice as long. Its LOBPCG takes four to ten times as long.
"""

import math

import numpy as np
from petsc4py import PETSc

from harness.parallel.vectors import combination
from harness.problems.systems.system import System
from harness.solvers.factory import options_of
from harness.solvers.multigrid import Hierarchy
from harness.solvers.normal_equation import Factored, NormalEquation
from harness.studies.configuration import configuration_of
from harness.studies.study import catalogue
from spectra.ends import Start
from spectra.pencil import TOLERANCE, Pencil

_PREFIX = "nb_davidson_"
_MAX_STEPS = 200
# Where two eigenvalues are close, a residual of just the tolerance may belong to the second.
_AIM = 0.1 * TOLERANCE
_BASIS, _AFTER_RESTART = 45, 15


def davidson(
    pencil: Pencil, equation: NormalEquation, system: System, start: PETSc.Vec, max_steps: int
) -> Start | None:
    """Return the lowest eigenvector of BG⁻¹, or None if the preconditioner did not bring it in quickly."""
    with options_of(configuration_of(catalogue().solvers["cgnr-factored"]), _PREFIX):
        coarsening, surrogate = system.coarsening(), equation.operators.surrogate
        F = Factored.of(equation.A, equation.T, _PREFIX, Hierarchy(coarsening) if coarsening else None)
        try:
            return _iterate(pencil, F, surrogate, start.copy(), min(max_steps, _MAX_STEPS))
        finally:
            F.destroy(None)


def _iterate(pencil: Pencil, F: Factored, S: PETSc.Mat, y: PETSc.Vec, max_steps: int) -> Start | None:
    """Y is orthonormal in the inner product of G⁻¹, X = G⁻¹Y, and H = XᵀBX."""
    Y, X, BX = (list[PETSc.Vec]() for _ in range(3))
    H, Fr = np.zeros((0, 0)), pencil.vector()
    for _ in range(max_steps):
        for _ in range(2 if Y else 0):
            y.maxpy(-y.mDot(X), Y)
        x = pencil.dual(y)
        if not 0 < (squared := x.dot(y)) < math.inf:
            return None
        Y.append(y / math.sqrt(squared))
        X.append(x / math.sqrt(squared))
        BX.append(pencil.vector())
        pencil.outer(X[-1], BX[-1])
        H = np.pad(H, (0, 1))
        H[-1] = H[:, -1] = BX[-1].mDot(X)
        values, vectors = np.linalg.eigh(H)
        ritz = combination(vectors[:, 0], Y)
        r = combination(vectors[:, 0], BX) - ritz * values[0]
        if abs(r.dot(pencil.dual(r))) <= (_AIM * values[0]) ** 2:
            return Start(ritz, values[0], "Davidson")
        if len(Y) == _BASIS:
            Y, X, BX = ([combination(c, each) for c in vectors.T[:_AFTER_RESTART]] for each in (Y, X, BX))
            H = np.diag(values[:_AFTER_RESTART])
        F.apply(None, r, Fr)
        y = S * Fr
    return None

"""The least nonzero eigenvalues of AᵀTAx = σGx and the number of zero ones, from one LDLᵀ factorisation.

With B = AᵀTA and K = T⁻¹, the matrix [K A; Aᵀ τG] has the Schur complement τG − B. So by Sylvester's law of
inertia, it has a negative pivot for each σ above τ. It also gives S = (B − τG)⁻¹. The operator Π = I + τSG
multiplies an eigenvector by σ/(σ − τ), and so removes the null space.
"""

from petsc4py import PETSc
from scipy.optimize import brentq

from harness.parallel.sparse import diagonal_matrix
from harness.parallel.vectors import filled, of_unknowns
from harness.solvers.inverses import negative_pivots, with_inertia
from harness.solvers.least_squares import MixedSystem
from harness.solvers.normal_equation import Operators
from spectra.kernel import ImplicitKernel
from spectra.pencil import Eigenpair, NotDefiniteError, Pencil


class ShiftInvert:
    """`kernel` is that of the pencil BG⁻¹. The highest eigenvalues of `pencil`, ΠSΠᵀG, give the lowest σ."""

    def __init__(self, operators: Operators, tau: float) -> None:
        A, like, self._tau = operators.matrix, of_unknowns(operators.matrix), tau
        self._G = G = operators.surrogate or diagonal_matrix(filled(like, 1))
        self._mixed = MixedSystem(A, operators.riesz, G * tau)
        if not (factors := with_inertia(self._mixed.matrix)):
            raise NotDefiniteError
        self._factors = factors
        nullity = A.getSize()[1] - negative_pivots(factors)
        self.kernel = ImplicitKernel(nullity, lambda y: G * self._S(y) * -tau)
        self.pencil = Pencil(like, self._outer, G.mult)

    def _S(self, y: PETSc.Vec) -> PETSc.Vec:
        return -self._mixed.solve(self._factors.apply, self._mixed.joined(None, y), y.duplicate())

    def null_part(self, x: PETSc.Vec) -> PETSc.Vec:
        return self._S(self._G * x) * -self._tau

    def _outer(self, y: PETSc.Vec, x: PETSc.Vec) -> None:
        self._S(y + self._G * self._S(y) * self._tau).copy(x)
        x.axpy(-1, self.null_part(x))

    def uninverted(self, pair: Eigenpair) -> Eigenpair:
        """Return the pair of BG⁻¹ for one of `pencil`, whose eigenvalue is σ²/(σ − τ)³."""
        scaled = pair.value * self._tau
        ratio = brentq(lambda u: u**2 / (u - 1) ** 3 - scaled, 1 + 1e-9, 2 / scaled + 10)
        return pair._replace(value=ratio * self._tau, vector=self._G * pair.vector)

"""What is stored so that a win or a failure can be explained. All of it is found off the clock."""

from pydantic import BaseModel


class MatrixFacts(BaseModel):
    """`asymmetry` is ‖A − Aᵀ‖/(2‖A‖) in Frobenius norms, and `dominant` the diagonally dominant rows' share.

    `scaling` is the largest row's 1-norm over the smallest's, `product_s` the time of one product with A, and
    `attainable` the relative residual of the reference solution.
    """

    entries: int
    asymmetry: float
    dominant: float
    zero_diagonals: int
    scaling: float | None
    product_s: float
    peclet: float | None = None
    attainable: float | None = None


class Probe(BaseModel):
    """What a preconditioner does to random vectors. A figure that does not apply is None.

    `failure` is PETSc's reason, `growth` is ‖AP⁻¹v‖/‖v‖, and `asymmetry` and `indefinite` are of G⁻¹ and T.
    """

    failure: str = ""
    finite: bool = True
    growth: float | None = None
    asymmetry: float | None = None
    indefinite: bool = False


class Preconditioned(BaseModel):
    """What governs GMRES on M = AP⁻¹. `ritz` has real and imaginary parts.

    `support` has angles θ from 0 to π, each with the most that Re(exp(−iθ)z) reaches in the field of values.
    Unless they are of the `whole` of M, it and the singular values are from a Krylov space, and lie inside.
    """

    ritz: list[tuple[float, float]]
    singular_min: float | None
    singular_max: float
    support: list[tuple[float, float]]
    whole: bool

    @property
    def field_left(self) -> float:
        return -self.support[-1][1]

    @property
    def factor(self) -> float | None:
        """Return Elman's bound on each iteration's residual over the last, which holds with any restart."""
        return (
            (1 - (self.field_left / self.singular_max) ** 2) ** 0.5
            if self.whole and self.field_left > 0
            else None
        )

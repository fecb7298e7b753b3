"""The preconditioned normal equation: the one source of B and G⁻¹, for solvers and spectra alike."""

from petsc4py import PETSc

from harness.ranks.multigrid.hierarchy import Hierarchy
from harness.ranks.multigrid.inverses import choose_factorisation, finish_setup
from harness.ranks.normal.operators import NormalOperator, Operators, RieszMap, shell
from harness.ranks.normal.preconditioners import DenseFactor, Factored, Nested


class NormalEquation:
    """T, B = AᵀTA and G⁻¹, all set up. `g` is one of the kinds in `solver_specs.G_NEEDS`."""

    def __init__(self, operators: Operators, g: str, prefix: str) -> None:
        self.A = operators.matrix
        hierarchy = operators.hierarchy()
        self.T = RieszMap(operators.riesz, prefix, hierarchy)
        self.B = NormalOperator(self.A, self.T)
        self._context = self._own_preconditioner(operators, g, prefix, hierarchy)

        # With `pc_use_amat`, PETSc's default, a cycle on the surrogate smooths on B at the finest level.
        self.G_inverse: PETSc.PC = PETSc.PC().create(self.A.comm)
        self.G_inverse.setOptionsPrefix(prefix)
        self.G_inverse.setOperators(shell(self.A, self.B), operators.surrogate if g == "surrogate" else None)
        if self._context:
            self.G_inverse.setType("python")
            self.G_inverse.setPythonContext(self._context)
        elif g == "identity":
            self.G_inverse.setType("none")
        else:
            self.G_inverse.setFromOptions()
            choose_factorisation(self.G_inverse)
        finish_setup(self.G_inverse)

    def _own_preconditioner(
        self, operators: Operators, g: str, prefix: str, hierarchy: Hierarchy | None
    ) -> object | None:
        match g:
            case "surrogate" | "identity":
                return None
            case "factored":
                return Factored(operators.for_p(), self.T, prefix, hierarchy)
            case "projected":
                return Factored(operators.unstabilised, self.T, prefix, hierarchy)
            case "nested":
                return Nested(operators, self.T, prefix)
            case _:
                return DenseFactor(operators.for_p(), g)

    @property
    def inner_iterations(self) -> int | None:
        return self._context.iterations if isinstance(self._context, Nested) else None

    def parts(self) -> dict[str, PETSc.KSP | PETSc.PC]:
        parts = {"T": self.T.ksp} if self.T.ksp else {}
        if isinstance(self._context, Factored | Nested):
            return parts | {self._context.ROLE: self._context.ksp}
        return parts | {"G": self.G_inverse}

    def destroy(self) -> None:
        self.G_inverse.destroy()
        self.T.destroy()

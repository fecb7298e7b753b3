"""What the PETSc Krylov methods on the normal equation have in common."""

from petsc4py import PETSc

from harness.ranks.krylov.base import Solver
from harness.ranks.normal.equation import NormalEquation


class OnEquation(Solver):
    """A KSP of the given `kind` on a shell `operator`, with the Python PC `preconditioner`."""

    equation: NormalEquation

    def __init__(
        self, equation: NormalEquation, prefix: str, kind: str, operator: PETSc.Mat, preconditioner: object
    ) -> None:
        self.equation, self._ksp = equation, PETSc.KSP().create(equation.A.comm)
        self._ksp.setOptionsPrefix(prefix)
        self._ksp.setType(kind)
        self._ksp.setOperators(operator)
        pc = self._ksp.getPC()
        pc.setOptionsPrefix(prefix + "borrowed_")
        pc.setType("python")
        pc.setPythonContext(preconditioner)
        self._ksp.setFromOptions()

    def parts(self) -> dict[str, PETSc.KSP | PETSc.PC]:
        return {"the iteration": self._ksp} | super().parts()

    def destroy(self) -> None:
        self._ksp.destroy()
        super().destroy()

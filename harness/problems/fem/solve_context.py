"""What our KSP and PC classes take from the Firedrake `solve` that they run in."""

from collections.abc import Sequence
from typing import Any

from firedrake import DirichletBC, assemble
from petsc4py import PETSc

from harness.base.errors import InputError
from harness.problems.fem.boundary_conditions import default_riesz, free_unknowns
from harness.problems.fem.coarsening import SpaceCoarsening
from harness.problems.fem.nodes import SpaceNodes
from harness.solvers.poisson.nodes import NODES


class SolveContext:
    """`context` is the one that Firedrake attaches to the solver's DM."""

    def __init__(self, context: Any) -> None:
        self._context = context
        self._space = context.J.arguments()[0].function_space()
        self._free = free_unknowns(self._space, [bc for bc in context.bcs_J if isinstance(bc, DirichletBC)])
        self.has_jp = context.Jp is not None

    def coarsening(self) -> SpaceCoarsening | None:
        return SpaceCoarsening.of(self._space, self._free, kept=True)

    def nodes(self) -> SpaceNodes:
        return SpaceNodes(self._space, self._free, kept=True)

    def with_entries(self, matrix: PETSc.Mat, of_jp: bool = False) -> PETSc.Mat:
        """The cycles need entries, whatever `mat_type` says."""
        if matrix.getType().endswith(("seqaij", "mpiaij")):
            return matrix
        context = self._context
        form = context.Jp if of_jp and self.has_jp else context.J
        return assemble(
            form, bcs=context.bcs_J, mat_type="aij", form_compiler_parameters=context.fcp
        ).petscmat

    def matrices(self, names: Sequence[str]) -> dict[str, PETSc.Mat]:
        """Assemble these forms of the `appctx`."""
        context = self._context
        forms: dict[str, Any] = {"riesz": default_riesz(context.J, self._free), **context.appctx}
        if missing := set(names) - set(forms):
            raise InputError(f"this solver needs the form {min(missing)!r} in the appctx of solve")
        # Firedrake puts identity rows in A for Dirichlet unknowns. They must stay out of the terms that
        # are added to the Riesz matrix.
        matrices = {
            name: assemble(
                forms[name], bcs=context.bcs_J, mat_type="aij", weight=float(name != "streamline")
            ).petscmat
            for name in names
        }
        for matrix in matrices.values():
            matrix.setAttr(NODES, self.nodes())
        return matrices

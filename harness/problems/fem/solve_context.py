"""What our KSP and PC classes take from the Firedrake `solve` that they run in."""

from collections.abc import Mapping
from typing import Any

from firedrake import DirichletBC, assemble
from petsc4py import PETSc

from harness.base.errors import InputError
from harness.problems.fem.boundary_conditions import default_riesz, free_unknowns
from harness.problems.fem.coarsening import SpaceCoarsening
from harness.problems.fem.form_inverse import FiredrakeInverse, form_solver
from harness.problems.fem.forms import Form
from harness.problems.fem.nodes import SpaceNodes
from harness.problems.fem.variational import arguments_of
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

    def _form(self, name: str) -> Form:
        if name in self._context.appctx:
            return self._context.appctx[name]
        if name not in ("matrix", "riesz"):
            raise InputError(f"this solver needs the form {name!r} in the appctx of solve")
        return self._context.J if name == "matrix" else default_riesz(self._space, self._free)

    def matrices(self, names: Mapping[str, str]) -> dict[str, PETSc.Mat]:
        """Assemble these forms of the `appctx`, which are given and returned by their roles."""
        # Firedrake puts identity rows in A for Dirichlet unknowns. They must stay out of the terms that
        # are added to the Riesz matrix.
        matrices = {
            role: assemble(
                self._form(name), bcs=self._context.bcs_J, mat_type="aij", weight=float(role != "streamline")
            ).petscmat
            for role, name in names.items()
        }
        for matrix in matrices.values():
            matrix.setAttr(NODES, self.nodes())
        return matrices

    def part(self, name: str, prefix: str, own_prefix: str) -> FiredrakeInverse:
        """Return T, G or P, as its `own_prefix` says, from the form with this name."""
        context, is_p = self._context, own_prefix == "factor_"
        arguments = {
            k: v for k, v in arguments_of(context).items() if is_p or k in ("appctx", "near_nullspace")
        }
        solver = form_solver(
            self._form(name), context.bcs_J, prefix + own_prefix, context._x, context.fcp, arguments
        )
        return FiredrakeInverse(solver, None, is_only_a_pc=not own_prefix, is_assembled=False)

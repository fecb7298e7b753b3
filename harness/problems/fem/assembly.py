"""Assembling a problem's forms, with the Dirichlet unknowns removed and their values lifted."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import ufl
from firedrake import (
    Function,
    action,
    assemble,
)
from firedrake.assemble import get_assembler
from firedrake.mg.utils import get_level
from mpi4py import MPI
from petsc4py import PETSc

from harness.base.errors import InputError
from harness.parallel.clock import timed
from harness.parallel.sparse import chosen_rows, part_of
from harness.parallel.vectors import orthonormalised, remove_span
from harness.problems.fem.boundary_conditions import default_riesz, free_unknowns
from harness.problems.fem.coarsening import SpaceCoarsening
from harness.problems.fem.forms import COMPANIONS, AdvectionDiffusion, Problem
from harness.problems.fem.nodes import SpaceNodes
from harness.problems.fem.solution import ExactError, save_solution, save_vectors
from harness.problems.fem.variational import basis_functions
from harness.problems.systems.null_space import attach_near_null_space
from harness.problems.systems.system import System
from harness.solvers.poisson.nodes import NODES


class Discretisation:
    """A problem on one mesh. A built-in one outlives changes of ν and δ, which only change coefficients."""

    def __init__(self, problem: Problem | AdvectionDiffusion) -> None:
        self.problem = problem
        self.space = (
            problem.a.arguments()[0].function_space() if isinstance(problem, Problem) else problem.space
        )
        if any(field.ufl_element().family() == "Real" for field in self.space):
            raise InputError(
                "a space with a Real field has no sparse matrix that all the solvers could share. Remove "
                "that field, and give a nullspace instead."
            )
        # Identity rows for the Dirichlet unknowns would add false eigenvalues, so they are cut out.
        self.free = free_unknowns(self.space, problem.bcs)
        self.nodes = SpaceNodes(self.space, self.free)
        with Function(self.space).dat.vec_ro as like:
            self.rows = chosen_rows(like, self.free, self.space.block_size if len(self.space) == 1 else 1)

    @cached_property
    def coarsening(self) -> SpaceCoarsening | None:
        return SpaceCoarsening.of(self.space, self.free)


class AssembledSystem(System):
    """The matrices for one ν and δ. Each is assembled when first asked for, and shared by all solvers."""

    has_forms = True

    def __init__(
        self,
        discretisation: Discretisation,
        problem: Problem,
        comm: MPI.Comm,
    ) -> None:
        self.discretisation = discretisation
        self.problem = problem
        self.is_planar = discretisation.space.subspaces[0].mesh().topological_dimension < 3
        self.lift = Function(discretisation.space)
        for bc in problem.bcs if problem.state is None else ():
            bc.apply(self.lift)
        with self.lift.dat.vec:  # A condition on one component can leave stale halos that are marked fresh.
            pass
        forms = {name: getattr(problem, name) for name in COMPANIONS}
        forms |= {"matrix": problem.a, "rhs": problem.L - action(problem.a, self.lift)}
        if problem.riesz is None:
            forms["riesz"] = default_riesz(problem.a, discretisation.free)
        self._forms = {name: form for name, form in forms.items() if form is not None}
        self._assemblers: dict[str, Any] = {}
        self._tensors: dict[str, Any] = {}
        self._seconds: dict[str, list[float]] = {name: [] for name in self._forms}
        self._matrices: dict[str, PETSc.Mat] = {}
        self.assemble("matrix")
        self.assemble("rhs")
        null, left, near = (
            list(map(self.free_part, basis_functions(basis, discretisation.space)))
            for basis in (problem.nullspace, problem.transpose_nullspace, problem.near_nullspace)
        )
        b = self.free_part(self._tensors["rhs"])
        remove_span(b, orthonormalised(left))  # As PETSc does.
        super().__init__(self._matrices, [b], comm, null)
        self.fields = len(discretisation.space)
        self.has_own_p = problem.Jp is not None
        attach_near_null_space(self._matrices["matrix"], near)
        if problem.state is not None and self.size:
            self.note_if_solved(self.free_part(problem.state), b)

    def free_part(self, function: Function) -> PETSc.Vec:
        with function.dat.vec_ro as whole:
            return part_of(whole, self.discretisation.free, self._matrices["matrix"])

    def _as_firedrakes(self, form: ufl.Form) -> PETSc.Mat:
        fcp = self.problem.form_compiler_parameters
        return assemble(form, bcs=self.problem.bcs, mat_type="aij", form_compiler_parameters=fcp).petscmat

    @cached_property
    def with_identity_rows(self) -> PETSc.Mat:
        """Return A as Firedrake assembles it."""
        return self._as_firedrakes(self.problem.a)

    @property
    def own_p(self) -> PETSc.Mat:
        """Return the matrix of Jp."""
        rows = self.discretisation.rows
        return self._as_firedrakes(self.problem.Jp).createSubMatrix(rows, rows)

    def users_row(self, row: int) -> int:
        first, end = self.b.getOwnershipRange()
        return max(
            self.comm.allgather(
                int(self.discretisation.rows.indices[row - first]) if first <= row < end else -1
            )
        )

    def has_fields(self) -> bool:
        return self.discretisation.space.value_size > 1

    def cell_size(self) -> int:
        space = self.discretisation.space
        broken = (
            len(space) == 1 and space.ufl_element().sobolev_space == ufl.L2 and self.discretisation.free.all()
        )
        return space.cell_node_map().arity * space.block_size if self.comm.allreduce(broken, MPI.LAND) else 1

    def peclet(self) -> float | None:
        return (
            self.discretisation.problem.peclet()
            if isinstance(self.discretisation.problem, AdvectionDiffusion)
            else None
        )

    @cached_property
    def _against_exact(self) -> ExactError:
        null = basis_functions(self.problem.nullspace, self.discretisation.space)
        return ExactError(self.discretisation.space, self.problem.exact, null)

    def exact_error(self, x: PETSc.Vec) -> float | None:
        if self.problem.exact is None or self.problem.state is not None:
            return None
        return self._against_exact(self.solution(self.null_space.remove(x.copy()) if self.null_space else x))

    def has_mesh_levels(self) -> bool:
        return all(get_level(field.mesh())[1] for field in self.discretisation.space)

    def assemble(self, name: str) -> None:
        if name not in self._assemblers:  # `assemble` would process the form again, for some milliseconds.
            kind: dict[str, Any] = {} if name == "rhs" else {"mat_type": "aij"}
            kind["form_compiler_parameters"] = self.problem.form_compiler_parameters
            self._assemblers[name] = get_assembler(self._forms[name], **kind)
        self._tensors[name] = self._assemblers[name].assemble(tensor=self._tensors.get(name))
        if name != "rhs":
            rows, whole = self.discretisation.rows, self._tensors[name].petscmat
            self._matrices[name] = whole.createSubMatrix(rows, rows, self._matrices.get(name))
            self._matrices[name].setAttr(NODES, self.discretisation.nodes)

    def provides(self) -> set[str]:
        return set(self._forms) - {"rhs"}

    def matrix(self, name: str) -> PETSc.Mat:
        if name not in self._matrices:
            self.assemble(name)
        return self._matrices[name]

    def coarsening(self) -> SpaceCoarsening | None:
        return self.discretisation.coarsening

    def _assembly_samples(self, names: Iterable[str], repeat: int) -> list[float]:
        """Time re-assemblies: the first assembly, which compiled the kernels, was the warm-up."""
        samples = []
        for name in names:
            while len(self._seconds[name]) < repeat:
                with timed(self.comm, "assembly", self._seconds[name]):
                    self.assemble(name)
            samples.append(self._seconds[name][:repeat])
        return [sum(parts) for parts in zip(*samples, strict=True)]

    def solution(self, x: PETSc.Vec) -> Function:
        """Return u = u_D + w on the full space."""
        u = Function(self.discretisation.space, name="u").assign(self.lift)
        with u.dat.vec as values:
            values.array[self.discretisation.free] += x.array_r
        return u

    def _save(self, x: PETSc.Vec, stem: Path) -> None:
        save_solution(self.solution(x), self.discretisation.problem, stem)

    def _save_vectors(self, vectors: Mapping[str, PETSc.Vec], stem: Path) -> None:
        functions = {name: Function(self.discretisation.space, name=name) for name in vectors}
        for name, function in functions.items():
            with function.dat.vec as values:
                values.array[self.discretisation.free] = vectors[name].array_r
        save_vectors(functions, stem)

"""Assembling a problem's forms, with the Dirichlet unknowns removed and their values lifted."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import ufl
from firedrake import (
    Cofunction,
    Function,
    LinearVariationalProblem,
    LinearVariationalSolver,
    action,
    assemble,
)
from firedrake.mg.utils import get_level
from mpi4py import MPI
from petsc4py import PETSc

from harness.errors import InputError
from harness.fem.boundary_conditions import default_riesz, free_unknowns
from harness.fem.coarsening import SpaceCoarsening, forget_transfers
from harness.fem.firedrake_solver import FiredrakeSolver, Variational, WithIdentityRows, is_algebraic
from harness.fem.forms import COMPANIONS, AdvectionDiffusion, Form, Problem
from harness.fem.solution import ExactError, save_solution
from harness.fem.variational import SOLVER_ARGUMENTS, basis_functions, to_firedrake
from harness.interface import Solver
from harness.parallel.clock import timed
from harness.parallel.sparse import chosen_rows, part_of
from harness.parallel.vectors import orthonormalised, remove_span
from harness.solvers.factory import PREFIX
from harness.solvers.krylov import Observer
from harness.solvers.normal_equation import Operators
from harness.studies.cases import Case
from harness.studies.solver_parameters import SystemFacts
from harness.studies.solver_specs import Options, SolverSpec
from harness.systems.null_space import attach_near_null_space
from harness.systems.system import System, why_firedrake_solves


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
        self._on, self._problem = discretisation, problem
        self.is_planar = discretisation.space.subspaces[0].mesh().topological_dimension < 3
        self._lift = Function(discretisation.space)
        for bc in problem.bcs if problem.state is None else ():
            bc.apply(self._lift)
        with self._lift.dat.vec:  # A condition on one component can leave stale halos that are marked fresh.
            pass
        forms = {name: getattr(problem, name) for name in COMPANIONS}
        forms |= {"matrix": problem.a, "rhs": problem.L - action(problem.a, self._lift)}
        if problem.riesz is None:
            forms["riesz"] = default_riesz(problem.a, discretisation.free)
        self._forms = {name: form for name, form in forms.items() if form is not None}
        self._tensors: dict[str, Any] = {}
        self._seconds: dict[str, list[float]] = {name: [] for name in self._forms}
        self._matrices: dict[str, PETSc.Mat] = {}
        self._assemble("matrix")
        self._assemble("rhs")
        null, left, near = (
            list(map(self._free_part, basis_functions(basis, discretisation.space)))
            for basis in (problem.nullspace, problem.transpose_nullspace, problem.near_nullspace)
        )
        b = self._free_part(self._tensors["rhs"])
        remove_span(b, orthonormalised(left))  # As PETSc does.
        super().__init__(self._matrices, [b], comm, null)
        self.fields = len(discretisation.space)
        self.has_own_p = problem.Jp is not None
        attach_near_null_space(self._matrices["matrix"], near)
        if problem.state is not None and self.size:
            self.note_if_solved(self._free_part(problem.state), b)

    def _free_part(self, function: Function) -> PETSc.Vec:
        with function.dat.vec_ro as whole:
            return part_of(whole, self._on.free, self._matrices["matrix"])

    def solver(self, case: Case, operators: Operators, observer: Observer | None = None) -> Solver:
        spec, arguments = case.solver_spec, (operators, PREFIX, observer)
        if not why_firedrake_solves(spec):
            return super().solver(case, operators, observer)
        if self._needs_firedrake(spec):
            on = Variational(*to_firedrake(self._problem, self._lift, self._jp(spec)), self._on.free)
            return FiredrakeSolver(on, self.objects.get(case.solver, {}), spec, *arguments)
        if self.size == self._on.space.dim():
            return super().solver(case, operators, observer)
        return WithIdentityRows(self._with_identity_rows, self._on.free, spec, *arguments)

    def _needs_firedrake(self, spec: SolverSpec) -> bool:
        """A dictionary that needs only a matrix runs on a plain KSP, as the same solver does by its name."""
        problem = self._problem
        more = (problem.Jp, problem.nullspace, problem.transpose_nullspace, problem.near_nullspace)
        is_plain = spec.as_given and is_algebraic(spec.options) and all(each is None for each in more)
        return bool(why_firedrake_solves(spec)) and not is_plain

    def _jp(self, spec: SolverSpec) -> Form | None:
        """Return the form that the solver's preconditioner is built from, if that is not A's."""
        if why_firedrake_solves(spec):
            return None if "pc_type" in spec.built_in and not spec.firedrake else self._problem.Jp
        return self._problem.nearby if spec.nearby and not spec.is_normal else None

    @cached_property
    def _with_identity_rows(self) -> PETSc.Mat:
        problem = self._problem
        fcp = problem.form_compiler_parameters
        return assemble(problem.a, bcs=problem.bcs, mat_type="aij", form_compiler_parameters=fcp).petscmat

    def forget_setup(self, case: Case) -> None:
        if case.solver_spec.is_geometric() and self._on.coarsening:
            self._on.coarsening.forget_lattice()
        if case.solver_spec.is_geometric() or self._needs_firedrake(case.solver_spec):
            forget_transfers(self._on.space)

    def assemble_for(self, case: Case) -> None:
        for name in case.solver_spec.matrices():
            self._assemble(name)

    def users_row(self, row: int) -> int:
        first, end = self.b.getOwnershipRange()
        return max(self.comm.allgather(int(self._on.rows.indices[row - first]) if first <= row < end else -1))

    def facts(self, spec: SolverSpec) -> SystemFacts:
        return SystemFacts() if why_firedrake_solves(spec) else super().facts(spec)

    def _appctx(self, spec: SolverSpec) -> dict[str, Form]:
        forms = {name: getattr(self._problem, name) for name in spec.matrices() if spec.is_normal}
        return {name: form for name, form in forms.items() if form is not None}

    def usage(self, spec: SolverSpec) -> list[str]:
        said = [f"Give the form {name} in appctx." for name in self._appctx(spec)]
        if spec.nearby and not spec.is_normal:
            said.append("Give the form nearby as Jp.")
        elif self.has_own_p and self._jp(spec) is None:
            said.append("Remove Jp, or aP, from the problem: this solver was timed without it.")
        return said

    def solve_plainly(self, spec: SolverSpec, options: Options) -> tuple[PETSc.Vec, int]:
        problem, space = self._problem, self._on.space
        u, rhs = Function(space), Cofunction(space.dual())
        with rhs.dat.vec as values:
            values.array[self._on.free] = self.b.array_r
        bcs = [bc.reconstruct(g=0) for bc in problem.bcs]
        plain = LinearVariationalProblem(
            problem.a, rhs, u, bcs, self._jp(spec), problem.form_compiler_parameters
        )
        arguments = {name: getattr(problem, name) for name in SOLVER_ARGUMENTS}
        arguments["appctx"] = (problem.appctx or {}) | self._appctx(spec)
        solver = LinearVariationalSolver(plain, solver_parameters=options, **arguments)
        solver.solve()
        return self._free_part(u), solver.snes.ksp.getIterationNumber()

    def has_fields(self) -> bool:
        return self._on.space.value_size > 1

    def cell_size(self) -> int:
        space = self._on.space
        broken = len(space) == 1 and space.ufl_element().sobolev_space == ufl.L2 and self._on.free.all()
        return space.cell_node_map().arity * space.block_size if self.comm.allreduce(broken, MPI.LAND) else 1

    def peclet(self) -> float | None:
        return self._on.problem.peclet() if isinstance(self._on.problem, AdvectionDiffusion) else None

    @cached_property
    def _against_exact(self) -> ExactError:
        null = basis_functions(self._problem.nullspace, self._on.space)
        return ExactError(self._on.space, self._problem.exact, null)

    def exact_error(self, x: PETSc.Vec) -> float | None:
        if self._problem.exact is None or self._problem.state is not None:
            return None
        return self._against_exact(self.solution(self.null_space.remove(x.copy()) if self.null_space else x))

    def has_mesh_levels(self) -> bool:
        return all(get_level(field.mesh())[1] for field in self._on.space)

    def _assemble(self, name: str) -> None:
        kind: dict[str, Any] = {} if name == "rhs" else {"mat_type": "aij"}
        kind["form_compiler_parameters"] = self._problem.form_compiler_parameters
        self._tensors[name] = assemble(self._forms[name], tensor=self._tensors.get(name), **kind)
        if name != "rhs":
            rows, whole = self._on.rows, self._tensors[name].petscmat
            self._matrices[name] = whole.createSubMatrix(rows, rows, self._matrices.get(name))

    def provides(self) -> set[str]:
        return set(self._forms) - {"rhs"}

    def matrix(self, name: str) -> PETSc.Mat:
        if name not in self._matrices:
            self._assemble(name)
        return self._matrices[name]

    def coarsening(self) -> SpaceCoarsening | None:
        return self._on.coarsening

    def _assembly_samples(self, names: Iterable[str], repeat: int) -> list[float]:
        """Time re-assemblies: the first assembly, which compiled the kernels, was the warm-up."""
        samples = []
        for name in names:
            while len(self._seconds[name]) < repeat:
                with timed(self.comm, "assembly", self._seconds[name]):
                    self._assemble(name)
            samples.append(self._seconds[name][:repeat])
        return [sum(parts) for parts in zip(*samples, strict=True)]

    def solution(self, x: PETSc.Vec) -> Function:
        """Return u = u_D + w on the full space."""
        u = Function(self._on.space, name="u").assign(self._lift)
        with u.dat.vec as values:
            values.array[self._on.free] += x.array_r
        return u

    def _save(self, x: PETSc.Vec, stem: Path) -> None:
        save_solution(self.solution(x), self._on.problem, stem)

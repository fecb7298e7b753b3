"""Assembling a problem's forms, with the Dirichlet unknowns removed and their values lifted."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import ufl
from firedrake import Function, action, assemble
from firedrake.assemble import get_assembler
from firedrake.mg.utils import get_level
from mpi4py import MPI
from petsc4py import PETSc

from harness.base.errors import InputError
from harness.parallel import memory
from harness.parallel.clock import timed
from harness.parallel.sparse import diagonal_matrix
from harness.parallel.vectors import norm, orthonormalised, remove_span
from harness.problems.fem.boundary_conditions import default_riesz
from harness.problems.fem.checks import check_spaces, has_rhs
from harness.problems.fem.coarsening import SpaceCoarsening
from harness.problems.fem.forms import AdvectionDiffusion, Form, Problem
from harness.problems.fem.solution import ExactError, save_solution, save_vectors
from harness.problems.fem.unknowns import Discretisation, FreeUnknowns
from harness.problems.fem.variational import basis_functions
from harness.problems.systems.null_space import attach_near_null_space
from harness.problems.systems.system import SIDES, System
from harness.solvers.poisson.nodes import NODES
from harness.studies.cases import Case


def _free_part(unknowns: FreeUnknowns, function: Function, x: PETSc.Vec) -> PETSc.Vec:
    with function.dat.vec_ro as whole:
        return unknowns.restrict(whole, x)


class AssembledSystem(System):
    """The matrices for one ν and δ. Each is assembled when first asked for, and shared by all solvers."""

    has_forms = True

    def __init__(self, discretisation: Discretisation, problem: Problem, comm: MPI.Comm) -> None:
        self.discretisation = discretisation
        self.problem = problem
        test, trial = discretisation.test, discretisation.trial
        self.is_galerkin = test is trial
        self.is_planar = trial.space.subspaces[0].mesh().topological_dimension < 3
        self.lift = Function(trial.space)
        for bc in problem.bcs if problem.state is None else ():
            bc.apply(self.lift)
        with self.lift.dat.vec:  # A condition on one component can leave stale halos that are marked fresh.
            pass
        lifted = -action(problem.a, self.lift)
        self._forms = problem.named_forms()
        self._forms |= {"matrix": problem.a, "rhs": problem.L + lifted if has_rhs(problem) else lifted}
        if "riesz" not in self._forms:
            self._forms["riesz"] = default_riesz(test.space, test.free)
        self._assemblers: dict[str, Any] = {}
        self._tensors: dict[str, Any] = {}
        self._seconds: dict[str, list[float]] = {name: [] for name in self._forms}
        self._matrices: dict[str, PETSc.Mat] = {}
        A = self.matrix("matrix")
        null, near = (
            list(map(self.free_part, basis_functions(basis, trial.space)))
            for basis in (problem.nullspace, problem.near_nullspace)
        )
        b, *left = (
            _free_part(test, function, A.createVecLeft())
            for function in (self._tensor("rhs"), *basis_functions(problem.transpose_nullspace, test.space))
        )
        if A.getSize()[0] == A.getSize()[1]:
            remove_span(b, orthonormalised(left))  # As PETSc does.
        super().__init__(self._matrices, [b], comm, null)
        self.fields = len(trial.space)
        self.has_own_p = problem.Jp is not None
        attach_near_null_space(A, near)
        if problem.state is not None and self.size:
            self.note_if_solved(self.free_part(problem.state), b)

    def free_part(self, function: Function) -> PETSc.Vec:
        """Return the unknowns of a function in the trial space."""
        return _free_part(self.discretisation.trial, function, self.matrix("matrix").createVecRight())

    def check_serves(self, case: Case) -> None:
        if not (case.is_spectrum or has_rhs(self.problem) or norm(self.b)):
            raise InputError(f"{case.problem} has no right-hand side L, so it has only spectra")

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
        rows = self.discretisation.trial.rows
        return self._as_firedrakes(self.problem.Jp).createSubMatrix(rows, rows)

    def users_row(self, row: int) -> int:
        (first, end), rows = self.b.getOwnershipRange(), self.discretisation.test.rows
        return max(self.comm.allgather(int(rows.indices[row - first]) if first <= row < end else -1))

    def has_fields(self) -> bool:
        return self.discretisation.space.value_size > 1

    def constants(self) -> list[PETSc.Vec]:
        found = [Function(self.discretisation.space) for _ in range(self.fields)]
        for place, function in enumerate(found):
            function.subfunctions[place].assign(1)
        return list(map(self.free_part, found))

    def cell_size(self) -> int:
        space, is_free = self.discretisation.space, self.discretisation.trial.free.all()
        broken = (
            self.is_galerkin and len(space) == 1 and space.ufl_element().sobolev_space == ufl.L2 and is_free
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

    def unknowns(self, role: str) -> tuple[FreeUnknowns, FreeUnknowns]:
        """Return those of the rows and of the columns of a matrix in this role."""
        rows, columns = (getattr(self.discretisation, side) for side in SIDES[role])
        return rows, columns

    def form(self, role: str, name: str) -> Form:
        check_spaces(self.problem, name, self._forms[name], SIDES[role])
        return self._forms[name]

    def _tensor(self, name: str) -> Any:
        if name not in self._assemblers:  # `assemble` would process the form again, for some milliseconds.
            kind: dict[str, Any] = {} if name == "rhs" else {"mat_type": "aij"}
            kind["form_compiler_parameters"] = self.problem.form_compiler_parameters
            self._assemblers[name] = get_assembler(self._forms[name], **kind)
        self._tensors[name] = self._assemblers[name].assemble(tensor=self._tensors.get(name))
        return self._tensors[name]

    def _key(self, role: str, name: str) -> str:
        """One form gives two matrices if its test and trial functions have different conditions."""
        return name if self.is_galerkin else " ".join([name, *SIDES[role]])

    def assemble(self, role: str, name: str) -> None:
        (rows, columns), key = self.unknowns(role), self._key(role, name)
        whole = self._tensor(name).petscmat
        if rows is columns or rows.rows.getSize() != columns.rows.getSize():
            self._matrices[key] = whole.createSubMatrix(rows.rows, columns.rows, self._matrices.get(key))
        else:  # With other test functions than trial functions, it may lack the diagonal that ILU needs.
            found = whole.createSubMatrix(rows.rows, columns.rows)
            found.axpy(1, diagonal_matrix(found.createVecLeft()))
            self._matrices[key] = found.copy(self._matrices.get(key))
        self._matrices[key].setAttr(NODES, rows.nodes)

    def provides(self) -> set[str]:
        return set(self._forms) - {"rhs"}

    def companion(self, role: str, name: str) -> PETSc.Mat:
        if (key := self._key(role, name)) not in self._matrices:
            self.form(role, name)
            self.assemble(role, name)
        return self._matrices[key]

    def matrix(self, name: str) -> PETSc.Mat:
        return self.companion(name, name)

    def coarsening(self) -> SpaceCoarsening | None:
        """Return the levels of the test space, which T is on."""
        return self.discretisation.test.coarsening

    def free_assembly(self) -> None:
        for name in self._tensors.keys() - {"rhs"}:
            self._tensors.pop(name).petscmat.destroy()
            del self._assemblers[name]
        memory.release(self.comm, young_only=True)

    def assembly_samples(self, forms: Mapping[str, str], repeat: int) -> list[float]:
        """Time re-assemblies: the first one, which compiles the kernels and allocates, is the warm-up."""
        samples = []
        for role, name in {"rhs": "rhs", "matrix": "matrix", **forms}.items():
            if name not in self._tensors:
                self._tensor(name)
            while len(self._seconds[name]) < repeat:
                with timed(self.comm, "assembly", self._seconds[name]):
                    self._tensor(name) if role == "rhs" else self.assemble(role, name)
            samples.append(self._seconds[name][:repeat])
        return [sum(parts) for parts in zip(*samples, strict=True)]

    def solution(self, x: PETSc.Vec) -> Function:
        """Return u = u_D + w on the full space."""
        u = self.discretisation.trial.function(x, "u")
        return u.assign(u + self.lift)

    def _save(self, x: PETSc.Vec, stem: Path) -> None:
        save_solution(self.solution(x), self.discretisation.problem, stem)

    def _save_vectors(self, vectors: Mapping[str, PETSc.Vec], stem: Path) -> None:
        save_vectors({name: self.discretisation.trial.function(x, name) for name, x in vectors.items()}, stem)

"""A linear system with its companion matrices: what solvers and the eigensolver both start from."""

import importlib
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc
from petsctools import OptionsManager

from harness.errors import InputError
from harness.files import writing
from harness.interface import Solver
from harness.parallel.sparse import magnitudes
from harness.parallel.vectors import filled, norm, remove_span
from harness.parallel.viewers import write_binary
from harness.solvers.factory import built_in_solver, python_solver
from harness.solvers.krylov import Observer
from harness.solvers.ksp import give_fields
from harness.solvers.multigrid import Coarsening
from harness.solvers.normal_equation import Operators
from harness.studies.cases import Case
from harness.studies.expand import check_against_problem, check_firedrake_option
from harness.studies.solver_parameters import SystemFacts
from harness.studies.solver_specs import Options, SolverSpec, needs_fields
from harness.systems.null_space import NullSpace, find_null_space
from harness.systems.sequence import Steps

# A part of b outside the range of A that is up to this share of it comes from quadrature or printing.
_ROUNDING, _NEARLY_CONSISTENT = 1e-12, 1e-3
_SMALL = 1e-8
# The most unknowns for which a factorisation is worth its time, off the clock and on a mere suspicion.
LARGEST_LU = 400_000


def why_firedrake_solves(spec: SolverSpec) -> str | None:
    """Return the option that only Firedrake's own solver can serve, which may name a user's PC class."""
    if spec.method != "ksp":
        return None
    for name, value in spec.options.items():
        module, _, attribute = value.rpartition(".")
        with suppress(Exception):  # PETSc says if the name is wrong. Such a class imports Firedrake.
            if name.endswith("pc_python_type") and issubclass(
                getattr(importlib.import_module(module), attribute), sys.modules["firedrake"].PCBase
            ):
                return f"{name} {value}"
    return spec.firedrake_option()


class System:
    """Ax = b, with matrices that exist already. `matrices` has A under the name `matrix`.

    It is solved for each of `rhs`, of which `b` is the first, from its one of `guesses` or else from zero.
    `notes` are what its user must be told, and `inputs` the hashes of the files that a Python problem read.
    `objects` has, by solver, what a program gave that is not text: some options' values, or its `Solver`.
    It `has_own_p` if that program builds its preconditioner from another matrix than A.
    With a `sequence`, it stands for several systems that are solved in turn. `field_sets` have the rows of
    a recorded program's fields.
    """

    has_forms = is_planar = has_own_p = _was_searched = False
    fields = 1
    field_sets: tuple[PETSc.IS, ...] = ()
    sequence: Steps | None = None

    def __init__(
        self,
        matrices: dict[str, PETSc.Mat],
        rhs: Sequence[PETSc.Vec],
        comm: MPI.Comm,
        null_vectors: Sequence[PETSc.Vec] = (),
        guesses: Sequence[PETSc.Vec] = (),
    ) -> None:
        self._matrices = matrices
        self.rhs = rhs
        self.b = rhs[0]
        self.guesses = guesses
        self.comm = comm
        self.null_vectors = null_vectors
        self.size: int = self.b.getSize()
        self.notes: list[str] = []
        self.inputs: dict[str, str] = {}
        self.objects: dict[str, dict[str, object]] = {}

    @cached_property
    def empty_rows(self) -> PETSc.Vec:
        """Return 1 in each row of A that has only zeros, and 0 in the others."""
        A = self.matrix("matrix")
        return filled(A, magnitudes(A).getRowSum().array_r == 0)

    @cached_property
    def null_space(self) -> NullSpace | None:
        return self._find_null_space(suspect=self.empty_rows.sum() > 0)

    def look_for_null_space(self) -> bool:
        """Search by a factorisation, once something suggests that A is singular. Say if that found one."""
        if self._was_searched or self.null_space or self.empty_rows.sum() or self.size > LARGEST_LU:
            return False
        self._was_searched = True
        self.null_space = self._find_null_space(suspect=True)
        return bool(self.null_space)

    def _find_null_space(self, suspect: bool) -> NullSpace | None:
        found = find_null_space(self.matrix("matrix"), self.null_vectors, suspect) if self.size > 1 else None
        if not found:
            return None
        if not (self.has_forms and len(self.null_vectors) == len(found.z)):  # Its author has said so.
            self.notes.append(
                f"A is singular, with {found.name} as null space. Errors and κ_T are measured on the "
                "complement of that space."
            )
        shares = [found.outside_range(b) / (norm(b) or 1) for b in self.rhs]
        if _ROUNDING < max(shares) <= _NEARLY_CONSISTENT:
            self.notes.append(
                f"a fraction {max(shares):.2g} of b lay outside the range of A, and was removed. To remove "
                "it in your own program, give the transpose_nullspace."
            )
            for b in self.rhs:
                remove_span(b, found.w)
        return found

    def check_solvable(self, case: Case) -> None:
        if not self.size:
            raise InputError(f"{case.label()}: the boundary conditions leave no unknowns. Use a finer mesh.")
        for b in self.rhs if case.kind == "solves" else ():
            gap = self.null_space.outside_range(b) if self.null_space else 0
            in_empty_rows, size = norm(self.empty_rows * b), norm(b)
            if max(gap, in_empty_rows) > case.test.threshold(size):
                where = "is not zero in the empty rows of A" if in_empty_rows else "is outside its range"
                raise InputError(
                    f"{case.problem} has no solution: A is singular, and b {where}, so ‖b − Ax‖₂ cannot fall "
                    f"below {max(gap, in_empty_rows) / size:.2g} ‖b‖₂. Remove that part of b. In `race`, a "
                    "transpose_nullspace does that."
                )

    def note_if_solved(self, guess: PETSc.Vec, residual: PETSc.Vec) -> None:
        """Warn if the residual of this initial guess is no more than the rounding errors in it."""
        if norm(residual) < _ROUNDING * norm(magnitudes(self.matrix("matrix")) * abs(guess)):
            self.notes.append(
                "the initial guess is the solution already, so its residual is only rounding noise, and "
                "iterations may differ from those of a real solve. Race before you solve."
            )

    def provides(self) -> set[str]:
        return set(self._matrices)

    def matrix(self, name: str) -> PETSc.Mat:
        return self._matrices[name]

    def coarsening(self) -> Coarsening | None:
        return None

    def solver(self, case: Case, operators: Operators, observer: Observer | None = None) -> Solver:
        """Return the case's solver, not yet set up."""
        if not case.solver_spec.python:
            return built_in_solver(case.solver_spec, operators, observer=observer)
        given = self.objects.get(case.solver, {}).get("python")
        return given if isinstance(given, Solver) else python_solver(case.solver_spec)

    def has_fields(self) -> bool:
        return self.matrix("matrix").getBlockSize() > 1 or bool(self.field_sets)

    def cell_size(self) -> int:
        """Return a cell's unknowns if the space is discontinuous, and otherwise 1."""
        return 1

    def peclet(self) -> float | None:
        """Return the largest cell Péclet number, where the wind and ν are known."""
        return None

    def exact_error(self, x: PETSc.Vec) -> float | None:
        """Return the relative L² error against the PDE's solution, if that is known."""
        return None

    def has_mesh_levels(self) -> bool:
        return False

    def check(self, case: Case) -> None:
        """Refuse a case that this system cannot serve."""
        check_against_problem(case, self.provides(), self.size)
        self.check_solvable(case)
        if option := why_firedrake_solves(case.solver_spec):
            check_firedrake_option(
                case,
                option,
                forms=self.has_forms,
                fields=self.has_fields(),
                mesh_levels=self.has_mesh_levels(),
            )

    def operators(self, case: Case) -> Operators:
        """Return the matrices that the case's solver needs, and no others."""
        self.check(case)
        matrices = {name: self.matrix(name) for name in ("matrix", *case.solver_spec.matrices())}
        coarsening = self.coarsening() if case.solver_spec.is_geometric() else None
        regular = self.null_space.regular if self.null_space and not case.solver_spec.as_given else None
        return Operators(
            **matrices,
            coarsening=coarsening,
            regular=regular,
            cell_size=self.cell_size(),
            fields=self.field_sets,
        )

    @cached_property
    def _smallest_row(self) -> float:
        A = self.matrix("matrix")
        return (magnitudes(A).getRowSum() + self.empty_rows).min()[1]

    def in_its_units(self, spec: SolverSpec) -> SolverSpec:
        """Return the solver with options that keep PETSc from taking small entries for zeros."""
        is_ours = not (spec.as_given or spec.python)
        return (
            spec.with_pivots_scaled(self._smallest_row) if is_ours and self._smallest_row < _SMALL else spec
        )

    def compiles_for(self, spec: SolverSpec) -> bool:
        """Say whether the solver's first set-up may compile kernels, which no time includes."""
        return self.has_forms and bool(spec.is_geometric() or spec.matrices() or why_firedrake_solves(spec))

    def forget_setup(self, case: Case) -> None:
        """Drop what an earlier set-up has left in caches, so that the next one pays for it again."""

    def assemble_for(self, case: Case) -> None:
        """Fill the matrices that only this solver needs, which is part of its set-up."""

    def users_row(self, row: int) -> int:
        """Return a row's number in the matrix that the user's own program has, or −1 if that is unknown."""
        return row

    def facts(self, spec: SolverSpec) -> SystemFacts:
        """Return what the solver's options must allow for."""
        null = None if spec.as_given else self.null_space
        return SystemFacts(
            one_rank=self.comm.size == 1,
            has_cholmod=PETSc.Sys.hasExternalPackage("cholmod"),
            cell_size=self.cell_size(),
            raised_rows=tuple(dict.fromkeys(map(self.users_row, null.rows))) if null else (),
        )

    def usage(self, spec: SolverSpec) -> list[str]:
        """Say what a program must give to the solver besides its options."""
        A, said = self.matrix("matrix"), []
        if spec.is_normal:
            said += [f"Attach the {name} matrix M with A.compose({name!r}, M)." for name in spec.matrices()]
        elif spec.nearby:
            said.append("Give the nearby matrix as the KSP's second operator.")
        elif self.has_own_p:
            said.append("Give A as both of the KSP's operators.")
        if self.field_sets and needs_fields(spec.options):
            said.append("Give the program's fields to the fieldsplit, under the names 0, 1 and so on.")
        if spec.reads_blocks() and A.getBlockSize() > 1:
            said.append(f"It was timed on an A with the block size {A.getBlockSize()}, so set that.")
        if spec.reads_blocks() and A.getNearNullSpace():
            said.append("It was timed with the near-null space, so attach that to A.")
        return said

    def solve_plainly(self, spec: SolverSpec, options: Options) -> tuple[PETSc.Vec, int]:
        """Return the solution and the iterations of a program that has only the options and `usage`."""
        A, x = self.matrix("matrix").copy(), self.guesses[0].copy() if self.guesses else self.b.duplicate()
        for name in spec.matrices():
            A.compose(name, self.matrix(name))
        if self.null_space:
            A.setNullSpace(PETSc.NullSpace().create(vectors=self.null_space.z, comm=A.comm))
        if near := self.matrix("matrix").getNearNullSpace():
            A.setNearNullSpace(near)
        ksp, manager = PETSc.KSP().create(A.comm), OptionsManager(options, "pasted_")
        ksp.setOperators(A, self.matrix("nearby") if spec.nearby else A)
        manager.set_from_options(ksp)
        give_fields(ksp, self.field_sets, options)
        with manager.inserted_options():
            ksp.solve(self.b, x)
        return x, ksp.getIterationNumber()

    def assembly_samples(self, case: Case) -> list[float]:
        """Return `case.repeat` timings of assembling b and the matrices that the case needs."""
        return self._assembly_samples(["rhs", "matrix", *case.solver_spec.matrices()], case.repeat)

    def _assembly_samples(self, names: Iterable[str], repeat: int) -> list[float]:
        return []

    def save_solution(self, x: PETSc.Vec, stem: Path) -> None:
        """Write x beside `stem`, without any part in the null space."""
        with writing(stem):
            stem.parent.mkdir(exist_ok=True)
            self._save(self.null_space.remove(x.copy()) if self.null_space else x, stem)

    def _save(self, x: PETSc.Vec, stem: Path) -> None:
        """With no mesh to draw x on, it is a PETSc binary vector."""
        write_binary(x, stem.with_suffix(".petsc"))

    def destroy(self) -> None:
        for item in (*self._matrices.values(), *self.rhs):
            item.destroy()


def difference_system(n: int, nu: float, comm: MPI.Comm) -> System:
    h = 1 / (n + 1)
    stencil = {-1: -nu / h**2 - 1 / (2 * h), 0: 2 * nu / h**2, 1: -nu / h**2 + 1 / (2 * h)}
    A = PETSc.Mat().createAIJ(n, nnz=(3, 2), comm=comm)
    b = A.createVecLeft()
    for i in range(*A.getOwnershipRange()):
        for offset, weight in stencil.items():
            if 0 <= i + offset < n:
                A[i, i + offset] = weight
        if i == n - 1:
            b[i] = -stencil[1]
    A.assemble()
    b.assemble()
    return System({"matrix": A}, [b], comm)

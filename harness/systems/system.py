"""A linear system with its companion matrices: what solvers and the eigensolver both start from."""

import importlib
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc
from petsctools import OptionsManager

from harness.errors import InputError
from harness.interface import Solver
from harness.parallel.sparse import magnitudes
from harness.solvers.factory import built_in_solver, python_solver
from harness.solvers.krylov import Observer
from harness.solvers.multigrid import Coarsening
from harness.solvers.normal_equation import Operators
from harness.studies.cases import Case
from harness.studies.expand import check_against_problem, no_forms, no_levels
from harness.studies.solver_parameters import SystemFacts
from harness.studies.solver_specs import Options, SolverSpec, needing_forms, needing_levels
from harness.systems.null_space import NullSpace, find_null_space

# A part of b outside the range of A that is up to this share of it comes from quadrature or printing.
_ROUNDING, _NEARLY_CONSISTENT = 1e-12, 1e-3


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
    return needing_forms(spec.options) or ("firedrake = true" if spec.firedrake else None)


class System:
    """Ax = b, with matrices that exist already. `matrices` has A under the name `matrix`.

    `notes` are what its user must be told, and `inputs` the hashes of the files that a Python problem read.
    `objects` has, by solver, what a program gave that is not text: some options' values, or its `Solver`.
    It `has_own_p` if that program builds its preconditioner from another matrix than A.
    """

    has_forms = is_planar = has_own_p = False

    def __init__(
        self,
        matrices: dict[str, PETSc.Mat],
        b: PETSc.Vec,
        comm: MPI.Comm,
        null_vector: PETSc.Vec | None = None,
    ) -> None:
        self._matrices = matrices
        self.b = b
        self.comm = comm
        self._null_vector = null_vector
        self.size: int = b.getSize()
        self.notes: list[str] = []
        self.inputs: dict[str, str] = {}
        # If b is the residual of a KSP's initial guess, this is the norm that the KSP's rtol refers to.
        self.whole_rhs_norm: float | None = None
        self.objects: dict[str, dict[str, object]] = {}

    @cached_property
    def null_space(self) -> NullSpace | None:
        found = find_null_space(self.matrix("matrix"), self._null_vector) if self.size > 1 else None
        if found and not (self.has_forms and self._null_vector is not None):  # Its author has said so.
            null = "the constants" if self._null_vector is None else "the given vector"
            self.notes.append(
                f"A is singular, with {null} as null space. Errors and κ_T are on its complement."
            )
        gap = self.b.dot(found.w) if found and found.w is not None else 0
        if found and _ROUNDING * self.b.norm() < abs(gap) <= _NEARLY_CONSISTENT * self.b.norm():
            self.notes.append(
                f"{abs(gap) / self.b.norm():.2g} of b lay outside the range of A, and was removed. To remove "
                "it in your own program, give the transpose_nullspace."
            )
            self.b.axpy(-gap, found.w)
        return found

    def check_solvable(self, case: Case) -> None:
        if not self.size:
            raise InputError(f"{case.label()}: the boundary conditions leave no unknowns")
        if case.kind != "solves":
            return
        null = self.null_space
        gap = abs(self.b.dot(null.w)) if null and null.w is not None else 0
        if gap > case.test.threshold(norm := self.b.norm()):
            raise InputError(
                f"{case.problem} has no solution: A is singular, and b is outside its range, "
                f"so ‖b − Ax‖₂ cannot fall below {gap / norm:.2g} ‖b‖₂. Remove that part of b. In `race`, a "
                "transpose_nullspace does that."
            )

    def note_if_solved(self, guess: PETSc.Vec) -> None:
        """Warn if b, the residual of this initial guess, is no more than the rounding errors in it."""
        size = guess.copy()
        size.abs()
        if self.b.norm() < _ROUNDING * (magnitudes(self.matrix("matrix")) * size).norm():
            self.notes.append(
                "the initial guess is the solution already, so b is only rounding noise, and iterations may "
                "differ from those of a real solve. Race before you solve."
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
        return self.matrix("matrix").getBlockSize() > 1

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
        option = why_firedrake_solves(case.solver_spec)
        in_blocks = option == "pc_type fieldsplit" and self.has_fields()
        if option and not (self.has_forms or in_blocks):
            raise InputError(no_forms(case, option))
        if case.solver_spec.options.get("pc_type") == "fieldsplit" and option and not self.has_fields():
            raise InputError(f"{case.solver} has pc_type fieldsplit, and {case.problem} has only one field")
        if option and (option := needing_levels(case.solver_spec.options)) and not self.has_mesh_levels():
            raise InputError(no_levels(case, option))

    def operators(self, case: Case) -> Operators:
        """Return the matrices that the case's solver needs, and no others."""
        self.check(case)
        matrices = {name: self.matrix(name) for name in ("matrix", *case.solver_spec.matrices())}
        coarsening = self.coarsening() if case.solver_spec.is_geometric() else None
        regular = self.null_space.regular if self.null_space and not case.solver_spec.as_given else None
        return Operators(**matrices, coarsening=coarsening, regular=regular, cell_size=self.cell_size())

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
            raised_row=self.users_row(null.row) if null else None,
        )

    def usage(self, spec: SolverSpec) -> list[str]:
        """Say what a program must give to the solver besides its options."""
        if spec.is_normal:
            return [f"Attach the {name} matrix M with A.compose({name!r}, M)." for name in spec.matrices()]
        if spec.nearby:
            return ["Give the nearby matrix as the KSP's second operator."]
        return ["Give A as both of the KSP's operators."] if self.has_own_p else []

    def solve_plainly(self, spec: SolverSpec, options: Options) -> tuple[PETSc.Vec, int]:
        """Return the solution and the iterations of a program that has only the options and `usage`."""
        A, x = self.matrix("matrix").copy(), self.b.duplicate()
        for name in spec.matrices():
            A.compose(name, self.matrix(name))
        if self.null_space:
            A.setNullSpace(PETSc.NullSpace().create(vectors=[self.null_space.z], comm=A.comm))
        if near := self.matrix("matrix").getNearNullSpace():
            A.setNearNullSpace(near)
        ksp, manager = PETSc.KSP().create(A.comm), OptionsManager(options, "pasted_")
        ksp.setOperators(A, self.matrix("nearby") if spec.nearby else A)
        manager.set_from_options(ksp)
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
        stem.parent.mkdir(exist_ok=True)
        self._save(self.null_space.remove(x.copy()) if self.null_space else x, stem)

    def _save(self, x: PETSc.Vec, stem: Path) -> None:
        """With no mesh to draw x on, it is a PETSc binary vector."""
        write_binary(x, stem.with_suffix(".petsc"))

    def destroy(self) -> None:
        for item in (*self._matrices.values(), self.b):
            item.destroy()


def write_binary(item: PETSc.Mat | PETSc.Vec, path: Path) -> None:
    """Write a PETSc binary file, with no `.info` file beside it."""
    viewer = PETSc.Viewer().create(item.comm)
    viewer.setType(PETSc.Viewer.Type.BINARY)
    viewer.setFileMode("w")
    viewer.setFileName(str(path))
    options = OptionsManager({"viewer_binary_skip_info": True}, "nb_file_")
    with options.inserted_options():
        viewer.setOptionsPrefix(options.options_prefix)
        viewer.setFromOptions()
        viewer.setUp()
    item.view(viewer)
    viewer.destroy()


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
    return System({"matrix": A}, b, comm)

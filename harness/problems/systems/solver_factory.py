"""Running solvers on a system: making each, and what a user's program needs to run the same one."""

from contextlib import suppress

from petsc4py import PETSc

from harness.base.errors import InputError
from harness.interface import Solver
from harness.parallel.options import OptionsManager
from harness.problems.systems.products import as_shell, has_diagonal, has_transpose
from harness.problems.systems.system import System
from harness.solvers.factory import built_in_solver, python_solver
from harness.solvers.for_firedrake import parts_needing_forms, why_firedrake_solves
from harness.solvers.krylov import Observer
from harness.solvers.ksp import give_fields
from harness.solvers.normal_equation import Operators
from harness.studies.cases import Case
from harness.studies.configuration import Configuration, configuration_of
from harness.studies.expand import check_against_problem, check_firedrake_option
from harness.studies.petsc_options import Options, needs_fields
from harness.studies.solver_parameters import SystemFacts
from harness.studies.solver_specs import SolverSpec


class SolverFactory:
    """Builds the solvers of a system that is only matrices. `VariationalSolverFactory` does so for forms."""

    def __init__(self, system: System) -> None:
        self.system = system

    def check(self, case: Case) -> None:
        """Refuse a case that the system cannot serve."""
        system = self.system
        check_against_problem(case, system.provides(), system.size)
        system.singularity.check_solvable(case)
        self._check_kind_of_matrix(case)
        needing = parts_needing_forms(case.solver_spec) or {"": why_firedrake_solves(case.solver_spec) or ""}
        for prefix, option in needing.items():
            if option:
                self._check_firedrake_option(case, option, prefix)

    def _check_firedrake_option(self, case: Case, option: str, prefix: str) -> None:
        check_firedrake_option(
            case, option, prefix, forms=False, fields=self.system.has_fields(), mesh_levels=False
        )

    def _check_kind_of_matrix(self, case: Case) -> None:
        system, spec = self.system, case.solver_spec
        A = system.matrix("matrix")
        if not (system.is_square or spec.for_any_shape()):
            others = "cgnr-gram" if case.is_spectrum else "auto, for those of least squares"
            raise InputError(
                f"{case.solver} needs a square matrix, and that of {case.problem} is "
                f"{' × '.join(map(str, A.getSize()))}. Name another solver, such as {others}."
            )
        if system.has_entries:
            return
        is_jacobi = spec.method == "ksp" and spec.options.get("pc_type") == "jacobi" and system.is_square
        if spec.needs_entries() and not (is_jacobi and not spec.equations and has_diagonal(A)):
            raise InputError(
                f"{case.solver} needs the entries of A, which is only a product. Assemble A, or give a "
                "matrix close to it as nearby."
            )
        if (spec.is_normal or spec.equations or not system.is_square) and not has_transpose(A):
            raise InputError(f"{case.solver} needs products with Aᵀ. Give A its rmatvec or multTranspose.")

    def assembled_forms(self, spec: SolverSpec) -> dict[str, str]:
        """Return the names of the matrices that we give to the solver besides A, by their roles."""
        return spec.forms()

    def operators(self, case: Case) -> Operators:
        """Return the matrices that the case's solver needs, and no others."""
        self.check(case)
        system = self.system
        return Operators(
            system.matrix("matrix"),
            **{
                role: system.companion(role, name)
                for role, name in self.assembled_forms(case.solver_spec).items()
            },
            coarsening=system.coarsening() if case.solver_spec.is_geometric() else None,
            regular=system.null_space.regular if system.null_space else None,
            fields=system.field_sets,
        )

    def facts(self, spec: SolverSpec) -> SystemFacts:
        """Return what the solver's options must allow for."""
        system = self.system
        null = system.null_space
        return SystemFacts(
            one_rank=system.comm.size == 1,
            has_cholmod=PETSc.Sys.hasExternalPackage("cholmod"),
            cell_size=system.cell_size(),
            raised_rows=tuple(dict.fromkeys(map(system.users_row, null.rows))) if null else (),
            smallest_row=system.singularity.smallest_row,
            has_zero_diagonal=bool(null) and abs(system.matrix("matrix").getDiagonal()).min()[1] == 0,
            ignores_own_p=system.has_own_p and not self._uses_another_p(spec),
            is_square=system.is_square,
            has_entries=system.has_entries,
        )

    def _uses_another_p(self, spec: SolverSpec) -> bool:
        return spec.nearby

    def companions(self, spec: SolverSpec) -> dict[str, PETSc.Mat]:
        """Return the matrices besides A that the solver is built from, as far as the system has them."""
        system, found = self.system, dict[str, PETSc.Mat]()
        for role, name in spec.forms().items():
            with suppress(InputError):  # The solver is refused later, with the reason.
                found |= {name: system.companion(role, name)} if name in system.provides() else {}
        return found

    def configuration(self, spec: SolverSpec) -> Configuration:
        return configuration_of(spec, self.facts(spec))

    def solver(
        self, case: Case, configuration: Configuration, operators: Operators, observer: Observer | None = None
    ) -> Solver:
        """Return the case's solver, not yet set up."""
        if not case.solver_spec.python:
            return built_in_solver(configuration, operators, observer=observer)
        given = self.system.objects.get(case.solver, {}).get("python")
        return given if isinstance(given, Solver) else python_solver(case.solver_spec)

    def compiles_for(self, spec: SolverSpec) -> bool:
        """Say whether the solver's first set-up may compile kernels, which no time includes."""
        return False

    def forget_setup(self, case: Case) -> None:
        """Drop what an earlier set-up has left in caches, so that the next one pays for it again."""

    def assemble_for(self, case: Case) -> None:
        """Fill the matrices that only this solver needs, which is part of its set-up."""
        self.system.prepare()

    def usage(self, spec: SolverSpec) -> list[str]:
        """Say what a program must give to the solver besides its options."""
        A, said = self.system.matrix("matrix"), []
        if spec.is_normal or spec.equations:
            names = spec.forms().values()
            said += [f"Attach the {name} matrix M with A.compose({name!r}, M)." for name in names]
        elif spec.nearby:
            said.append("Give the nearby matrix as the KSP's second operator.")
        if self.system.field_sets and needs_fields(spec.options):
            said.append("Give the program's fields to the fieldsplit, under the names 0, 1 and so on.")
        if spec.reads_blocks() and A.getBlockSize() > 1:
            said.append(f"It was timed on an A with the block size {A.getBlockSize()}, so set that.")
        if spec.reads_blocks() and A.getNearNullSpace():
            said.append("It was timed with the near-null space, so attach that to A.")
        return said

    def solve_plainly(self, spec: SolverSpec, options: Options) -> tuple[PETSc.Vec, int]:
        """Return the solution and the iterations of a program that has only the options and `usage`."""
        A = self.system.matrix("matrix")
        A = A.copy() if self.system.has_entries else as_shell(A)
        x = self.system.guesses[0].copy() if self.system.guesses else A.createVecRight()
        for name, matrix in self.companions(spec).items():
            A.compose(name, matrix)
        if self.system.null_space:
            A.setNullSpace(PETSc.NullSpace().create(vectors=self.system.null_space.z, comm=A.comm))
        if near := self.system.matrix("matrix").getNearNullSpace():
            A.setNearNullSpace(near)
        ksp, manager = PETSc.KSP().create(A.comm), OptionsManager(options, "pasted_")
        ksp.setOperators(A, self.system.matrix("nearby") if spec.nearby or self.system.has_own_p else A)
        manager.set_from_options(ksp)
        give_fields(ksp, self.system.field_sets, options)
        with manager.inserted_options():
            ksp.solve(self.system.b, x)
        return x, ksp.getIterationNumber()

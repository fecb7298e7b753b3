"""Running solvers on a system: making each, and what a user's program needs to run the same one."""

import importlib
import sys
from contextlib import suppress

from petsc4py import PETSc

from harness.base.errors import InputError
from harness.interface import Solver
from harness.parallel.options import OptionsManager
from harness.problems.systems.system import System
from harness.solvers.factory import built_in_solver, python_solver
from harness.solvers.krylov import Observer
from harness.solvers.ksp import give_fields
from harness.solvers.normal_equation import Operators
from harness.studies.cases import Case
from harness.studies.configuration import Configuration, configuration_of
from harness.studies.expand import check_against_problem, check_firedrake_option
from harness.studies.solver_parameters import SystemFacts
from harness.studies.solver_specs import Options, SolverSpec, needs_fields


def _firedrake_class(spec: SolverSpec) -> str | None:
    """Return the option that names a PC class of Firedrake's, or a user's subclass of one."""
    for name, value in spec.options.items():
        module, _, attribute = value.rpartition(".")
        with suppress(Exception):  # PETSc says if the name is wrong. Such a class imports Firedrake.
            if name.endswith("pc_python_type") and issubclass(
                getattr(importlib.import_module(module), attribute), sys.modules["firedrake"].PCBase
            ):
                return f"{name} {value}"
    return None


def why_firedrake_solves(spec: SolverSpec) -> str | None:
    """Return the option that only Firedrake's own solver can serve."""
    return _firedrake_class(spec) or spec.firedrake_option() if spec.method == "ksp" else None


class SolverFactory:
    """Builds the solvers of a system that is only matrices. `VariationalSolverFactory` does so for forms."""

    def __init__(self, system: System) -> None:
        self.system = system

    def check(self, case: Case) -> None:
        """Refuse a case that the system cannot serve."""
        system = self.system
        check_against_problem(case, system.provides(), system.size)
        system.singularity.check_solvable(case)
        if case.solver_spec.is_normal and (option := _firedrake_class(case.solver_spec)):
            raise InputError(
                f"{case.solver} has {option}, which works only on the problem's own operator. For T or G, "
                "give its form as the problem's riesz or surrogate instead."
            )
        if option := why_firedrake_solves(case.solver_spec):
            check_firedrake_option(
                case,
                option,
                forms=system.has_forms,
                fields=system.has_fields(),
                mesh_levels=system.has_mesh_levels(),
            )

    def operators(self, case: Case) -> Operators:
        """Return the matrices that the case's solver needs, and no others."""
        self.check(case)
        system = self.system
        return Operators(
            **{name: system.matrix(name) for name in ("matrix", *case.solver_spec.matrices())},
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
        )

    def _uses_another_p(self, spec: SolverSpec) -> bool:
        return spec.nearby

    def companions(self, spec: SolverSpec) -> dict[str, PETSc.Mat]:
        """Return the matrices besides A that the solver is built from, as far as the system has them."""
        return {name: self.system.matrix(name) for name in spec.matrices() if name in self.system.provides()}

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
        if spec.is_normal:
            said += [f"Attach the {name} matrix M with A.compose({name!r}, M)." for name in spec.matrices()]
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
        A, x = (
            self.system.matrix("matrix").copy(),
            self.system.guesses[0].copy() if self.system.guesses else self.system.b.duplicate(),
        )
        for name in spec.matrices():
            A.compose(name, self.system.matrix(name))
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

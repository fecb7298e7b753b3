"""Running solvers on a variational problem, which some of them need Firedrake's own solver for."""

from firedrake import Cofunction, Function, LinearVariationalProblem, LinearVariationalSolver
from petsc4py import PETSc

from harness.interface import Solver
from harness.problems.fem.assembly import AssembledSystem
from harness.problems.fem.coarsening import forget_transfers
from harness.problems.fem.firedrake_solver import FiredrakeSolver, Variational, WithIdentityRows, is_algebraic
from harness.problems.fem.forms import Form
from harness.problems.fem.variational import SOLVER_ARGUMENTS, to_firedrake
from harness.problems.systems.solver_factory import SolverFactory, why_firedrake_solves
from harness.solvers.factory import PREFIX
from harness.solvers.krylov import Observer
from harness.solvers.normal_equation import Operators
from harness.studies.cases import Case
from harness.studies.configuration import Configuration
from harness.studies.solver_parameters import SystemFacts
from harness.studies.solver_specs import Options, SolverSpec


class VariationalSolverFactory(SolverFactory):
    system: AssembledSystem

    def solver(
        self, case: Case, configuration: Configuration, operators: Operators, observer: Observer | None = None
    ) -> Solver:
        spec = case.solver_spec
        arguments = (configuration, operators, PREFIX, observer)
        if not why_firedrake_solves(spec):
            return super().solver(case, configuration, operators, observer)
        if self._needs_firedrake(spec):
            on = Variational(
                *to_firedrake(self.system.problem, self.system.lift, self._jp(spec)),
                self.system.discretisation.free,
            )
            return FiredrakeSolver(on, self.system.objects.get(case.solver, {}), *arguments)
        if self.system.size == self.system.discretisation.space.dim():
            return super().solver(case, configuration, operators, observer)
        return WithIdentityRows(self.system.with_identity_rows, self.system.discretisation.free, *arguments)

    def _needs_firedrake(self, spec: SolverSpec) -> bool:
        """A dictionary that needs only a matrix runs on a plain KSP, as the same solver does by its name."""
        problem = self.system.problem
        more = (problem.Jp, problem.nullspace, problem.transpose_nullspace, problem.near_nullspace)
        is_plain = spec.as_given and is_algebraic(spec.options) and all(each is None for each in more)
        return bool(why_firedrake_solves(spec)) and not is_plain

    def _jp(self, spec: SolverSpec) -> Form | None:
        """Return the form that the solver's preconditioner is built from, if that is not A's."""
        if why_firedrake_solves(spec):
            return None if "pc_type" in spec.built_in and not spec.firedrake else self.system.problem.Jp
        return self.system.problem.nearby if spec.nearby and not spec.is_normal else None

    def companions(self, spec: SolverSpec) -> dict[str, PETSc.Mat]:
        has_jp = why_firedrake_solves(spec) and self._uses_another_p(spec)
        return super().companions(spec) | ({"Jp": self.system.own_p} if has_jp else {})

    def compiles_for(self, spec: SolverSpec) -> bool:
        return bool(spec.is_geometric() or spec.matrices() or why_firedrake_solves(spec))

    def forget_setup(self, case: Case) -> None:
        if case.solver_spec.is_geometric() and self.system.discretisation.coarsening:
            self.system.discretisation.coarsening.forget_lattice()
        if case.solver_spec.is_geometric() or self._needs_firedrake(case.solver_spec):
            forget_transfers(self.system.discretisation.space)

    def assemble_for(self, case: Case) -> None:
        for name in case.solver_spec.matrices():
            self.system.assemble(name)

    def facts(self, spec: SolverSpec) -> SystemFacts:
        """Firedrake's own solver has the problem's null space, and its own defaults."""
        facts = super().facts(spec)
        if why_firedrake_solves(spec):
            return SystemFacts(smallest_row=facts.smallest_row, ignores_own_p=facts.ignores_own_p)
        return facts

    def _uses_another_p(self, spec: SolverSpec) -> bool:
        return self._jp(spec) is not None

    def _appctx(self, spec: SolverSpec) -> dict[str, Form]:
        forms = {name: getattr(self.system.problem, name) for name in spec.matrices() if spec.is_normal}
        return {name: form for name, form in forms.items() if form is not None}

    def usage(self, spec: SolverSpec) -> list[str]:
        said = [f"Give the form {name} in appctx." for name in self._appctx(spec)]
        if spec.nearby and not spec.is_normal:
            said.append("Give the form nearby as Jp.")
        return said

    def solve_plainly(self, spec: SolverSpec, options: Options) -> tuple[PETSc.Vec, int]:
        problem, space = self.system.problem, self.system.discretisation.space
        u, rhs = Function(space), Cofunction(space.dual())
        with rhs.dat.vec as values:
            values.array[self.system.discretisation.free] = self.system.b.array_r
        bcs = [bc.reconstruct(g=0) for bc in problem.bcs]
        Jp = self._jp(spec) if self._uses_another_p(spec) else problem.Jp
        plain = LinearVariationalProblem(problem.a, rhs, u, bcs, Jp, problem.form_compiler_parameters)
        arguments = {name: getattr(problem, name) for name in SOLVER_ARGUMENTS}
        arguments["appctx"] = (problem.appctx or {}) | self._appctx(spec)
        solver = LinearVariationalSolver(plain, solver_parameters=options, **arguments)
        solver.solve()
        return self.system.free_part(u), solver.snes.ksp.getIterationNumber()

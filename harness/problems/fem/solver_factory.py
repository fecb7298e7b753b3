"""Running solvers on a variational problem, which some of them need Firedrake's own solver for."""

from dataclasses import replace

from firedrake import Cofunction, Function, LinearVariationalProblem, LinearVariationalSolver
from petsc4py import PETSc

from harness.base.errors import InputError
from harness.interface import Solver
from harness.problems.fem.assembly import AssembledSystem
from harness.problems.fem.coarsening import forget_transfers
from harness.problems.fem.firedrake_solver import FiredrakeSolver, Variational, WithIdentityRows, is_algebraic
from harness.problems.fem.form_inverse import FiredrakeInverse, form_solver
from harness.problems.fem.forms import Form
from harness.problems.fem.variational import SOLVER_ARGUMENTS, state_of, to_firedrake
from harness.problems.systems.solver_factory import SolverFactory
from harness.solvers.factory import PREFIX
from harness.solvers.for_firedrake import firedrake_parts, forms_to_assemble, why_firedrake_solves
from harness.solvers.krylov import Observer
from harness.solvers.normal_equation import Operators
from harness.studies.cases import Case
from harness.studies.configuration import Configuration
from harness.studies.expand import check_firedrake_option
from harness.studies.petsc_options import Options
from harness.studies.solver_parameters import SystemFacts
from harness.studies.solver_specs import SolverSpec

_NOT_FOR_SOLVE = "Firedrake's solve takes only one space"


class VariationalSolverFactory(SolverFactory):
    system: AssembledSystem

    def solver(
        self, case: Case, configuration: Configuration, operators: Operators, observer: Observer | None = None
    ) -> Solver:
        spec = case.solver_spec
        arguments = (configuration, operators, PREFIX, observer)
        if not why_firedrake_solves(spec):
            parts = {prefix: self._part(spec, prefix, role) for prefix, role in firedrake_parts(spec).items()}
            return super().solver(case, configuration, replace(operators, by_firedrake=parts), observer)
        free = self.system.discretisation.trial.free
        if self._needs_firedrake(spec):
            on = Variational(*to_firedrake(self.system.problem, self.system.lift, self._jp(spec)), free)
            return FiredrakeSolver(on, self.system.objects.get(case.solver, {}), *arguments)
        if self.system.size == self.system.discretisation.space.dim():
            return super().solver(case, configuration, operators, observer)
        return WithIdentityRows(self.system.with_identity_rows, free, *arguments)

    def _part(self, spec: SolverSpec, prefix: str, role: str) -> FiredrakeInverse:
        """The null spaces are those of A, so only P gets them all."""
        system, problem = self.system, self.system.problem
        unknowns, is_p = system.unknowns(role)[1], prefix == "factor_"
        names = SOLVER_ARGUMENTS if is_p else ["near_nullspace"] * (unknowns is system.discretisation.trial)
        arguments = {name: getattr(problem, name) for name in names}
        arguments["appctx"] = (problem.appctx or {}) | self._appctx(spec)
        form, state = system.form(role, spec.forms().get(role, role)), state_of(problem, system.lift)
        solver = form_solver(
            form, unknowns.bcs, PREFIX + prefix, state, problem.form_compiler_parameters, arguments
        )
        has_all = unknowns.nodes and unknowns.rows.getSize() == unknowns.space.dim()
        return FiredrakeInverse(solver, None if has_all else unknowns, not prefix, role == "matrix")

    def check(self, case: Case) -> None:
        super().check(case)
        for role, name in case.solver_spec.forms().items():
            self.system.form(role, name)
        spec = case.solver_spec
        if not self.system.is_galerkin and (why_firedrake_solves(spec) or "factor_" in firedrake_parts(spec)):
            raise InputError(
                f"Firedrake builds the preconditioner of A that {case.solver} asks for only if the test and "
                f"trial functions are the same, and those of {case.problem} differ"
            )

    def _check_firedrake_option(self, case: Case, option: str, prefix: str) -> None:
        space = self.system.unknowns(case.solver_spec.parts().get(prefix, "matrix"))[1].space
        levels = self.system.has_mesh_levels()
        check_firedrake_option(
            case, option, prefix, forms=True, fields=space.value_size > 1, mesh_levels=levels
        )

    def assembled_forms(self, spec: SolverSpec) -> dict[str, str]:
        return forms_to_assemble(spec, firedrake_parts(spec).values())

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
        return self.system.form("nearby", "nearby") if spec.nearby and not spec.is_normal else None

    def companions(self, spec: SolverSpec) -> dict[str, PETSc.Mat]:
        has_jp = why_firedrake_solves(spec) and self._uses_another_p(spec)
        return super().companions(spec) | ({"Jp": self.system.own_p} if has_jp else {})

    def compiles_for(self, spec: SolverSpec) -> bool:
        return bool(
            spec.is_geometric() or spec.forms() or firedrake_parts(spec) or why_firedrake_solves(spec)
        )

    def forget_setup(self, case: Case) -> None:
        spec = case.solver_spec
        if spec.is_geometric() and (coarsening := self.system.coarsening()):
            coarsening.forget_lattice()
        if spec.is_geometric() or self._needs_firedrake(spec) or firedrake_parts(spec):
            for unknowns in dict.fromkeys(self.system.unknowns("matrix")):
                forget_transfers(unknowns.space)

    def assemble_for(self, case: Case) -> None:
        for role, name in self.assembled_forms(case.solver_spec).items():
            self.system.assemble(role, name)

    def facts(self, spec: SolverSpec) -> SystemFacts:
        """Firedrake's own solver has the problem's null space, and its own defaults."""
        facts = super().facts(spec)
        if why_firedrake_solves(spec):
            return SystemFacts(smallest_row=facts.smallest_row, ignores_own_p=facts.ignores_own_p)
        return facts

    def _uses_another_p(self, spec: SolverSpec) -> bool:
        return self._jp(spec) is not None

    def _appctx(self, spec: SolverSpec) -> dict[str, Form]:
        given = self.system.problem.named_forms() if spec.is_normal or spec.equations else {}
        return {name: given[name] for name in spec.forms().values() if name in given}

    def usage(self, spec: SolverSpec) -> list[str]:
        if not self.system.is_galerkin:
            if firedrake_parts(spec):
                return [f"Its T or G needs a form, and {_NOT_FOR_SOLVE}, so its options run only here."]
            return [
                f"Assemble A without its Dirichlet unknowns, for a KSP, since {_NOT_FOR_SOLVE}.",
                *super().usage(spec),
            ]
        said = [f"Give the form {name} in appctx." for name in self._appctx(spec)]
        if spec.nearby and not spec.is_normal:
            said.append("Give the form nearby as Jp.")
        return said

    def solve_plainly(self, spec: SolverSpec, options: Options) -> tuple[PETSc.Vec, int]:
        if not self.system.is_galerkin:
            return super().solve_plainly(spec, options)
        problem, space = self.system.problem, self.system.discretisation.space
        u, rhs = Function(space), Cofunction(space.dual())
        with rhs.dat.vec as values:
            self.system.discretisation.test.embed(self.system.b, values)
        bcs = [bc.reconstruct(g=0) for bc in problem.bcs]
        Jp = self._jp(spec) if self._uses_another_p(spec) else problem.Jp
        plain = LinearVariationalProblem(problem.a, rhs, u, bcs, Jp, problem.form_compiler_parameters)
        arguments = {name: getattr(problem, name) for name in SOLVER_ARGUMENTS}
        arguments["appctx"] = (problem.appctx or {}) | self._appctx(spec)
        solver = LinearVariationalSolver(plain, solver_parameters=options, **arguments)
        solver.solve()
        return self.system.free_part(u), solver.snes.ksp.getIterationNumber()

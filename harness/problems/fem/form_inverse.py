"""T, G⁻¹ or P⁻¹ by Firedrake's own solver, so that each takes all the options that A does."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

from firedrake import Function, LinearVariationalProblem
from petsc4py import PETSc

from harness.parallel.vectors import Product
from harness.problems.fem.firedrake_solver import LinearSolver, set_up_all
from harness.problems.fem.forms import DirichletBC, Form
from harness.problems.fem.unknowns import FreeUnknowns
from harness.solvers.diagnostics import random_like, symmetry

# Options in PETSc's database take precedence.
_APPLIED_ONCE = {"ksp_type": "preonly", "pc_type": "none"}
_ROUNDING = 1e-10


def form_solver(
    form: Form,
    bcs: Sequence[DirichletBC],
    prefix: str,
    state: Any,
    compiler: Any,
    arguments: Mapping[str, Any],
) -> LinearSolver:
    """Return the solver of a form. Its `appctx` has the `state`, if that is in the form's space."""
    space = form.arguments()[1].function_space()
    u = state if state is not None and state.function_space() == space else Function(space)
    problem = LinearVariationalProblem(form, 0, u, bcs, form_compiler_parameters=compiler)
    keywords = {**arguments, "appctx": dict(arguments.get("appctx") or {})}
    return LinearSolver(problem, solver_parameters=dict(_APPLIED_ONCE), options_prefix=prefix, **keywords)


class FiredrakeInverse:
    """The context of a shell matrix and of its Python PC, which work on the free `unknowns`, or else on all.

    G shares its prefix with the outer iteration, so it `is_only_a_pc`. The form of A `is_assembled` at once,
    since no solver's time includes that.
    """

    built: PETSc.KSP | PETSc.PC

    def __init__(
        self, solver: LinearSolver, unknowns: FreeUnknowns | None, is_only_a_pc: bool, is_assembled: bool
    ) -> None:
        self._solver = solver
        self._unknowns = unknowns
        self._is_only_a_pc = is_only_a_pc
        self._matrix = solver.assembled() if is_assembled else None

    def set_up(self) -> PETSc.KSP:
        self._matrix = matrix = self._matrix or self._solver.assembled()
        with self._solver.inserted_options(), self._solver.hooks():
            own = self._solver.ksp_with_operators()
            set_up_all(own)
        self.built = own.getPC() if self._is_only_a_pc or own.getType() == "preonly" else own
        self._given, self._result = matrix.createVecs()
        sizes = (self._unknowns.rows.getSizes(),) * 2 if self._unknowns else matrix.getSizes()
        ksp = PETSc.KSP().create(matrix.comm)
        self._operator = PETSc.Mat().createPython(sizes, _Operator(self), comm=matrix.comm)
        ksp.setOperators(self._operator)
        ksp.setType("preonly")
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(self)
        ksp.setUp()
        return ksp

    @property
    def matrix(self) -> PETSc.Mat:
        assert self._matrix
        return self._matrix

    def on_our_unknowns(self, product: Product, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if not self._unknowns:
            product(x, y)
            return
        product(self._unknowns.embed(x, self._given), self._result)
        self._unknowns.restrict(self._result, y)

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        # T and G may share a space, and so its DM. Each is therefore hooked to it only while it is applied.
        with self._solver.hooks():
            self.on_our_unknowns(
                self.built.solve if isinstance(self.built, PETSc.KSP) else self.built.apply, x, y
            )

    @cached_property
    def _is_symmetric(self) -> bool:
        """A symmetric cycle, such as AMS on a symmetric form, is its own transpose, though PETSc has none."""
        u, v = (random_like(self._operator, seed) for seed in range(2))
        return symmetry(partial(self.apply, None), u, v)[0] < _ROUNDING

    def applyTranspose(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if self._is_symmetric:
            self.apply(_, x, y)
            return
        is_ksp = isinstance(self.built, PETSc.KSP)
        with self._solver.hooks():
            self.on_our_unknowns(self.built.solveTranspose if is_ksp else self.built.applyTranspose, x, y)

    def destroy(self, _: PETSc.PC) -> None:
        self._solver.snes.destroy()


class _Operator:
    def __init__(self, inverse: FiredrakeInverse) -> None:
        self._inverse = inverse

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._inverse.on_our_unknowns(self._inverse.matrix.mult, x, y)

    def getDiagonal(self, _: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        self._inverse.on_our_unknowns(lambda _, y: self._inverse.matrix.getDiagonal(y), diagonal, diagonal)

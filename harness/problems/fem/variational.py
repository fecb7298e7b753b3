"""Between our `Problem` and Firedrake's variational problems."""

from contextlib import suppress
from typing import Any

import ufl
from firedrake import (
    DirichletBC,
    Function,
    LinearVariationalProblem,
    NonlinearVariationalProblem,
    NonlinearVariationalSolver,
    VectorSpaceBasis,
    action,
    dmhooks,
    replace,
)
from petsc4py import PETSc
from ufl.algorithms import expand_derivatives

from harness.base.errors import InputError
from harness.problems.fem.forms import Problem

SOLVER_ARGUMENTS = ("appctx", "nullspace", "transpose_nullspace", "near_nullspace")


def _as_form(operator: Any) -> Any:
    """The derivative of a residual that holds a Cofunction is a sum whose other terms are zero."""
    return expand_derivatives(operator) if isinstance(operator, ufl.FormSum) else operator


def why_no_forms(problem: NonlinearVariationalProblem) -> str | None:
    """Say why the problem is not a bilinear form with Dirichlet conditions."""
    if not all(isinstance(bc, DirichletBC) for bc in problem.bcs):
        return "it has an EquationBC"
    if not all(each is None or isinstance(_as_form(each), ufl.Form) for each in (problem.J, problem.Jp)):
        return "its operator is not a UFL form"
    return None


def _meaning(term: Any) -> tuple[object, ...]:
    """Return what two equal integrals share, although their summation indices have other names."""
    form = ufl.Form([term])
    return form.signature(), [each.count() for each in (*form.coefficients(), *form.constants())]


def _right_hand_side(F: Any, applied: Any) -> Any:
    """Return L, where F = `applied` − L. If the terms with u cancel as symbols, b has no rounding from u."""
    if isinstance(F, ufl.Form):
        terms = list(F.integrals())
        with suppress(ValueError):
            for term in applied.integrals():
                del terms[list(map(_meaning, terms)).index(_meaning(term))]
            if terms:
                return -ufl.Form(terms)
    return applied - F


def from_firedrake(
    problem: NonlinearVariationalProblem, from_guess: bool = False, **arguments: Any
) -> Problem:
    """Return the system for the correction to a problem's `u`, which is left alone.

    For a linear problem, that is so only `from_guess`. Otherwise it is the system for u itself.
    """
    if reason := why_no_forms(problem):
        raise InputError(
            f"the problem cannot be used, because {reason}. Give it to `race`, or give its matrix and b."
        )
    u = problem.u_restrict
    J, Jp = _as_form(problem.J), _as_form(problem.Jp)
    bcs = list(problem.bcs)
    current = Function(u.function_space()).assign(problem.u)
    for bc in bcs:
        bc.apply(current)
    if problem.is_linear and not from_guess:
        L, place = _right_hand_side(problem.F, action(J, u)), {"current": current}
    else:
        J, Jp, L = (None if form is None else replace(form, {u: current}) for form in (J, Jp, -problem.F))
        place = {"state": current}
    fcp = problem.form_compiler_parameters
    return Problem(J, L, bcs, Jp=Jp, form_compiler_parameters=fcp, **place, **arguments)


def assembled(problem: NonlinearVariationalProblem) -> tuple[PETSc.Mat, PETSc.Vec]:
    """Return A and b of the first step that Firedrake's solver would take. The problem's `u` is put back."""
    u = problem.u_restrict
    before = u.copy(deepcopy=True)
    solver = NonlinearVariationalSolver(problem)
    A, P = solver.snes.getJacobian()[:2]
    x, b = A.createVecs()
    try:
        u.assign(problem.u)
        for bc in problem.dirichlet_bcs():
            bc.apply(u)
        with u.dat.vec_ro as values, dmhooks.add_hooks(solver.snes.getDM(), solver, appctx=solver._ctx):
            values.copy(x)
            solver.snes.computeFunction(x, b)
            solver.snes.computeJacobian(x, A, P)
    finally:
        u.assign(before)
    return A, -b


def arguments_of(context: Any) -> dict[str, Any]:
    """Return the `appctx` and null spaces that a solver was made with, given its context."""
    appctx = {
        name: value
        for name, value in context.appctx.items()
        if name not in ("state", "form_compiler_parameters")
    }
    values = appctx, context._nullspace, context._nullspace_T, context._near_nullspace
    return {name: value for name, value in zip(SOLVER_ARGUMENTS, values, strict=True) if value}


def state_of(problem: Problem, lift: Function) -> Function:
    """Return what Firedrake's solver is to have as its u."""
    return next(
        each for each in (problem.state, problem.current, lift.copy(deepcopy=True)) if each is not None
    )


def to_firedrake(
    problem: Problem, lift: Function, Jp: Any
) -> tuple[NonlinearVariationalProblem, dict[str, Any]]:
    """Return the problem for Firedrake's own solver, and that solver's other arguments. It gets b from us."""
    u = state_of(problem, lift)
    own = LinearVariationalProblem(problem.a, 0, u, problem.bcs, Jp, problem.form_compiler_parameters)
    return own, {name: getattr(problem, name) for name in SOLVER_ARGUMENTS}


def basis_functions(basis: Any, space: Any) -> list[Function]:
    """Return the vectors of a plain or mixed VectorSpaceBasis, as functions on the whole space."""
    found = []
    for place, part in enumerate(basis or ()):
        if isinstance(part, VectorSpaceBasis):
            for vector in [*part._vecs, *[1] * part._constant]:
                found.append(Function(space))
                (found[-1] if part is basis else found[-1].subfunctions[place]).assign(vector)
    return found

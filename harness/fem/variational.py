"""Between our `Problem` and Firedrake's variational problems."""

from typing import Any

import ufl
from firedrake import (
    DirichletBC,
    Function,
    LinearVariationalProblem,
    NonlinearVariationalProblem,
    VectorSpaceBasis,
    action,
    replace,
)

from harness.errors import InputError
from harness.fem.forms import COMPANIONS, Problem


def from_firedrake(problem: NonlinearVariationalProblem, **arguments: Any) -> Problem:
    """Return a linear problem's system, or a nonlinear one's Newton system. Its `u` is left alone."""
    if not all(isinstance(bc, DirichletBC) for bc in problem.bcs):
        raise InputError("an EquationBC cannot be raced. Assemble the system, and give its matrix and b.")
    if not all(isinstance(form, ufl.Form) for form in (problem.J, problem.Jp or problem.J)):
        raise InputError(
            "the problem's operator must be a UFL form. For an assembled one, give its matrix and b."
        )
    u = problem.u_restrict
    J = problem.J
    Jp = problem.Jp
    bcs = list(problem.bcs)
    state = None
    if problem.is_linear:
        L = action(J, u) - problem.F
    else:
        state = Function(u.function_space()).assign(problem.u)
        for bc in bcs:
            bc.apply(state)
        J, Jp, L = (form and replace(form, {u: state}) for form in (J, Jp, -problem.F))
    forms = {name: form for name, form in (arguments.get("appctx") or {}).items() if name in COMPANIONS}
    fcp = problem.form_compiler_parameters
    return Problem(J, L, bcs, Jp=Jp, form_compiler_parameters=fcp, state=state, **forms, **arguments)


def to_firedrake(problem: Problem, lift: Function) -> tuple[NonlinearVariationalProblem, dict[str, Any]]:
    """Return the problem for Firedrake's own solver, and that solver's other arguments. It gets b from us."""
    u, fcp = problem.state or lift.copy(deepcopy=True), problem.form_compiler_parameters
    own = LinearVariationalProblem(problem.a, 0, u, problem.bcs, problem.Jp, fcp)
    names = ("appctx", "nullspace", "transpose_nullspace", "near_nullspace")
    return own, {name: getattr(problem, name) for name in names}


def basis_functions(basis: Any, space: Any) -> list[Function]:
    """Return the vectors of a plain or mixed VectorSpaceBasis, as functions on the whole space."""
    found = []
    for place, part in enumerate(basis or ()):
        if isinstance(part, VectorSpaceBasis):
            for vector in [*part._vecs, *[1] * part._constant]:
                found.append(Function(space))
                (found[-1] if part is basis else found[-1].subfunctions[place]).assign(vector)
    return found

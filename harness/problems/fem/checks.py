"""What a user's `Problem` must be like, before anything is assembled."""

from collections.abc import Mapping

from firedrake import DirichletBC
from ufl import BaseForm

from harness.base.errors import InputError
from harness.problems.fem.forms import COMPANIONS, AdvectionDiffusion, Form, Problem, is_bilinear
from harness.problems.systems.system import SIDES
from harness.studies.form_names import check_form_names


def check_spaces(problem: Problem, name: str, form: Form, sides: tuple[str, ...]) -> None:
    """Refuse a form whose arguments are not in the spaces of these sides of `a`."""
    spaces = dict(zip(SIDES["matrix"], problem.spaces(), strict=True))
    if [each.function_space() for each in form.arguments()] == [spaces[side] for side in sides]:
        return
    if spaces["test"] == spaces["trial"] or len(set(sides)) > 1:
        raise InputError(f"{name} must have its test and trial functions in the same space as the form a")
    raise InputError(f"{name} must be a form on the {sides[0]} space of a")


def check_problem(problem: Problem | AdvectionDiffusion) -> None:
    for name, bcs in (("bcs", problem.bcs), ("test_bcs", getattr(problem, "test_bcs", None) or ())):
        if not isinstance(bcs, list | tuple | DirichletBC) or not all(
            isinstance(bc, DirichletBC) for bc in bcs
        ):
            raise InputError(f"{name} must be a list of DirichletBC")
    if isinstance(problem, AdvectionDiffusion):
        return
    if not isinstance(further := problem.forms or {}, Mapping):
        raise InputError("forms must be a dictionary of names, each with a bilinear UFL form")
    check_form_names(further)
    own = {name: form for name in ("Jp", *COMPANIONS) if (form := getattr(problem, name)) is not None}
    for name, form in {"a": problem.a, **own, **further}.items():
        if not is_bilinear(form):
            raise InputError(f"{name} must be a bilinear UFL form")
    for name, form in own.items():
        check_spaces(problem, name, form, SIDES.get(name, SIDES["matrix"]))
    if has_rhs(problem):
        if not (isinstance(problem.L, BaseForm) and len(problem.L.arguments()) == 1):
            raise InputError("L must be a linear UFL form")
        check_spaces(problem, "L", problem.L, ("test",))


def has_rhs(problem: Problem) -> bool:
    return not (problem.L is None or (isinstance(problem.L, int | float) and problem.L == 0))

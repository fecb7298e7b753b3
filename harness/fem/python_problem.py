"""Calling a problem that the user wrote in Python."""

import inspect
import os
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from firedrake import Constant, DirichletBC, NonlinearVariationalProblem
from mpi4py import MPI
from ufl import BaseForm, Form

from harness.base.errors import InputError, suggestion
from harness.base.files import hashes_of
from harness.fem.forms import COMPANIONS, AdvectionDiffusion, Problem
from harness.fem.variational import from_firedrake
from harness.parallel.collective import on_leader
from harness.studies.problem_specs import PythonProblem
from harness.user.code import load_attribute, recording, with_all_they_read

_read_on_loading: dict[str, set[Path]] = defaultdict(set)


def _check_forms(problem: Problem, where: str) -> None:
    for name in ("a", "L", "Jp", *COMPANIONS):
        form, arity = getattr(problem, name), 1 if name == "L" else 2
        if form is None and name not in ("a", "L"):
            continue
        if not isinstance(form, BaseForm if arity == 1 else Form) or len(form.arguments()) != arity:
            raise InputError(f"{where}: {name} must be a {'linear' if arity == 1 else 'bilinear'} UFL form")
        if len({argument.function_space() for argument in form.arguments() + problem.a.arguments()}) > 1:
            raise InputError(
                f"{where}: {name} must have its test and trial functions in the same space as the form a"
            )


def _arguments(spec: PythonProblem, function: Callable[..., object], where: str) -> dict[str, float]:
    """Return the parameters as the function spells them. One whose default is an int stays whole."""
    declared = list(inspect.signature(function).parameters.values())[3:]
    known, found = {each.name.lower(): each for each in declared}, {}
    for name, value in spec.parameters.items():
        if name not in known and not any(each.kind is each.VAR_KEYWORD for each in declared):
            raise InputError(f"{where} has no parameter {name!r}. {suggestion(name, known) if known else ''}")
        whole = name in known and isinstance(known[name].default, int) and value.is_integer()
        found[known[name].name if name in known else name] = int(value) if whole else value
    return found


def user_problem(
    spec: PythonProblem, n: int, nu: Constant, comm: MPI.Comm
) -> tuple[Problem | AdvectionDiffusion, dict[str, str]]:
    """Return the problem, and the hashes of the other files that it read, by their paths from its own."""
    where = f"{spec.file}:{spec.function}"
    with recording(_read_on_loading[spec.file]):
        function = load_attribute(spec.file, spec.function, "function")
    paths = set(_read_on_loading[spec.file])
    with recording(paths):
        problem = function(n, nu, comm, **_arguments(spec, function, where))
    paths = set().union(*comm.allgather(with_all_they_read({*paths, Path(spec.file)}))) - {Path(spec.file)}
    names = sorted(os.path.relpath(path, Path(spec.file).parent) for path in paths)
    if isinstance(problem, NonlinearVariationalProblem):
        problem = from_firedrake(problem)
    if not isinstance(problem, Problem | AdvectionDiffusion):
        raise InputError(
            f"{where} must return a Problem or an AdvectionDiffusion, or a Firedrake variational problem, "
            f"not {type(problem).__name__}"
        )
    if not isinstance(problem.bcs, list | tuple) or not all(
        isinstance(bc, DirichletBC) for bc in problem.bcs
    ):
        raise InputError(f"{where}: bcs must be a list of DirichletBC")
    if isinstance(problem, Problem):
        _check_forms(problem, where)
    space = problem.a.arguments()[0].function_space() if isinstance(problem, Problem) else problem.space
    if space.comm.size != comm.size:
        raise InputError(f"{where} must build its mesh on the communicator that it is given: pass comm=comm")
    return problem, on_leader(comm, lambda: hashes_of(names, Path(spec.file).parent))

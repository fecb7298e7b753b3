"""Calling a problem that the user wrote in Python."""

import inspect
import os
import re
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

from firedrake import Constant, NonlinearVariationalProblem
from mpi4py import MPI

from harness.base.errors import InputError, suggestion
from harness.parallel.collective import on_rank0
from harness.problems.fem.checks import check_problem
from harness.problems.fem.forms import AdvectionDiffusion, Problem
from harness.problems.fem.variational import from_firedrake
from harness.studies.problem_specs import PythonProblem
from harness.studies.study import located
from harness.user.code import load_attribute, recording, with_all_they_read
from harness.user.signatures import is_by_position
from harness.user.variables import input_hashes, variables_read_by

_read_on_loading: dict[str, set[Path]] = defaultdict(set)


def _as_declared(value: float | str, declared: inspect.Parameter, where: str) -> object:
    """A value takes the type of its default, so that one whose default is an int stays whole."""
    default = declared.default
    if isinstance(default, bool) and str(value).lower() in ("true", "false"):
        return str(value).lower() == "true"
    if isinstance(value, str):
        if isinstance(default, int | float):
            raise InputError(f"{where}: {declared.name} must be a number, as its default is, not {value!r}")
        return value
    return int(value) if isinstance(default, int) and value.is_integer() else value


def _call(
    spec: PythonProblem, function: Callable[..., object], n: int, nu: Constant, comm: MPI.Comm
) -> Callable[[], object]:
    """Return the function with its arguments, and with the parameters as it spells them."""
    where = f"{spec.file}:{spec.function}"
    declared = list(inspect.signature(function).parameters.values())
    kinds = {each.kind for each in declared}
    positional = [
        each.name for each in declared if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
    ]
    first: tuple[object, ...] = (n, nu, comm)
    found: dict[str, object] = {}
    if not is_by_position(positional, inspect.Parameter.VAR_POSITIONAL in kinds):
        first = (n,)
        found = {
            each.name: nu if each.name == "nu" else comm
            for each in declared
            if re.match("nu$|comm", each.name)
        }
    known = {each.name.lower(): each for each in declared[len(first) :] if each.name not in found}
    for name, value in spec.parameters.items():
        if name not in known and inspect.Parameter.VAR_KEYWORD not in kinds:
            raise InputError(f"{where} has no parameter {name!r}. {suggestion(name, known) if known else ''}")
        found |= (
            {known[name].name: _as_declared(value, known[name], where)} if name in known else {name: value}
        )
    try:
        inspect.signature(function).bind(*first, **found)
    except TypeError as error:
        raise InputError(
            f"{where} cannot be called: {error}. Give a parameter a default or a value."
        ) from None
    return partial(function, *first, **found)


def user_problem(
    spec: PythonProblem, n: int, nu: Constant, comm: MPI.Comm
) -> tuple[Problem | AdvectionDiffusion, dict[str, str]]:
    """Return the problem, and the hashes of the variables and other files that it read.

    Files are named by their paths from its own.
    """
    where = f"{spec.file}:{spec.function}"
    with recording(_read_on_loading[spec.file]):
        function = load_attribute(spec.file, spec.function, "function")
    paths = set(_read_on_loading[spec.file])
    call = _call(spec, function, n, nu, comm)
    with recording(paths):
        problem = call()
    paths = set().union(*comm.allgather(with_all_they_read({*paths, Path(spec.file)}))) - {Path(spec.file)}
    names = sorted(os.path.relpath(path, Path(spec.file).parent) for path in paths)
    names += variables_read_by({*paths, Path(spec.file)})
    if isinstance(problem, NonlinearVariationalProblem):
        problem = from_firedrake(problem)
    if not isinstance(problem, Problem | AdvectionDiffusion):
        raise InputError(
            f"{where} must return a Problem or an AdvectionDiffusion, or a Firedrake variational problem, "
            f"not {type(problem).__name__}"
        )
    with located(where):
        check_problem(problem)
    space = problem.spaces()[1] if isinstance(problem, Problem) else problem.space
    if space.comm.size != comm.size:
        raise InputError(f"{where} must build its mesh on the communicator that it is given: pass comm=comm")
    return problem, on_rank0(comm, lambda: input_hashes(names, Path(spec.file).parent))

"""From what a program gives to `race`, a dictionary of options or a `Solver`, to a solver's spec."""

import hashlib
import inspect
import re
import types
from collections.abc import Mapping
from numbers import Number
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from harness.base.errors import InputError
from harness.base.files import file_fingerprint, fingerprint
from harness.interface import Solver
from harness.studies.configuration import unwrap
from harness.studies.petsc_options import named_values
from harness.studies.problem_specs import ProblemSpec
from harness.studies.solver_parameters import CYCLE_PC, FIXED_ROWS_KSP, NORMAL_KSP, TRUE_RESIDUAL_KSP
from harness.studies.solver_specs import (
    ALGEBRAIC_PCS,
    METHOD_KEYS,
    OBJECT,
    READ_BY_FIREDRAKE,
    STOPPING_TEST,
    SolverSpec,
)

# The name under which a program's own solver takes part.
CURRENT = "current"


class GivenSolver(NamedTuple):
    """A solver that a program gave to `race`.

    `objects` are the values that are not text, and `dropped` the options that the race sets for all.
    One that is `picked` was not given at all, but is ours to choose.
    """

    spec: SolverSpec
    objects: dict[str, object]
    dropped: list[str]
    picked: bool = False


def from_dictionary(parameters: Mapping[str, object], firedrake: bool) -> GivenSolver:
    """With `firedrake`, its own solver is to run the options. Those of `solver_parameters` stay ours."""
    options = dict[str, object]()
    objects = dict[str, object]()
    dropped = list[str]()
    for name, value in named_values(parameters):
        if name in (*STOPPING_TEST, "ksp_divtol", "ksp_error_if_not_converged") or name.startswith("snes_"):
            dropped.append(name)
        elif isinstance(value, type) and name.endswith("python_type"):
            options[name] = f"{value.__module__}.{value.__name__}"
        elif value is None or isinstance(value, str | Number):
            options[name] = "" if value is None else value
        elif firedrake:
            options[name], objects[name] = OBJECT, value
        else:
            raise InputError(f"{name} must be text or a number, not a {type(value).__name__}")
    return GivenSolver(_spec(options, firedrake), objects, dropped)


def _spec(options: dict[str, Any], firedrake: bool) -> SolverSpec:
    """Undo what `parameters_of` does, so that our own classes run as they do under a built-in name."""
    if options.get("ksp_python_type") == FIXED_ROWS_KSP:
        options = unwrap({name: value for name, value in options.items() if name != "pc_type"}, "ksp")
        options.pop("ksp_divtol", None)
    method = options.get("ksp_python_type") if options.get("ksp_type") == "python" else ""
    keys: dict[str, Any] = {}
    if method == NORMAL_KSP:
        options = {name: value for name, value in options.items() if name.startswith("normal_")}
        options = unwrap(options | {"ksp_python_type": method}, "ksp")
        keys = {key: options.pop(key) for key in METHOD_KEYS if key in options}
    elif method == TRUE_RESIDUAL_KSP:
        options = {"ksp_type": "gmres"} | unwrap(options, "ksp")
        keys = {"refine": options.pop("refine", 0)}
    elif method != "":
        raise InputError("a Python KSP has its own stopping test, so it cannot be raced")
    if is_cycle := options.get("pc_python_type") == CYCLE_PC:
        options = unwrap(options, "pc")
    if is_cycle or method == NORMAL_KSP:
        options.pop("raised_row", None)
        return SolverSpec.model_validate(keys | {"options": options, "built_in": tuple(options)})
    return SolverSpec.model_validate(keys | {"options": options, "firedrake": firedrake, "as_given": True})


def current_solver(problem: ProblemSpec) -> SolverSpec | None:
    """Return the recorded program's own solver, if it can run without that program."""
    if not (recorded := problem.recording()):
        return None
    options = recorded.options
    known = (*ALGEBRAIC_PCS, "fieldsplit") if problem.has_fields() else ALGEBRAIC_PCS
    if options.get("pc_type") not in known or {"python", "mg"} & set(options.values()):
        return None
    own = {name: value for name, value in options.items() if name not in READ_BY_FIREDRAKE}
    spec = from_dictionary(own, firedrake=False).spec.without_viewers()
    nearby = "nearby" in (problem.provides() or ())
    return spec.model_copy(update={"nearby": nearby, "built_in": tuple(own), "shows": recorded.settings})


def _setting(value: object) -> str:
    """Return a value as text that is the same in each run."""
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, types.CodeType):
        return repr([value.co_code, value.co_names, *map(_setting, value.co_consts)])
    if inspect.isfunction(value):
        return _setting(value.__code__)
    return re.sub(r" at 0x[0-9a-f]+", "", repr(value))


def _settings(solver: Solver) -> dict[str, str]:
    """Return the attributes that are named as the constructor's arguments are. Others hold a run's state."""
    arguments = inspect.signature(type(solver).__init__).parameters
    attributes = getattr(solver, "__dict__", {})
    return {name: _setting(value) for name, value in attributes.items() if name.lstrip("_") in arguments}


def from_object(solver: Solver) -> GivenSolver:
    kind = type(solver)
    try:
        content = file_fingerprint(Path(inspect.getfile(kind)))
    except (InputError, OSError, TypeError):  # A class from a notebook has no file.
        members = (item for base in kind.__mro__[: kind.__mro__.index(Solver)] for item in vars(base).items())
        content = fingerprint([[name, _setting(value)] for name, value in members if name != "_abc_impl"])
    if settings := _settings(solver):
        content = fingerprint([content, settings])
    spec = SolverSpec(method="python", python=f"{kind.__module__}:{kind.__qualname__}", content=content)
    return GivenSolver(spec, {"python": solver}, [])

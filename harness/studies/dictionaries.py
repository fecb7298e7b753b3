"""A Firedrake `solver_parameters` dictionary as a solver's spec."""

from collections.abc import Iterator, Mapping
from numbers import Number
from typing import NamedTuple

from harness.errors import InputError
from harness.studies.firedrake_options import OBJECT
from harness.studies.solver_specs import STOPPING_TEST, SolverSpec

_PLUGIN = "normal_"


class Entered(NamedTuple):
    """`objects` are the values that are not text, and `dropped` the options that the race sets for all."""

    spec: SolverSpec
    objects: dict[str, object]
    dropped: list[str]


def _flattened(table: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in table.items():
        name = prefix + str(key).strip().lstrip("-").lower()
        if isinstance(value, Mapping):
            yield from _flattened(value, name and name.removesuffix("_") + "_")
        else:
            yield name, value


def from_dictionary(parameters: Mapping[str, object], firedrake: bool) -> Entered:
    """With `firedrake`, its own solver is to run the options. Those of `solver_parameters` stay ours."""
    options, objects, dropped = dict[str, object](), dict[str, object](), list[str]()
    for name, value in _flattened(parameters):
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
    if options.get("pc_python_type") == "normalbench.CyclePC":
        del options["pc_python_type"]
        own = {name.removeprefix("cycle_"): value for name, value in options.items() if name != "pc_type"}
        return Entered(SolverSpec.model_validate({"options": own, "built_in": tuple(own)}), {}, dropped)
    if options.get("ksp_type") != "python":
        return Entered(
            SolverSpec.model_validate({"options": options, "firedrake": firedrake}), objects, dropped
        )
    if options.get("ksp_python_type") != "normalbench.NormalKSP":
        raise InputError("a Python KSP has its own stopping test, so it cannot be raced")
    own = {name.removeprefix(_PLUGIN): value for name, value in options.items() if name.startswith(_PLUGIN)}
    keys = {key: own.pop(key) for key in ("method", "riesz", "g", "refine", "nearby") if key in own}
    return Entered(SolverSpec.model_validate(keys | {"options": own, "built_in": tuple(own)}), {}, dropped)

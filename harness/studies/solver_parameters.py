"""Between a solver's spec and the `solver_parameters` of a Firedrake `solve`, in both directions."""

import inspect
from collections.abc import Iterator, Mapping
from numbers import Number
from pathlib import Path
from typing import NamedTuple

from harness.errors import InputError, choose
from harness.files import file_fingerprint
from harness.interface import Solver
from harness.studies.solver_specs import METHOD_KEYS, OBJECT, STOPPING_TEST, SolverSpec
from harness.studies.study import catalogue, load_study


def parameters_of(spec: SolverSpec) -> dict[str, str]:
    if spec.python:
        raise InputError(f"{spec.python} is a Python class, so it has no PETSc options")
    if spec.method == "ksp" and spec.is_geometric():
        names = {name: name if name.startswith("ksp_") else f"cycle_{name}" for name in spec.options}
        plugin = {"pc_type": "python", "pc_python_type": "normalbench.CyclePC"}
        return plugin | {names[name]: value for name, value in spec.options.items()}
    if spec.method == "ksp":
        return spec.petsc_options()
    own = {key: str(value) for key in METHOD_KEYS if (value := getattr(spec, key))} | spec.petsc_options()
    plugin = {"ksp_type": "python", "ksp_python_type": "normalbench.NormalKSP", "pc_type": "none"}
    return plugin | {f"normal_{name}": value for name, value in own.items()}


def solver_parameters(name: str, study: str | None = None) -> dict[str, str]:
    """Return a named solver as the `solver_parameters` of your own Firedrake `solve`.

    Parameters
    ----------
    name
        A built-in solver, as `normalbench list` shows it, or one that `study` defines.
    study
        The path of a study file, or the name of a built-in study.

    Returns
    -------
    dict
        PETSc options without their leading dashes. They have no tolerances, so add your own.

    Raises
    ------
    InputError
        If the name is unknown, or options alone cannot describe the solver.

    Examples
    --------
    >>> import normalbench
    >>> parameters = normalbench.solver_parameters("fgmres-air") | {"ksp_rtol": 1e-8}
    >>> parameters["pc_type"]
    'hypre'
    """
    solvers = (load_study(study) if study else catalogue()).solvers
    spec = solvers[choose("solver", name, solvers)]
    if spec.nearby and spec.method == "ksp":
        raise InputError(
            f"{name} builds its preconditioner from another form, which `solve` takes as Jp. Give that, "
            "with the parameters of the solver that it is based on."
        )
    return {"mat_type": "aij", **parameters_of(spec)}


_PLUGIN = "normal_"


class GivenSolver(NamedTuple):
    """A solver that a program gave to `race`.

    `objects` are the values that are not text, and `dropped` the options that the race sets for all.
    """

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


def from_dictionary(parameters: Mapping[str, object], firedrake: bool) -> GivenSolver:
    """With `firedrake`, its own solver is to run the options. Those of `solver_parameters` stay ours."""
    options = dict[str, object]()
    objects = dict[str, object]()
    dropped = list[str]()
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
        return GivenSolver(SolverSpec.model_validate({"options": own, "built_in": tuple(own)}), {}, dropped)
    if options.get("ksp_type") != "python":
        return GivenSolver(
            SolverSpec.model_validate({"options": options, "firedrake": firedrake}), objects, dropped
        )
    if options.get("ksp_python_type") != "normalbench.NormalKSP":
        raise InputError("a Python KSP has its own stopping test, so it cannot be raced")
    own = {name.removeprefix(_PLUGIN): value for name, value in options.items() if name.startswith(_PLUGIN)}
    keys = {key: own.pop(key) for key in METHOD_KEYS if key in own}
    return GivenSolver(
        SolverSpec.model_validate(keys | {"options": own, "built_in": tuple(own)}), {}, dropped
    )


def from_object(solver: Solver) -> GivenSolver:
    kind = type(solver)
    try:
        content = file_fingerprint(Path(inspect.getfile(kind)))
    except (InputError, OSError, TypeError):  # A class from a notebook has no file.
        content = ""
    spec = SolverSpec(method="python", python=f"{kind.__module__}:{kind.__qualname__}", content=content)
    return GivenSolver(spec, {"python": solver}, [])

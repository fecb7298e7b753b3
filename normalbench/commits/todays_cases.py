"""The cases of today's study, and the parameters by which asv knows them at every commit."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from harness.base.errors import InputError
from harness.studies.cases import Case
from harness.studies.definitions import names_python_file
from harness.studies.expand import expand, find_problems, find_solver
from harness.studies.grids import Grid, SweepGrid
from harness.studies.solver_arguments import names_of
from harness.studies.study import Study, catalogue, load_study, located
from normalbench.commits.requests import Parameters, Target


class Piece(NamedTuple):
    """A grid with one problem and one solver, and today's cases of it with their parameters."""

    grid: Grid
    cases: list[Case]
    names: list[Parameters]

    @property
    def solver_axis(self) -> str:
        return _solver_axis(self.grid)


def _solver_axis(grid: Grid) -> str:
    return "solver" if grid.KIND == "solves" else "preconditioner"


def case_label(case: Case, swept: Iterable[str] = ()) -> str:
    """Return all that sets a case apart, besides its solver. asv's histories are filed under this text.

    An argument that is not `swept` is part of the solver, so a change of it shows in that solver's history.
    """
    test = {} if case.is_spectrum else case.test.tolerances()
    values = {"mesh": case.mesh, "nu": case.nu, "rtol": test.get("rtol"), "ranks": case.ranks}
    given = {**{name: value for name, value in values.items() if value}, **case.problem_spec.parameters}
    given |= {name: case.arguments[name] for name in swept}
    words = [f"{name}={value if isinstance(value, str) else f'{value:.6g}'}" for name, value in given.items()]
    words += [f"atol={test['atol']:g}"] if "atol" in test else []
    words += [f"delta={case.delta}"] if case.delta not in ("supg", "none") else []
    words += ["unstabilised"] if case.delta == "none" and case.problem_spec.kind in ("box", "gallery") else []
    words += [] if case.streamline else ["streamline=no"]
    return " ".join([case.problem, *words])


def _parameters(case: Case, solver: str, swept: Iterable[str], root: Path, target: Target) -> Parameters:
    """`solver` is the grid's own word for it."""
    if target.parameters == ["case"]:
        riesz = case.solver_spec.riesz
        return case.solver + (f" (T {riesz})" if riesz else ""), case_label(case, swept)
    name = os.path.relpath(solver, root) if Path(solver).is_absolute() else case.solver
    return name, *(getattr(case, key) for key in target.parameters)


def _changed(grid: Grid, root: Path, changes: dict[str, list[str]]) -> Grid:
    """A file that a change names is relative to the repository, and not to the study."""

    def from_root(key: str, word: str) -> str:
        is_path = names_python_file(word) or (key == "problem" and (root / word).exists())
        return str(root / word) if is_path else word

    keys = changes.keys() & type(grid).model_fields
    with located("the variables NORMALBENCH_ASV_*"):
        given = type(grid).model_validate(
            {key: [from_root(key, word) for word in changes[key]] for key in keys}
        )
    return grid.model_copy(update={key: getattr(given, key) for key in keys})


def todays_study(root: Path, target: Target) -> Study:
    """With no study file, it is one sweep."""
    if not target.study:
        study = replace(catalogue(), grids=(SweepGrid(),))
    elif (root / target.study).is_file() or not target.is_normalbench:
        study = load_study(str(root / target.study))
    else:
        study = load_study(target.study)
    return replace(study, grids=tuple(_changed(grid, root, target.changes) for grid in study.grids))


def _pieces(today: Study, root: Path, target: Target) -> Iterator[Piece]:
    """Their axes and tolerances are spelled out, so that the defaults of a commit cannot change them."""
    for grid, name in ((each, name) for each in today.grids for name in each.problem):
        spec = next(iter(find_problems(today, name, {}, []).values()))
        axes: dict[str, Any] = {axis: grid.axis(axis, spec) for axis in ("mesh", "nu", "delta")}
        axes |= {
            "problem": (name,),
            "param": {key: own for key, own in grid.param.items() if spec.has_parameter(key)},
        }
        axes |= grid.tolerances(spec) if isinstance(grid, SweepGrid) else {}
        for solver in grid.axis(_solver_axis(grid), spec):
            own = grid.model_copy(update=axes | {_solver_axis(grid): (solver,)})
            if grid.argument:
                known = names_of(
                    find_solver("solver", solver, today.solvers | today.preconditioners, today.folder)[1]
                )
                own = own.model_copy(
                    update={"argument": {k: v for k, v in grid.argument.items() if k in known}}
                )
            cases = expand(replace(today, grids=(own,)))
            yield Piece(own, cases, [_parameters(case, solver, own.argument, root, target) for case in cases])


def pieces(today: Study, root: Path, target: Target) -> list[Piece]:
    if any(case.picked for case in expand(today)):
        raise InputError(
            "asv needs the same solvers at every commit, so it cannot track `auto`. Name them in the study."
        )
    found, labels = list(_pieces(today, root, target)), dict[tuple[str, Parameters], str]()
    for case, name in (pair for piece in found for pair in zip(piece.cases, piece.names, strict=True)):
        if (other := labels.setdefault((case.kind, name), case_label(case))) != case_label(case):
            raise InputError(f"asv would know both {other} and {case_label(case)} as {name}")
    return found

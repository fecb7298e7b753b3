"""Today's cases of a user's study, each with the problem and the solver that a commit has for it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from harness.base.errors import InputError
from harness.studies.cases import Case
from harness.studies.definitions import locate, names_python_file
from harness.studies.expand import expand, find_problems
from harness.studies.problem_specs import MADE_UP, MatrixProblem
from harness.studies.solver_code import references_of
from harness.studies.study import catalogue, extended, parse_study
from harness.user.modules import module_files
from normalbench.commits.checkout import Checkout
from normalbench.commits.isolation import python_path
from normalbench.commits.requests import LackingError, Parameters
from normalbench.commits.todays_cases import Piece

_SECTIONS = ("problems", "solvers", "preconditioners")


def _names(path: Path, word: str) -> bool:
    """Say whether a file may define a name. One that is broken still has it, and so is a failure."""
    text = path.read_text(errors="replace")
    return bool(re.search(rf"\b{re.escape(word)}\b|import \*|__getattr__", text, re.IGNORECASE))


class CommitStudy:
    """The definitions are those of the commit's own study file. Before it had one, they are today's."""

    def __init__(self, path: Path, checkout: Checkout) -> None:
        self._folder = path.parent
        self._checkout = checkout
        self._faults: dict[str, Exception] = {}
        own, today = checkout.place(path), parse_study(path)
        document = parse_study(own) if own.is_file() else today
        self._study = replace(catalogue(), file=own)
        for section in _SECTIONS:
            for name in today.get(section, {}):
                self._faults[name.casefold()] = LackingError(f"the commit's study does not define {name}")
            for name, table in document.get(section, {}).items():
                try:
                    self._study = extended(self._study, own, {section: {name: self._placed(table)}})
                    self._faults.pop(name.casefold(), None)
                except (InputError, LackingError) as error:
                    self._faults[name.casefold()] = error

    def _file(self, text: str) -> str:
        """Return a file's name, or `file.py:name`, as it is in the commit."""
        file, _, attribute = text.rpartition(":") if names_python_file(text) else (text, "", "")
        path = self._checkout.place(locate(file or text, self._folder))
        if not (path.exists() or any(path.parent.glob(f"{path.name}.00000*"))):
            raise LackingError(f"the commit has no file {file}")
        if attribute and not _names(path, attribute.strip()):
            raise LackingError(f"the commit's {file} has no {attribute}")
        return f"{path}:{attribute}" if attribute else str(path)

    def _require(self, name: object) -> None:
        if fault := self._faults.get(str(name).strip().casefold()):
            raise fault

    def _placed(self, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        placed = dict(table)
        for name, value in ((name, value) for name, value in table.items() if isinstance(value, str)):
            if name in ("base", "p"):
                self._require(value)
            elif name == "python" and not names_python_file(value):
                self._require_module(value, [])
            elif name == "python" or (
                "matrix" in table and name in MatrixProblem.FILES and value not in MADE_UP
            ):
                placed[name] = self._file(value)
        if "matrix" in table and isinstance(forms := table.get("forms"), dict):
            placed["forms"] = {name: self._file(str(file)) for name, file in forms.items()}
        return placed

    def _require_module(self, reference: str, beside: Sequence[Path]) -> None:
        """A module that the working tree has must come from the commit, even if another copy is installed."""
        root, tree = self._checkout
        name, folders = reference.replace(":", "."), [*python_path(self._checkout, self._folder), *beside]
        todays = [root / each.relative_to(tree) for each in folders if each.is_relative_to(tree)]
        expected, found = (module_files(name, each, only_there=True) for each in (todays, folders))
        if expected and not (found and _names(found[-1], name.rpartition(".")[2])):
            raise LackingError(f"the commit has no {reference}")

    def cases(self, piece: Piece) -> dict[Parameters, Case]:
        """Raise LackingError for a piece that is to be skipped, and InputError for one that is broken."""
        axis, changes = piece.solver_axis, {}
        known: dict[str, Any] = {
            "problem": self._study.problems,
            axis: self._study.solvers | self._study.preconditioners,
        }
        for name in known:
            (text,) = getattr(piece.grid, name)
            self._require(text)
            is_named = text.strip().casefold() in {*map(str.casefold, known[name]), "current"}
            changes[name] = (text if is_named else self._file(text),)
        grid = piece.grid.model_copy(update=changes)
        spec = next(iter(find_problems(self._study, grid.problem[0], {}, []).values()))
        file = Path(spec.file) if hasattr(spec, "file") else None
        for parameter in grid.param:
            if not spec.has_parameter(parameter) or (
                file and not re.search(rf"\b{parameter}\b|\*\*\w+\)", file.read_text(errors="replace"), re.I)
            ):
                raise LackingError(f"the commit's problem has no parameter {parameter}")
        found = expand(replace(self._study, grids=(grid,)))
        for reference in references_of(found[0].solver_spec):
            if not names_python_file(reference):
                self._require_module(reference, [file.parent] if file else [])
        names = list(zip(piece.cases, piece.names, strict=True))
        return {
            name: case
            for problem in dict.fromkeys(case.problem for case in piece.cases)
            for name, case in zip(
                [name for today, name in names if today.problem == problem],
                [case for case in found if case.problem == problem],
                strict=False,
            )
        }

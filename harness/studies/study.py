"""Loading a study file on top of the built-in problems and solvers."""

import functools
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from harness.base.errors import InputError, choose
from harness.base.files import decode, read_bytes
from harness.studies.definitions import define_problem, define_solver
from harness.studies.exhibits import PlotSpec, TableSpec
from harness.studies.grids import Grid, SpectraGrid, SweepGrid
from harness.studies.problem_specs import ProblemSpec
from harness.studies.solver_specs import SolverSpec
from harness.studies.spaces import Space, define_space
from harness.studies.values import canonical_keys, first_fault

E = TypeVar("E", TableSpec, PlotSpec)
MAX_FILE_BYTES = 1 << 20
_HERE = Path(__file__).parent
_TOP_KEYS = dict.fromkeys(
    ["description", "problems", "solvers", "preconditioners", "spaces", "sweep", "spectra", "table", "plot"]
)


@dataclass(frozen=True)
class Study:
    """Named problems and solvers, and the grids to run. `file` is where they came from.

    `notices` tells of each built-in name that the file has taken for a definition of its own.
    """

    description: str = ""
    problems: dict[str, ProblemSpec] = field(default_factory=dict)
    solvers: dict[str, SolverSpec] = field(default_factory=dict)
    preconditioners: dict[str, SolverSpec] = field(default_factory=dict)
    grids: tuple[Grid, ...] = ()
    file: Path | None = None
    notices: tuple[str, ...] = ()
    spaces: dict[str, Space] = field(default_factory=dict)
    tables: tuple[TableSpec, ...] = ()
    plots: tuple[PlotSpec, ...] = ()

    @property
    def folder(self) -> Path:
        """Return what the study's paths are relative to."""
        return self.file.parent if self.file else Path()


@contextmanager
def located(*places: object) -> Iterator[None]:
    """Prefix an input error with the file and key that it arose in."""
    where = [str(place) for place in places if place]
    try:
        yield
    except ValidationError as error:
        raise InputError(": ".join([*where, *filter(None, first_fault(error))])) from None
    except InputError as error:
        raise InputError(": ".join([*where, str(error)])) from None


def parse_study(path: Path) -> dict[str, Any]:
    data = read_bytes(path, MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: a study file may hold at most {MAX_FILE_BYTES:,} bytes")
    text = decode(data, path)
    for number, line in enumerate(text.split("\n"), 1):
        # TOML reads [0,5] as two whole numbers, and 1,25e-3 as 1 and 0.025.
        code = re.sub(r"\"[^\"]*\"|'[^']*'|#.*", "", line)
        if found := re.search(r"(?<![\w.+-])\d+,\d+[eE]-\d+|(?<![\w.])0,\d{2,}(?![\d.])", code):
            raise InputError(
                f"{path}: line {number}: {code.partition('=')[0].strip()}: {found[0]} may be a decimal "
                "comma. Write decimals with a point, and put a space after a list's commas."
            )
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: the tables or lists are nested too deeply") from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        hint = ". Write decimals with a point." if re.search(r"=\s*-?\d+,\d", line) else ""
        raise InputError(
            f"{path}: not valid TOML: {error}" + (f": {line:.80}" if line else "") + hint
        ) from None


def _tables(section: object, taken: set[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    if not isinstance(section, dict) or not all(isinstance(table, dict) for table in section.values()):
        raise InputError("must hold one table for each name")
    for name, table in section.items():
        if not name.strip() or not name.isprintable() or len(name) > 100:
            raise InputError(f"{name!r:.60} must be 1 to 100 printable characters")
        if name.strip().casefold() in taken:
            raise InputError(f"the name {name!r} is taken. Choose another.")
        taken.add(name.strip().casefold())
        yield name.strip(), table


def _displace(name: str, *namespaces: dict[str, Any]) -> list[str]:
    """Let a study's own name win, so that no later built-in one can break a file. Return the notice."""
    removed = [names.pop(name.casefold(), None) for names in namespaces]
    return [f"this study's own {name!r} is used, not the built-in one of that name"] * any(removed)


def _exhibits(document: dict[str, Any], key: str, model: type[E]) -> tuple[E, ...]:
    """Return the tables or the figures. One with no name is numbered."""
    found: dict[str, E] = {}
    entries = document.get(key, [])
    for number, entry in enumerate(entries if isinstance(entries, list) else [entries], 1):
        with located(f"{key} {number}"):
            spec = model.model_validate(entry)
            if (name := spec.name or f"{key}-{number}").casefold() in found:
                raise InputError(f"the name {name!r} is taken. Choose another.")
        found[name.casefold()] = spec.model_copy(update={"name": name})
    return tuple(found.values())


def extended(base: Study, path: Path, document: dict[str, Any]) -> Study:
    problems = dict(base.problems)
    solvers = dict(base.solvers)
    preconditioners = dict(base.preconditioners)
    spaces, grids = dict(base.spaces), list[Grid]()
    notices: list[str] = []
    with located(path):
        document = canonical_keys(document, _TOP_KEYS)
        if not set(document) - {"description"}:
            raise InputError("the study is empty. It needs a [[sweep]] or [[spectra]] table.")
        with located("problems"):
            for name, table in _tables(document.get("problems", {}), {"all"}):
                with located(name):
                    problem = define_problem(table, problems, path.parent)
                notices += _displace(name, problems)
                problems[name] = problem
        taken = {"all"}
        for key, defined in (("solvers", solvers), ("preconditioners", preconditioners)):
            with located(key):
                for name, table in _tables(document.get(key, {}), taken):
                    with located(name):
                        spec = define_solver(table, solvers | preconditioners, path.parent)
                    notices += _displace(name, solvers, preconditioners)
                    defined[name] = spec
        with located("spaces"):
            for name, table in _tables(document.get("spaces", {}), set()):
                with located(name):
                    space = define_space(table, spaces, solvers)
                spaces.pop(name.casefold(), None)
                spaces[name] = space
        for key, model in (("sweep", SweepGrid), ("spectra", SpectraGrid)):
            tables = document.get(key, [])
            for table in tables if isinstance(tables, list) else [tables]:
                with located(key):
                    grids.append(model.model_validate(table))
        exhibits = _exhibits(document, "table", TableSpec), _exhibits(document, "plot", PlotSpec)
    description = str(document.get("description", ""))
    return Study(
        description, problems, solvers, preconditioners, tuple(grids), path, tuple(notices), spaces, *exhibits
    )


def _built_in(specs: dict[str, SolverSpec]) -> dict[str, SolverSpec]:
    return {
        name: spec.model_copy(update={"built_in": tuple(spec.options | spec.one_rank)})
        for name, spec in specs.items()
    }


def _catalogue_files() -> list[Path]:
    """Return the built-in tables. Those of a module of the gallery or the solvers lie beside it."""
    beside = (
        path
        for folder in ("problems/fem/gallery", "solvers")
        for path in (_HERE.parent / folder).rglob("*.toml")
    )
    own = (_HERE / name for name in ("problems.toml", "solvers.toml", "classical.toml", "least_squares.toml"))
    return [*own, *sorted(beside), _HERE / "spaces.toml"]


@functools.cache
def catalogue() -> Study:
    """Return the built-in problems and solvers."""
    study = Study()
    for path in _catalogue_files():
        study = extended(study, path, tomllib.loads(path.read_text(encoding="utf-8")))
    return Study(
        "", study.problems, _built_in(study.solvers), _built_in(study.preconditioners), spaces=study.spaces
    )


def builtin_studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted((_HERE / "builtin").glob("*.toml"))}


def load_study(name: str) -> Study:
    """Load a built-in study by name, or a study file by path."""
    builtin, path = builtin_studies(), Path(name)
    if name.casefold() in builtin or not (path.suffix or path.is_file() or len(path.parts) > 1):
        path = builtin[choose("study", name, builtin)]
    return extended(catalogue(), path, parse_study(path))

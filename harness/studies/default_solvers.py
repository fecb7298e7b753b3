"""The default solvers, for a race in which the user names none: which built-in solvers suit which systems."""

import functools
import importlib.util
import tomllib
from collections.abc import Collection, Iterable
from pathlib import Path

from harness.base.errors import choose
from harness.studies.problem_specs import AUTO

# What is found of a system. harness/problems/systems/structure.py defines each.
_OF_THE_SYSTEM = (
    *(
        "symmetric",
        "definite",
        "positive-diagonal",
        "zero-diagonal",
        "saddle-point",
        "two-fields",
        "singular",
    ),
    *("blocks", "block-size", "hidden-blocks", "near-null-space", "badly-scaled", "surrogate", "one-rank"),
    *("recorded", "changing", "repeated", "weighted", "nearby", "transpose"),
)
# A system is of one of these kinds, or else it is a square matrix.
_KINDS = ("tall", "operator", "tall-operator")
PETSC_PACKAGES = ("umfpack", "superlu_dist")
_MODULES = ("pyamg", "pypardiso")


def condition(text: object) -> str:
    """Return a trait's name, perhaps after "not", as it is spelled here."""
    negation = "not " if str(text).startswith("not ") else ""
    known = (*_OF_THE_SYSTEM, *PETSC_PACKAGES, *_MODULES)
    return negation + choose("trait", str(text).removeprefix(negation), known)


@functools.cache
def _by_kind() -> dict[str, dict[str, list[str]]]:
    tables = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    return {
        kind: {name: list(map(condition, conditions)) for name, conditions in table.items()}
        for kind, table in tables.items()
    }


def candidates(kind: str | None = None) -> list[str]:
    """Return the solvers that suit some system of this kind, or of any."""
    tables = [_by_kind()[kind]] if kind else _by_kind().values()
    return list(dict.fromkeys(name for table in tables for name in table))


def holds(conditions: Iterable[str], traits: Collection[str]) -> bool:
    """Say whether a system with these traits meets them all, with the Python packages that are here now."""

    def has(trait: str) -> bool:
        return importlib.util.find_spec(trait) is not None if trait in _MODULES else trait in traits

    return all(has(text.removeprefix("not ")) != text.startswith("not ") for text in conditions)


def _table_for(traits: Collection[str]) -> dict[str, list[str]]:
    return _by_kind()[next((kind for kind in _KINDS if kind in traits), "square")]


def meets_its_conditions(solver: str, traits: Collection[str]) -> bool:
    """A solver that is no candidate for this kind of system has no conditions."""
    return holds(_table_for(traits).get(solver, ()), traits)


def suits(solver: str, traits: Collection[str]) -> bool:
    """Say whether a solver is a default one for a system with these traits."""
    return solver in _table_for(traits) and meets_its_conditions(solver, traits)


def with_candidates(names: Iterable[str], kind: str | None = None) -> dict[str, bool]:
    """Replace `auto` by the candidates. Return each name with whether it is ours to pick."""
    given = list(names)
    named = {name: False for name in given if name.strip().casefold() != AUTO}
    spelled = {name.strip().casefold() for name in named}
    picked = {name: True for name in candidates(kind) if name not in spelled}
    return named | (picked if len(named) < len(set(given)) else {})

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
    *("recorded", "changing", "repeated"),
)
PETSC_PACKAGES = ("umfpack", "superlu_dist")
_MODULES = ("pyamg", "pypardiso")


def condition(text: object) -> str:
    """Return a trait's name, perhaps after "not", as it is spelled here."""
    negation = "not " if str(text).startswith("not ") else ""
    known = (*_OF_THE_SYSTEM, *PETSC_PACKAGES, *_MODULES)
    return negation + choose("trait", str(text).removeprefix(negation), known)


@functools.cache
def field() -> dict[str, list[str]]:
    """Return the candidates, each with its conditions."""
    table = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    return {name: list(map(condition, conditions)) for name, conditions in table.items()}


def holds(conditions: Iterable[str], traits: Collection[str]) -> bool:
    """Say whether a system with these traits meets them all, with the Python packages that are here now."""

    def has(trait: str) -> bool:
        return importlib.util.find_spec(trait) is not None if trait in _MODULES else trait in traits

    return all(has(text.removeprefix("not ")) != text.startswith("not ") for text in conditions)


def suits(solver: str, traits: Collection[str]) -> bool:
    """Say whether a solver suits a system. One that is no candidate has no conditions."""
    return holds(field().get(solver, ()), traits)


def with_candidates(names: Iterable[str]) -> dict[str, bool]:
    """Replace `auto` by the candidates. Return each name with whether it is ours to pick."""
    given = list(names)
    named = {name: False for name in given if name.strip().casefold() != AUTO}
    spelled = {name.strip().casefold() for name in named}
    picked = {name: True for name in field() if name not in spelled}
    return named | (picked if len(named) < len(set(given)) else {})

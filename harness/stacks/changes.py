"""What differs between the records of one case on two stacks."""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress

from packaging.version import Version

from harness.store.provenance import BUILD, Provenance
from harness.store.records import Record

_TITLES = {"petsc": "PETSc", "hypre": "hypre", "mumps": "MUMPS", "suitesparse": "SuiteSparse", "mpi": "MPI"}
_TITLES |= {"blas": "BLAS", "firedrake": "Firedrake", "python": "Python", "numpy": "NumPy", "scipy": "SciPy"}


def _age(record: Record) -> tuple[Version, str]:
    return Version(record.provenance.versions["petsc"]), record.provenance.stack


def neighbours(records: Iterable[Record]) -> list[tuple[Record, Record]]:
    """Pair the records of one case: each stack's with that of the next newer PETSc."""
    return list(itertools.pairwise(sorted(records, key=_age)))


def stack_pairs(records: Sequence[Record]) -> dict[tuple[str, str], list[tuple[Record, Record]]]:
    """Return the latest records of each case on neighbouring stacks, by the names of the two."""
    cases: dict[object, dict[str, Record]] = {}
    for record in sorted((each for each in records if each.provenance.stack), key=lambda each: each.started):
        case = record.case
        same = (
            case.kind,
            case.race_id(),
            case.solver,
            case.solver_spec.solver_id(),
            record.provenance.machine_id(),
        )
        cases.setdefault(same, {})[record.provenance.stack] = record
    found: dict[tuple[str, str], list[tuple[Record, Record]]] = {}
    for old, new in (pair for own in cases.values() for pair in neighbours(own.values())):
        found.setdefault((old.provenance.stack, new.provenance.stack), []).append((old, new))
    return found


def changed_versions(old: Provenance, new: Provenance) -> dict[str, tuple[str, str]]:
    pairs = {title: (old.versions.get(name), new.versions.get(name)) for name, title in _TITLES.items()}
    found = {
        title: (a, b) for title, (a, b) in pairs.items() if a and b and a != b and "unknown" not in (a, b)
    }
    builds = old.versions.get(BUILD), new.versions.get(BUILD)
    if not found and builds[0] and builds[1] and builds[0] != builds[1]:
        found["PETSc's build"] = builds[0], builds[1]
    return found


def _is_same(first: str, second: str) -> bool:
    with suppress(ValueError):
        return float(first) == float(second)
    return first.casefold() == second.casefold()


def renamed_settings(old: Record, new: Record) -> dict[str, str]:
    """Return the old name of each option that has only gained or lost a prefix, by its new name."""
    gone, come = old.settings.keys() - new.settings.keys(), new.settings.keys() - old.settings.keys()
    matches = {
        name: [each for each in gone if name.endswith(f"_{each}") or each.endswith(f"_{name}")]
        for name in come
    }
    uses = Counter(each for own in matches.values() for each in own)
    return {name: own[0] for name, own in sorted(matches.items()) if len(own) == 1 and uses[own[0]] == 1}


def changed_settings(old: Record, new: Record) -> dict[str, tuple[str, str]]:
    """Return the options that both stacks know, and that PETSc resolved differently, by their new names."""
    names = {name: name for name in new.settings if name in old.settings} | renamed_settings(old, new)
    pairs = {name: (old.settings[earlier], new.settings[name]) for name, earlier in names.items()}
    return {name: pair for name, pair in pairs.items() if not _is_same(*pair)}

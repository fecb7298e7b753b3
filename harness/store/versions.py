"""The versions of a solver and of a problem that the user has edited between runs.

A record knows some hashes of each: of its definition, and of the files and variables that its code read. Two
meshes may read different files, so a new version begins only where a hash contradicts an earlier one.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from harness.base.files import fingerprint, once_for_each
from harness.base.wording import counted, listed
from harness.store.folder import Store
from harness.store.records import Record
from harness.studies.problem_specs import MatrixProblem, ProblemSpec, problem_identity

Hashes = dict[Any, str]


class Version(NamedTuple):
    """`number` counts a solver's pairs of its own version and its problem's, from 1 for the oldest."""

    number: int
    problem: int
    solver: int
    is_newest: bool


@once_for_each
def _without_parameters(spec: ProblemSpec) -> str:
    return fingerprint(problem_identity(spec) | {"parameters": None})


def _of_the_problem(record: Record) -> Hashes:
    """Systems that a program gave under one name, and files or recordings that share one, are no edits."""
    spec = record.case.problem_spec
    if spec.IS_GIVEN:
        return {}
    if not isinstance(spec, MatrixProblem):
        return {None: _without_parameters(spec), **record.inputs}
    is_recorded = spec.recorded or spec.parameters
    if not is_recorded and Path(record.case.problem).name != Path(spec.matrix).name:
        return {None: spec.content}
    paths = (getattr(spec, role) for role in spec.FILES if role not in ("rhs", "guess"))
    which = (*paths, *spec.forms.values(), spec.block_size, spec.drop_fixed_rows)
    return {which: spec.matrices_content, (which, spec.rhs, spec.guess, bool(spec.recorded)): spec.content}


def _of_the_solver(record: Record) -> Hashes:
    """A solver with no `definition` is known only as it was fitted to T, the ranks and perhaps its system."""
    case, spec = record.case, record.case.solver_spec
    if case.definition:
        return {None: case.definition, **record.solver_inputs}
    which = (
        case.problem,
        case.system_id(),
        case.ranks,
        spec.riesz,
        *case.arguments.items(),
        record.contents and record.contents.operators,
    )
    return {which: spec.solver_id(), **record.solver_inputs}


def _agree(first: Hashes, second: Hashes) -> bool:
    return all(second.get(name, value) == value for name, value in first.items())


def _numbers(
    records: Sequence[Record], part: str, hashes_of: Callable[[Record], Hashes]
) -> list[tuple[int, bool]]:
    """Return the last version that each record agrees with, and whether that is the newest.

    The records are in the order of time. Each commit that asv has measured stands by itself.
    """
    histories: dict[Hashable, list[Hashes]] = defaultdict(lambda: [{}])
    owners = [(getattr(record.case, part), record.provenance.tracked) for record in records]
    found = list(map(hashes_of, records))
    for owner, hashes in zip(owners, found, strict=True):
        history = histories[owner]
        history += [] if _agree(hashes, history[-1]) else [dict(history[-1])]
        history[-1].update(hashes)
    numbers = []
    for owner, hashes in zip(owners, found, strict=True):
        number = max(place for place, known in enumerate(histories[owner], 1) if _agree(hashes, known))
        numbers.append((number, number == len(histories[owner])))
    return numbers


def versions(records: Sequence[Record]) -> dict[int, Version]:
    """Return the version of each record, by its `id`."""
    records = sorted(records, key=lambda record: record.asked_again or record.started)
    problems, solvers = (
        _numbers(records, "problem", _of_the_problem),
        _numbers(records, "solver", _of_the_solver),
    )
    pairs: dict[str, set[tuple[int, int]]] = defaultdict(set)
    for record, (problem, _), (solver, _) in zip(records, problems, solvers, strict=True):
        pairs[record.case.solver].add((problem, solver))
    orders = {name: sorted(own, key=lambda pair: (sum(pair), pair)) for name, own in pairs.items()}
    return {
        id(record): Version(
            orders[record.case.solver].index((problem[0], solver[0])) + 1,
            problem[0],
            solver[0],
            problem[1] and solver[1],
        )
        for record, problem, solver in zip(records, problems, solvers, strict=True)
    }


def newest(records: Sequence[Record]) -> tuple[list[Record], str]:
    """Return those of each solver's and problem's newest version, and a sentence on any others."""
    found = versions(records)
    kept = [record for record in records if found[id(record)].is_newest]
    return kept, left_out([record for record in records if not found[id(record)].is_newest])


def left_out(older: Sequence[Record]) -> str:
    if not older:
        return ""
    names = listed(sorted({record.case.solver for record in older}))
    return (
        f"this leaves out {counted(len(older), 'record')} of {names} from before an edit of the solver or "
        "the problem. The column `version` tells them apart."
    )


def note_if_asked_again(records: Sequence[Record], store: Store) -> None:
    """Make a command's records the newest, if the user has undone an edit and so got older ones."""
    stored, keys = store.records(), {record.key for record in records}
    found, now = versions(stored), datetime.now(UTC).isoformat(timespec="milliseconds")
    for record in (each for each in stored if each.key in keys and not found[id(each)].is_newest):
        store.put(record.model_copy(update={"asked_again": now}))

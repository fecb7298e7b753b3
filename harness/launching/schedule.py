"""What is left of a job, given what the store has."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

from harness.base.files import fingerprint
from harness.launching.plan import Job, Plan, batches
from harness.launching.sharing import split_evenly
from harness.store.folder import Store
from harness.store.provenance import Provenance
from harness.store.records import Record, Solve, SystemHashes, record_key
from harness.store.validity import is_disturbed
from harness.studies.cases import Case
from harness.studies.default_solvers import suits
from harness.studies.solver_code import SolverCode, runs_user_code
from harness.user.variables import input_hashes


class Schedule(NamedTuple):
    """`by_group` has each group's batches, as places in the job. `resumed` has interrupted samples, and
    `settings` what PETSc resolved for them. The `skipped` solvers do not suit their system, as its stored
    records show.
    """

    keys: Sequence[str]
    by_group: list[list[list[int]]]
    reused: list[int]
    resumed: dict[int, Solve]
    skipped: list[int]
    settings: dict[int, dict[str, str]]


def _is_final(record: Record | None, timeout: float | None) -> bool:
    """A crash is retried. A timeout is retried only with more time."""
    if record is None or record.status == "error" or record.unfinished:
        return False
    return record.status != "timeout" or (timeout is not None and timeout <= (record.timeout_s or 0))


def _is_sound(batch: Sequence[Record | None]) -> bool:
    """Say whether a batch was raced whole, side by side and undisturbed."""
    timed = [record for record in batch if record and record.status == "converged" and record.solve]
    starts = {tuple(record.solve.rounds[:1]) for record in timed if record.solve}
    return None not in batch and len(starts) <= 1 and not any(map(is_disturbed, timed))


class _Freshness:
    """Says whether the user's files and variables are as they were when a record was made."""

    def __init__(self) -> None:
        self._hashes = functools.cache(input_hashes)
        self._solvers: dict[str, bool] = {}

    def holds_for(self, record: Record, case: Case) -> bool:
        if self._hashes(tuple(record.inputs), case.problem_spec.folder()) != record.inputs:
            return False
        if not runs_user_code(case.solver_spec):
            return True
        seen = fingerprint([case.problem, case.solver_spec.python, record.solver_id()])
        if seen not in self._solvers:
            self._solvers[seen] = SolverCode(case).is_unchanged(record.solver_inputs)
        return self._solvers[seen]


def _look_up(key: str, case: Case, store: Store, freshness: _Freshness) -> tuple[str, Record | None]:
    """Return a case's key and record.

    Only running the user's code tells which files it reads, so they cannot be hashed in the first key.
    Instead, each record of other contents passes the case on to a further key.
    """
    while (
        (record := store.get(case.kind, key))
        and record.status != "error"
        and not freshness.holds_for(record, case)
    ):
        key = fingerprint(key)
    return key, record


def schedule(
    job: Job, provenance: Provenance, store: Store, contents: SystemHashes | None = None
) -> Schedule:
    """Retries go last, so that a case that kills the job cannot block the rest.

    `contents` are those of a given system.
    """
    freshness = _Freshness()
    afresh, retakes = (job.afresh, job.retake) if isinstance(job, Plan) else (True, False)
    found = (
        _look_up(record_key(case, provenance.of(case), contents), case, store, freshness)
        for case in job.cases
    )
    keys, stored = zip(*found, strict=True)
    todo = Schedule(keys, [], [], {}, [], {})
    first = list[list[int]]()
    last = list[list[int]]()
    for whole in batches(job.cases):
        known = (record.matrix for place in whole if (record := stored[place]) and record.matrix)
        facts, batch = next(known, None), list[int]()
        for place in whole:
            unsuited = facts and job.cases[place].picked and not suits(job.cases[place].solver, facts.traits)
            (todo.skipped if unsuited else batch).append(place)
        retake = retakes and not _is_sound([stored[place] for place in batch])
        new, tried = list[int](), list[int]()
        for place in batch:
            record = stored[place]
            is_forced = record and record.case.may_not_fit and not job.cases[place].may_not_fit
            if afresh or is_forced or (retake and record and record.status in ("converged", "stopped")):
                new.append(place)
            elif _is_final(record, job.timeout):
                todo.reused.append(place)
            elif record and record.unfinished and record.solve:
                todo.resumed[place] = record.solve
                todo.settings[place] = record.settings
                new.append(place)
            else:
                (tried if record or store.started(keys[place]) else new).append(place)
        first += [new] if new else []
        last += [tried] if tried else []
    if job.groups == 1:
        return todo._replace(by_group=[first + last])
    # Groups share the machine, so their times are not compared, and their cases need not stay together.
    places = [place for batch in first + last for place in batch]
    late = {place for batch in last for place in batch}
    split = split_evenly([[job.cases[place]] for place in places], job.groups)
    shares = [sorted((places[index] for index in share), key=late.__contains__) for share in split]
    return todo._replace(by_group=[[[place] for place in share] for share in shares])

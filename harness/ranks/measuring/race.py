"""Timing the solvers of one matrix in turns, so that the machine's drift falls on all of them alike."""

import secrets
from collections.abc import Sequence
from functools import partial
from weakref import WeakKeyDictionary

from harness.launching.sampling import orders, wanting_more
from harness.ranks.measuring.bench import Bench, Entry
from harness.ranks.measuring.entrant import Entrant
from harness.ranks.measuring.facts import matrix_facts
from harness.ranks.measuring.reference import Reference, find_reference
from harness.ranks.measuring.tolerance import with_a_meaningful_test
from harness.ranks.parallel import memory
from harness.ranks.problems.system import System
from harness.store.cautions import is_inaccurate
from harness.store.evidence import MatrixFacts

_studied: WeakKeyDictionary[System, tuple[Reference | None, MatrixFacts]] = WeakKeyDictionary()


def _study(system: System) -> tuple[Reference | None, MatrixFacts]:
    if system not in _studied:
        reference = find_reference(system)
        _studied[system] = reference, matrix_facts(system, reference)
    return _studied[system]


def _enter(entry: Entry, bench: Bench, round_: int) -> Entrant | None:
    """Return the solver with its first sample taken, or None if it has crashed."""

    def qualify(system: System, reference: Reference | None, facts: MatrixFacts) -> Entrant:
        entry.record.matrix = facts
        entry.record = with_a_meaningful_test(entry.record, system.b.norm(), reference)
        if not reference and system.b.norm():
            entry.record.notes.append(
                "no tight solution was found, so errors are unknown. A may be singular."
            )
        memory.release(bench.comm)
        memory.reset_peak()
        entrant = Entrant(entry, system, bench)
        entrant.qualify(round_, reference)
        return entrant

    if not (system := bench.turn(entry, partial(bench.system, entry))):
        return None
    known = bench.turn(entry, partial(_study, system), charged=False)
    return bench.turn(entry, partial(qualify, system, *known)) if known else None


def _going_on(entrants: Sequence[Entrant], bench: Bench) -> list[Entrant]:
    """Finish those that have their samples. One whose solution is wrong cannot put a rival out."""
    more = []
    for wrong in (False, True):
        field = [e for e in entrants if not e.entry.done and is_inaccurate(e.entry.record) == wrong]
        for entrant, wanted in zip(
            field, wanting_more([e.tally() for e in field]) if field else [], strict=True
        ):
            if wanted:
                more.append(entrant)
            else:
                bench.finish(entrant.entry)
    return more


def _has_all(entry: Entry) -> bool:
    case, solve = entry.record.case, entry.record.solve
    return entry.record.status != "converged" or bool(
        solve and not case.precision and len(solve.rounds) >= case.repeat
    )


def race(entries: Sequence[Entry], bench: Bench) -> None:
    # Samples pair up by these numbers, which no other race has.
    first = bench.comm.bcast(secrets.randbits(50))
    entrants = []
    for entry in entries:
        if entrant := _enter(entry, bench, first):
            entrants.append(entrant)
            (bench.finish if _has_all(entry) else bench.save)(entry)
    rounds = enumerate(orders(len(entrants)), first)
    next(rounds)
    for round_, order in rounds:
        if not (running := _going_on(entrants, bench)):
            return
        for entrant in (entrants[place] for place in order if entrants[place] in running):
            bench.turn(entrant.entry, partial(entrant.sample, round_), sampling=True)
            if _has_all(entrant.entry):
                bench.finish(entrant.entry)
            bench.save_if_due([each.entry for each in running])

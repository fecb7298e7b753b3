"""Two sets of results, case by case: two folders, two recordings, or two stacks."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from harness.base.wording import counted, listed
from harness.formats.recording import lasting_names, read_manifest, read_solvers
from harness.stacks.changes import changed_versions
from harness.store import noise
from harness.store.records import FAILED, Record, in_order
from harness.store.validity import is_disturbed, is_inaccurate
from reports.comparing.judging import KAPPA, Difference, differences
from reports.content import Cell, Table, figure

_USUAL = ("time", "counts", "kappa")
# A solver's own memory is measured in pages that the process may have had already, so less is noise.
_LEAST_MB = 10
_JUDGED_COUNTS = ("iterations", "Riesz solves", "messages", "reductions")
_LOST = "B does not have this case"
_Pair = tuple[float, float]


@dataclass
class Change:
    """`faults` has each quantity that could be judged, with the words for its regression, if it has one.

    A `failure` is a regression whatever is judged. `verdict` says what else has become of the case.
    """

    case: str
    verdict: str = ""
    failure: str = ""
    faults: dict[str, str] = field(default_factory=dict)
    time: noise.Ratio | None = None
    iterations: _Pair | None = None
    kappa: _Pair | None = None
    memory: _Pair | None = None

    def is_judged(self, judge: Collection[str]) -> bool:
        return bool(self.failure or self.faults.keys() & (judge or _USUAL))

    def judged(self, judge: Collection[str]) -> tuple[str, bool]:
        """Return the verdict on these quantities, or on the usual ones, and whether it is a regression."""
        if faults := self.failure or ", ".join(filter(None, map(self.faults.get, judge or _USUAL))):
            return faults, True
        if self.verdict and not judge:
            # Any rise of the iterations counts, unless the time has clearly fallen.
            has_risen = bool(self.iterations and self.iterations[1] > self.iterations[0])
            return (
                ("more iterations", True) if has_risen and self.verdict != "faster" else (self.verdict, False)
            )
        return "no regression" if self.is_judged(judge) else "not judged", False

    def cells(self, judge: Collection[str]) -> list[Cell | str]:
        def both(pair: _Pair | None, digits: int) -> str:
            return " → ".join(
                dict.fromkeys(figure(value, digits) if digits else f"{value:.0f}" for value in pair or ())
            )

        (verdict, is_regression), interval = self.judged(judge), self.time and self.time.interval
        return [
            self.case,
            Cell(f"REGRESSION: {verdict}", mark="best") if is_regression else verdict,
            f"{self.time.value:.2f}" if self.time else "",
            f"{interval[0]:.2f} to {interval[1]:.2f}" if interval else "one sample" if self.time else "",
            *(both(self.iterations, 0), both(self.kappa, 3), both(self.memory, 0)),
        ]

    def judge_counts(self, moved: Iterable[Difference]) -> None:
        risen = [each.quantity for each in moved if each.is_a_rise]
        self.faults["counts"] = f"more {listed(risen)}" if risen else ""

    def judge_time(self, time: noise.Ratio, inverse: noise.Ratio, threshold: float) -> None:
        self.time = time
        self.faults["time"] = "slower" if time.clearly_above(1 + threshold) else ""
        self.verdict = "faster" if inverse.clearly_above(1 + threshold) else "no clear change"


def _broken(before: Record, after: Record) -> Change:
    words = f"{before.status} → {after.status}"
    broke = before.status == "converged" or (before.status not in FAILED and after.status in FAILED)
    return Change(after.case.label(), words, words if broke else "")


def _of_spectra(before: Record, after: Record, threshold: float) -> Change:
    if not (before.spectrum and after.spectrum and before.status == after.status == "converged"):
        return _broken(before, after)
    change = Change(after.case.label())
    if (old := before.spectrum.kappa) and (new := after.spectrum.kappa):
        change.kappa = old, new
        has_risen = any(each.is_a_rise for each in differences(before, after, {KAPPA: threshold}))
        change.faults["kappa"] = "larger κ" if has_risen else ""
    elif old:
        change.failure = "κ is no longer known"
    return change


def _judge_memory(change: Change, before: Record, after: Record, threshold: float) -> None:
    """The peak includes Python and the matrices, so the solver's own share is judged too."""
    assert before.solve and after.solve
    if before.peak_memory_mb and after.peak_memory_mb:
        change.memory = before.peak_memory_mb, after.peak_memory_mb
        pairs = [change.memory, (before.solve.memory_mb, after.solve.memory_mb)]
        least = _LEAST_MB * after.case.ranks
        has_risen = any(a is not None and b and b > max((1 + threshold) * a, a + least) for a, b in pairs)
        change.faults["memory"] = "more memory" if has_risen else ""


def change_of(before: Record, after: Record, threshold: float) -> Change:
    if after.case.is_spectrum:
        return _of_spectra(before, after, threshold)
    label, old, new = after.case.label(), before.solve, after.solve
    if before.status == "converged" and old and after.status == "stopped":
        # It lost to a rival, and all that is known of its time is a lower bound.
        if (after.least_s or 0) > noise.DRIFT * (1 + threshold) * max(old.total_s()):
            return Change(label, faults={"time": "slower"})
        return Change(label, "a faster rival ended it early in B: not judged")
    if not (old and new and before.status == after.status == "converged"):
        return _broken(before, after)
    if is_inaccurate(after) and old.error is not None and not is_inaccurate(before):
        return Change(label, failure="the solution has become inaccurate")
    change = Change(label, iterations=(old.iterations, new.iterations))
    change.judge_counts(differences(before, after, dict.fromkeys(_JUDGED_COUNTS, threshold)))
    _judge_memory(change, before, after, threshold)
    if any(
        r.provenance.oversubscribed or r.provenance.groups > 1 or is_disturbed(r) for r in (before, after)
    ):
        change.verdict = "cores were shared: time not judged"
    elif shared := len(set(old.rounds) & set(new.rounds)):
        times = after.samples(), before.samples()
        threshold = threshold if shared > 1 else noise.DRIFT * (1 + threshold) - 1
        change.judge_time(noise.ratio(*times), noise.ratio(*times[::-1]), threshold)
    else:
        totals = new.total_s(), old.total_s()
        change.judge_time(noise.unpaired_ratio(*totals), noise.unpaired_ratio(*totals[::-1]), threshold)
    return change


def _swept(records: Sequence[Record]) -> set[str]:
    """Return the solvers that have several values of their arguments."""
    values = {(record.case.solver, tuple(record.case.arguments.items())) for record in records}
    return {solver for solver, count in Counter(solver for solver, _ in values).items() if count > 1}


def _latest(records: Sequence[Record], by_stack: bool, swept: set[str]) -> dict[tuple[object, ...], Record]:
    """Index by what is solved and by whom. Options and code may differ: that is what is compared."""

    def case_of(record: Record) -> tuple[object, ...]:
        case, origin = record.case, record.provenance
        return (
            case.kind,
            case.race_id(),
            case.solver,
            case.solver in swept and tuple(case.arguments.items()),
            case.solver_spec.riesz,
            record.spectrum.norm if record.spectrum else None,
            origin.nodes,
            by_stack and origin.stack,
        )

    newest = {
        case_of(record): record
        for record in sorted(records, key=lambda record: record.asked_again or record.started)
    }
    ordered = sorted(in_order(list(newest.values())), key=lambda record: record.case.is_spectrum)
    return {case_of(record): record for record in ordered}


def _edited(before: Record, after: Record) -> bool:
    """Say whether a file that a Python problem read has changed, which makes it another problem."""
    return any(after.inputs.get(name, content) != content for name, content in before.inputs.items())


def versions_sentence(pairs: Sequence[tuple[Record, Record]]) -> str:
    changes = (changed_versions(old.provenance, new.provenance).items() for old, new in pairs)
    said = list(dict.fromkeys(f"{title} {a} → {b}" for own in changes for title, (a, b) in own))
    return f"These versions differ: {', '.join(said)}." if said else ""


def compare(
    before: Sequence[Record], after: Sequence[Record], threshold: float
) -> tuple[list[Change], list[str]]:
    """Return the change in each case that both sides have, and notes on what differs or was left out."""
    by_stack = any(len({record.provenance.stack for record in side}) > 1 for side in (before, after))
    old, new = (_latest(side, by_stack, _swept(before) | _swept(after)) for side in (before, after))
    pairs = [(old[case], new[case]) for case in new if case in old and not _edited(old[case], new[case])]
    notes = [versions_sentence(pairs)]
    commits = {(a.provenance.user_commit, b.provenance.user_commit) for a, b in pairs}
    notes += [f"Your commits are {a[:7]} and {b[:7]}." for a, b in commits if a and b and a != b]
    if alone := len(new) - len(pairs):
        notes.append(f"Only B has {counted(alone, 'case')}, which cannot be compared.")
    for name, records, latest in (("A", before, old), ("B", after, new)):
        if older := len(records) - len(latest):
            notes.append(
                f"{name} has {counted(older, 'older record')} of the same cases. The latest of each is used."
            )
    if any(a.provenance.machine_id() != b.provenance.machine_id() for a, b in pairs):
        notes.append("A and B were measured on different machines, so the ratios compare the machines too.")
    changes = [change_of(*pair, threshold) for pair in pairs]
    paired = {id(record) for record, _ in pairs}
    lost = [record for record in old.values() if id(record) not in paired]
    changes += [Change(record.case.label(), failure=_LOST) for record in lost]
    for change, record in zip(changes, [*(record for _, record in pairs), *lost], strict=True):
        change.case += f" on {record.provenance.stack}" if by_stack else ""
    return changes, list(filter(None, notes))


def compare_recordings(before: Path, after: Path, threshold: float) -> tuple[list[Change], list[str]]:
    """A recording is one run, so each solver has a single time."""
    old, new = (lasting_names(read_solvers(folder)) for folder in (before, after))
    changes, notes = [], []
    for name, (a, b) in {name: (old[name], new[name]) for name in new if name in old}.items():
        change = Change(name, iterations=(a.iterations, b.iterations))
        counts = (
            Difference("calls", len(a.calls), len(b.calls)),
            Difference("iterations", a.iterations, b.iterations),
        )
        change.judge_counts(each for each in counts if each.exceeds(threshold))
        times = [b.seconds], [a.seconds]
        change.judge_time(noise.unpaired_ratio(*times), noise.unpaired_ratio(*times[::-1]), threshold)
        if b.failures > a.failures:
            change.failure = "more failed solves"
        changes.append(change)
        for what, first, second in (
            ("number of calls", len(a.calls), len(b.calls)),
            ("method", a.method, b.method),
            ("number of unknowns", a.settings.rows, b.settings.rows),
            ("number of ranks", a.settings.ranks, b.settings.ranks),
        ):
            notes += [f"The {what} of {name} has changed: {first} → {second}."] if first != second else []
    notes += [f"Only B has the solver {name}." for name in new if name not in old]
    changes += [Change(name, failure=_LOST) for name in old if name not in new]
    if read_manifest(after).status and not read_manifest(before).status:
        changes.append(Change("the whole program", failure="the program failed"))
    return changes, notes


def table(name: str, caption: str, changes: Sequence[Change], judge: Collection[str] = ()) -> Table:
    header = ["case", "verdict", "time B/A", "95% interval", "iterations", "κ", "memory (MB)"]
    return Table(
        name, caption, header, [change.cells(judge) for change in changes], 2
    ).without_empty_columns()


def conclusion(changes: Sequence[Change], judge: Collection[str] = ()) -> str:
    """It counts only the cases that could be judged."""
    judged = [change for change in changes if change.is_judged(judge)]
    if not judged:
        return "Nothing was judged" + (
            f", because no case has {' or '.join(judge)} on both sides." if judge else "."
        )
    said = f"{sum(change.judged(judge)[1] for change in judged)} of {counted(len(judged), 'case')} regressed."
    if idle := [
        quantity for quantity in judge or ["time"] if not any(quantity in each.faults for each in changes)
    ]:
        said += f" No case could be judged on {' or '.join(idle)}."
    return said

"""Where the numbers came from."""

from collections.abc import Mapping, Sequence

from harness.base.wording import counted, from_to
from harness.store.dataset import code_names
from harness.store.provenance import ranges
from harness.store.records import Record
from reports.content import Cell, Part, Section, Table, count
from reports.report_data import ReportData

PLACE = 100
_MAX_LISTED = 10


def _some(values: Sequence[str]) -> str:
    distinct = list(dict.fromkeys(values))
    return "; ".join(distinct[:_MAX_LISTED]) + (
        f"; and {len(distinct) - _MAX_LISTED} more" if len(distinct) > _MAX_LISTED else ""
    )


def _table(records: Sequence[Record], names: Mapping[str, str]) -> Table:
    origins = [record.provenance for record in records]
    first, dates = origins[0], sorted(record.started[:10] for record in records)
    users = [
        f"{each.user_commit}{' with uncommitted changes' if each.user_dirty else ''}"
        for each in origins
        if each.user_commit
    ]
    rows = [
        ["records", f"{len(records)}, made {from_to(dates[0], dates[-1])}"],
        ["CPU", f"{first.cpu}, {first.cores} cores"],
        ["ranks", ", ".join(map(str, sorted({record.case.ranks for record in records})))],
        ["OpenMP/BLAS threads", first.threads],
        ["commit", _some([origin.commit or "unknown" for origin in origins])],
        *([["your commit", _some(users)]] if users else []),
        ["versions", ", ".join(f"{name} {version}" for name, version in first.versions.items())],
        ["options from outside that the solvers read", first.petsc_options or "none"],
        ["commands", _some([origin.command for origin in origins])],
    ]
    code = first.code_id()[:7]
    return Table(
        f"provenance-{first.machine_id()[:7]}-{code}",
        f"{first.machine}, {names[first.code_id()]}." if len(names) > 1 else f"{first.machine}.",
        ["item", "value"],
        rows,
        2,
    )


def _placements(records: Sequence[Record]) -> list[Table]:
    found = {
        (record.case.ranks, tuple(place.ranks_by_node()), place.binding, place.sharing_text())
        for record in records
        if (place := record.provenance.placement)
    }
    rows: list[list[Cell | str]] = [
        [count(ranks), count(len(counts)), ranges(sorted(set(counts))), binding, sharing or "none"]
        for ranks, counts, binding, sharing in sorted(found)
    ]
    header = ["ranks", "nodes", "ranks per node", "binding", "ranks that shared cores"]
    return [Table("placement", "Where the ranks ran, as they reported it.", header, rows)] if rows else []


def section(report: ReportData) -> Section | None:
    if not (records := report.records):
        return None
    data = report.data
    runs: dict[tuple[str, str], list[Record]] = {}
    for record in records:
        runs.setdefault((record.provenance.machine_id(), record.provenance.code_id()), []).append(record)
    text = [
        "Times are the slowest rank's, as the median over the samples. Nothing is averaged across records."
    ]
    if spare := len(records) - len(data.solves) - len(data.spectra):
        text.append(
            f"This report leaves out {counted(spare, 'record')} of cases that were measured more than once. "
            "It shows the latest, but prefers an undisturbed one with several samples."
        )
    if older := len(report.all_records) - len(records):
        text.append(f"It leaves out {counted(older, 'record')} from before an edit of a solver or a problem.")
    names = code_names(records)
    tables = [*(_table(own, names) for own in runs.values()), *_placements(records)]
    return Section("Provenance", [Part(text=text, tables=tables)], in_appendix=False)

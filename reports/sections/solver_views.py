"""What PETSc really built for each solver."""

from harness.store.dataset import race_name
from reports.content import Cell, Part, Section, Table, count, digits
from reports.report_data import ReportData

PLACE = 95


def section(report: ReportData) -> Section | None:
    solves = report.data.solves
    viewed = solves.loc[[bool(record.solve and record.solve.view) for record in solves.record]]
    last = viewed.sort_values("dofs", kind="stable").drop_duplicates("series", keep="last")
    largest = list(last.sort_values("series").itertuples())
    if not largest:
        return None
    rows: list[list[Cell | str]] = [
        [
            item.series,
            race_name(item.setting, item.mesh, item.nu),
            count(item.levels),
            count(item.record.solve.levels[-1].rows),
            digits(item.complexity),
        ]
        for item in largest
        if item.record.solve.levels
    ]
    caption = (
        "Each multigrid on its largest case. Operator complexity is the nonzeros of all levels divided "
        "by those of the finest."
    )
    table = Table(
        "hierarchies", caption, ["solver", "system", "levels", "coarsest size", "complexity"], rows, 2
    )
    text = "Below is PETSc's own view of each solver on its largest case. Every record has its own."
    views = [Part(item.series, listing=item.record.solve.view, folded=True) for item in largest]
    return Section("What PETSc built", [Part(text=[text], tables=([table] if rows else [])), *views])

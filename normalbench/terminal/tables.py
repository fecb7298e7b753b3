"""Tables for the terminal."""

import sys
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from harness.base.wording import counted
from harness.launching.environment import launched_world
from harness.store.columns import values_of
from harness.store.noise import margin
from harness.store.records import Record
from harness.studies import sizes
from harness.studies.cases import Case
from harness.studies.problem_specs import AUTO
from harness.studies.solver_specs import SolverSpec
from normalbench.running.capacity import Nodes
from reports.content import Cell, Table, digits, scientific


def _console() -> Console:
    """In a pipe, no line is folded."""
    terminal = sys.stdout.isatty() and not launched_world()  # mpiexec gives ranks a terminal even in a pipe.
    size: dict[str, Any] = {} if terminal else {"width": 400, "height": 50}
    return Console(markup=False, highlight=False, emoji=False, force_terminal=terminal, **size)


def show(table: Table) -> None:
    drawn, console = RichTable(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0)), _console()
    for column, name in enumerate(table.header):
        drawn.add_column(name, justify="left" if table.is_text(column) else "right", overflow="fold")
    above = None
    for cells in table.cells:
        texts = [Text(cell.text, "bold" if cell.mark == "best" else "") for cell in cells]
        drawn.add_row("" if table.blocks and cells[0] == above else texts[0], *texts[1:])
        above = cells[0]
    console.print(f"\n{table.caption}", style="bold")
    console.print(drawn)


def say(sentence: str) -> None:
    console = _console()
    console.print(f"\n{sentence}", soft_wrap=not console.is_terminal)


def say_folded(paragraphs: Iterable[str]) -> None:
    """Fold the lines at 100 columns, even in a pipe."""
    width = min(100, _console().width)
    for paragraph in filter(None, paragraphs):
        print("", *textwrap.wrap(paragraph, width, break_on_hyphens=False), sep="\n")


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
    """Print a table whose first `left` columns are text."""
    show(Table("", title, header, list(rows), left))


def outcome(record: Record) -> str:
    values = values_of(record)
    if record.status != "converged":
        return record.status.replace("-", " ")
    if (found := record.spectrum) and found.inf_sup:
        return scientific(found.inf_sup).text
    if found and not found.kappa:
        return (
            f"over {found.sigma_max / found.sigma_min:.3g}"
            if found.sigma_min and found.sigma_max
            else "unknown"
        )
    if found and found.kappa:
        return (digits if found.kappa < 1e5 else scientific)(found.kappa).text
    work = f" ({values['riesz_solves']} T)" if values["riesz_solves"] else ""
    total, low, high = (values[f"total{end}_s"] for end in ("", "_low", "_high"))
    spread = f" {margin(total, (low, high))}" if low else ""
    marks = "".join(f", {mark}" for mark in ("disturbed", "inaccurate") if values[mark])
    return f"{values['iterations']} it{work} {total:#.3g} s{spread}{marks}"


def print_cases(cases: Sequence[Case], nodes: Nodes) -> None:
    def cells(case: Case) -> list[Cell | str]:
        unknowns, memory = sizes.unknowns(case), sizes.rank_memory(case)
        figures = (memory.first if memory else None, nodes.needed(case))
        return [
            case.label(),
            f"{unknowns:,}" if unknowns else "?",
            *(f"{each / 1e9:,.1f} GB" if each else "?" for each in figures),
            "" if nodes.fit(case) else f"too large for a node of {nodes.memory / 1e9:,.0f} GB",
        ]

    # Which solvers are picked shows only once the system is built, so they share a line.
    shown = [
        case.model_copy(update={"solver": AUTO, "solver_spec": SolverSpec()}) if case.picked else case
        for case in cases
    ]
    cases = list(
        {(case.race_id() if case.picked else place): case for place, case in enumerate(shown)}.values()
    )
    header = ["case", "unknowns", "memory per rank", "memory per node", "note"]
    caption = f"{counted(len(cases), 'case')}, with rough estimates of their memory"
    show(Table("", caption, header, list(map(cells, cases)), notes=1).without_empty_columns())

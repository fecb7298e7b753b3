"""Tables for the terminal."""

import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from harness.launching.environment import launched_world
from harness.store.records import Record
from harness.store.rows import in_order, row
from harness.studies import sizes
from harness.studies.cases import Case, ranks_label
from normalbench.encoding import printable


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
    """Print a table whose first `left` columns are text. In a pipe, no line is folded."""
    terminal = sys.stdout.isatty() and not launched_world()  # mpiexec gives ranks a terminal even in a pipe.
    size: dict[str, Any] = {} if terminal else {"width": 400, "height": 50}
    console = Console(markup=False, highlight=False, emoji=False, force_terminal=terminal, **size)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for place, name in enumerate(header):
        table.add_column(printable(name), justify="left" if place < left else "right", overflow="fold")
    for cells in rows:
        table.add_row(*map(printable, cells))
    console.print(f"\n{title}", style="bold")
    console.print(table)


def outcome(record: Record) -> str:
    values = row(record)
    if record.status != "converged":
        return record.status.replace("-", " ")
    if record.spectrum:
        return f"{values['kappa']:#.3g}".removesuffix(".")
    if record.gmres:
        return f"‖AP⁻¹‖ = {record.gmres.singular_max:.3g}"
    work = f" ({values['riesz_solves']} T)" if values["riesz_solves"] else ""
    total, low, high = (values[f"total{end}_s"] for end in ("", "_low", "_high"))
    spread = f" ±{max(total - low, high - total) / total:.0%}" if low else ""
    marks = "".join(f", {mark}" for mark in ("disturbed", "inaccurate") if values[mark])
    return f"{values['iterations']} it{work} {total:#.3g} s{spread}{marks}"


def _title(record: Record) -> str:
    case = record.case
    words = [case.problem, case.solver, ranks_label(case.ranks)]
    if (nodes := record.provenance.nodes) > 1:
        words[-1] += f" on {nodes} nodes"
    if case.solver_spec.riesz:
        words.append(f"T {case.solver_spec.riesz}")
    words += case.variant()
    if not case.streamline:
        words.append("no streamline term in the surrogate")
    if case.kind == "solves" and (case.atol, case.rtol) != (1e-5, 0):
        words.append(f"atol {case.atol:g}, rtol {case.rtol:g}")
    if record.provenance.oversubscribed:
        words.append("oversubscribed")
    what = "κ_T = σ_max/σ_min" if case.kind == "spectra" else "iterations (Riesz solves), set-up + solve"
    return f"{', '.join(words)}: {what}"


def print_results(records: Sequence[Record]) -> None:
    """Print a ν × mesh table for each problem and solver."""
    grids: dict[str, dict[tuple[float, int], str]] = defaultdict(dict)
    for record in sorted(in_order(records), key=lambda record: record.case.kind):
        grids[_title(record)][record.case.nu or 0, record.case.mesh or 0] = outcome(record)
    for title, cells in grids.items():
        nus, meshes = sorted({nu for nu, _ in cells}, reverse=True), sorted({mesh for _, mesh in cells})
        rows = ([f"{nu:g}" if nu else "", *(cells.get((nu, mesh), "") for mesh in meshes)] for nu in nus)
        print_table(title, ["ν" if nus[0] else "", *(f"n = {mesh}" if mesh else "" for mesh in meshes)], rows)


def print_cases(cases: Sequence[Case]) -> None:
    def cells(case: Case) -> list[str]:
        unknowns, memory = sizes.unknowns(case), sizes.memory_bytes(case)
        return [
            case.label(),
            f"{unknowns:,}" if unknowns else "?",
            f"{memory / 1e9:,.1f} GB" if memory else "?",
        ]

    print_table(f"{len(cases)} cases", ["case", "unknowns", "memory, roughly"], map(cells, cases))

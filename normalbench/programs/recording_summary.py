"""The table of a recorded program's solvers."""

from pathlib import Path

from harness.base.wording import counted, notice
from harness.formats.recording import ProgramSolver, read_manifest, read_solvers, why_solves_are_missing
from normalbench.programs.waste import advice_on
from normalbench.terminal.tables import say, show
from reports.content import Cell, Table, digits

_LISTED = 20


def _unknowns(solver: ProgramSolver) -> str:
    sizes = [call.rows or solver.settings.rows for call in solver.calls]
    return f"{min(sizes):,}" + (f" to {max(sizes):,}" if max(sizes) > min(sizes) else "")


def describe_recording(folder: Path) -> list[ProgramSolver]:
    """Print the table of the program's solvers, and return them with the costliest first."""
    solvers = sorted(read_solvers(folder), key=lambda solver: -solver.seconds)
    wall_s = read_manifest(folder).seconds
    if not solvers:
        return []
    rows: list[list[Cell | str]] = [
        [
            each.name,
            each.method,
            f"{len(each.calls):,}",
            f"{len(each.saved):,}",
            _unknowns(each),
            f"{each.iterations:,}",
            digits(each.seconds),
            f"{each.seconds / wall_s:.0%}" if wall_s else "",
        ]
        for each in solvers[:_LISTED]
    ]
    header = ["solver", "method", "calls", "saved", "unknowns", "iterations", "time (s)", "share"]
    show(Table("", f"The program has {counted(len(solvers), 'linear solver')}", header, rows, 2))
    share = sum(each.seconds for each in solvers) / wall_s if wall_s else 1
    if transposed := sum(call.transposed for each in solvers for call in each.calls):
        say(f"Of these calls, {transposed:,} solved with the transpose.")
    if len(solvers) > _LISTED:
        say(f"The table has the {_LISTED} that took the most time.")
    if wall_s and (why := why_solves_are_missing(folder)):
        say(
            f"These solves took {share:.0%} of its {wall_s:.3g} s. That is no bound on a gain, because {why}."
        )
    elif share < 0.01:
        say(f"Linear solves took under 1% of its {wall_s:.3g} s, so no solver can make it faster.")
    elif share < 0.99:
        say(
            f"Linear solves took {share:.0%} of its {wall_s:.3g} s, so no solver can make it more than "
            f"{digits(1 / (1 - share)).text} times as fast."
        )
    for line in (line for each in solvers[:_LISTED] for line in advice_on(each, folder)):
        say(line)
    for reason in filter(None, (solver.why_not_saved() for solver in solvers)):
        notice(f"{reason}.")
    return solvers

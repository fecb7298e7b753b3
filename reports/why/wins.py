"""Where a winner's lead comes from."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from harness.base.wording import listed
from harness.store.ranking import Race
from harness.store.rows import SolveRow
from reports.content import Cell, Table, count, digits, figure, if_known, seconds_cell
from reports.text.escaping import slug


class CostRatios(NamedTuple):
    """Their product is the loser's time over the winner's. One above 1 is in the winner's favour."""

    setup: float
    iterations: float
    cost: float


def _log_mean(a: float, b: float) -> float:
    return a if math.isclose(a, b) else (a - b) / math.log(a / b)


def factors(winner: SolveRow, loser: SolveRow) -> CostRatios:
    """Split the ratio of the median times by Ang's logarithmic mean index, which depends on no order."""
    setups, solves = (
        [max(getattr(item, part), 1e-12) for item in (loser, winner)] for part in ("setup_s", "solve_s")
    )
    whole = _log_mean(setups[0] + solves[0], setups[1] + solves[1])
    steps, weight = max(loser.iterations, 1) / max(winner.iterations, 1), _log_mean(*solves) / whole
    return CostRatios(
        math.exp((setups[0] - setups[1]) / whole), steps**weight, (solves[0] / solves[1] / steps) ** weight
    )


def _costs(item: SolveRow) -> list[Cell | str]:
    tenfold = products = None
    if len(item.record.solved.steps) <= 1 and item.iterations > 1 and 0 < item.relative_residual < 1:
        tenfold, facts = item.solve_s / -math.log10(item.relative_residual), item.record.matrix
        products = tenfold / facts.product_s if facts and facts.product_s else None
    return [
        item.series,
        seconds_cell(item.setup_s),
        count(item.iterations),
        seconds_cell(item.solve_s / max(item.iterations, 1)),
        seconds_cell(tenfold) if tenfold else "",
        digits(products) if products else "",
        if_known(digits, item.complexity),
    ]


def cost_table(title: str, items: Sequence[SolveRow]) -> list[Table]:
    """Return where the solvers that converged spend their time, with the fastest first."""
    solved = sorted((item for item in items if item.status == "converged"), key=lambda item: item.total_s)
    header = [
        *("solver", "set-up", "iterations", "time per iteration", "time per tenfold reduction"),
        *("the same in products with A", "operator complexity"),
    ]
    caption = "Where each solver spends its time. A tenfold reduction is one of the residual."
    if any(len(item.record.solved.steps) > 1 for item in solved):
        caption = (
            "Where each solver spends its time over all the steps. The iterations include later set-ups."
        )
    table = Table(f"why-costs-{slug(title)}", caption, header, list(map(_costs, solved)), folded=True)
    return [table.without_empty_columns()] if solved else []


def explain(title: str, verdict: Race | None) -> tuple[str, list[Table]]:
    """Return a sentence on who won and why, and the table of the lead's factors if it has any."""
    if not verdict:
        return "No two solvers have times that can be compared here, so there is no winner.", []
    if not verdict.fastest:
        return "No solver converged.", []
    items = {item.series: item for item in verdict.items}
    best, *tied = sorted((items[name] for name in verdict.fastest), key=lambda item: item.total_s)
    tie = f"{listed(verdict.fastest)} tie, because their times cannot be told apart." if tied else ""
    if not (verdict.runner_up and verdict.lead):
        return tie or f"{best.series} is the only solver that ran to convergence.", []
    loser = items[verdict.runner_up]
    if verdict.lead.bounded:
        why = (
            "was stopped early"
            if loser.status == "stopped"
            else "or its rival was disturbed by other programs"
        )
        said = f"{best.series} is at least {figure(verdict.lead.least)} times as fast as {loser.series}"
        return tie or f"{said}. The lead cannot be split into its parts, because {loser.series} {why}.", []
    split = factors(best, loser)
    shares = {("its set-up is faster", "set-up"): split.setup}
    if min(best.iterations, loser.iterations) > 1:
        shares["it needs fewer iterations", "number of iterations"] = split.iterations
        shares["its iterations are cheaper", "time per iteration"] = split.cost
    else:  # A direct solve's one step is not an iteration like the other's.
        shares["its solve is faster", "solve"] = split.iterations * split.cost
    cause, _ = max(shares, key=shares.__getitem__)
    said = (
        f"{best.series} is {figure(verdict.lead.value, 3)} times as fast as {loser.series}, mostly "
        f"because {cause}."
    )
    rows: list[list[Cell | str]] = [[part, digits(value)] for (_, part), value in shares.items()]
    caption = (
        f"Where the lead of {best.series} over {loser.series} comes from. A factor above 1 favours "
        f"{best.series}."
    )
    rows.append(["their product: the ratio of the median times", digits(math.prod(split))])
    return f"{tie} {said}".strip(), [
        Table(f"why-lead-{slug(title)}", caption, ["part", "factor"], rows, folded=True)
    ]

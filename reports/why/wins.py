"""Where a winner's lead comes from."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from harness.store.ranking import Race
from reports.content import counted, duration, figure, listed, times


class Factors(NamedTuple):
    """Their product is the loser's time over the winner's. One above 1 is in the winner's favour."""

    setup: float
    iterations: float
    cost: float


def _log_mean(a: float, b: float) -> float:
    return a if math.isclose(a, b) else (a - b) / math.log(a / b)


def factors(winner: Any, loser: Any) -> Factors:
    """Split the ratio of the median times by Ang's logarithmic mean index, which depends on no order."""
    setups, solves = (
        [max(getattr(item, part), 1e-12) for item in (loser, winner)] for part in ("setup_s", "solve_s")
    )
    whole = _log_mean(setups[0] + solves[0], setups[1] + solves[1])
    steps, weight = max(loser.iterations, 1) / max(winner.iterations, 1), _log_mean(*solves) / whole
    return Factors(
        math.exp((setups[0] - setups[1]) / whole), steps**weight, (solves[0] / solves[1] / steps) ** weight
    )


def _account(item: Any) -> str:
    each = duration(item.solve_s / max(item.iterations, 1))
    text = (
        f"{item.series} sets up in {duration(item.setup_s)}, and takes "
        f"{counted(item.iterations, 'iteration')} of {each}"
    )
    text += f", at operator complexity {figure(item.complexity)}." if pd.notna(item.complexity) else "."
    if len(item.record.solve.steps) > 1:
        text += f" That is for {len(item.record.solve.steps)} systems, and includes the later set-ups."
    elif item.iterations > 1 and 0 < item.relative_residual < 1:
        cost, facts = item.solve_s / -math.log10(item.relative_residual), item.record.matrix
        work = (
            f", the work of {figure(cost / facts.product_s)} products with A"
            if facts and facts.product_s
            else ""
        )
        text += f" Each tenfold reduction of the residual takes {duration(cost)}{work}."
    return text


def unranked(items: Sequence[Any]) -> list[str]:
    solved = sorted((item for item in items if item.status == "converged"), key=lambda item: item.series)
    why = "No two solvers have times that can be compared here, so there is no winner."
    return [" ".join([why, *map(_account, solved)])] if solved else []


def explain(verdict: Race) -> list[str]:
    items = {item.series: item for item in verdict.items}
    if not verdict.fastest:
        return ["No solver converged."]
    best, *tied = sorted((items[name] for name in verdict.fastest), key=lambda item: item.total_s)
    said = [f"{listed(verdict.fastest)} tie: their times cannot be told apart."] if tied else []
    if not (verdict.runner_up and verdict.lead):
        said += [f"{best.series} is the only solver that converged."] if not tied else []
        return [" ".join([*said, *map(_account, [best, *tied])])]
    loser = items[verdict.runner_up]
    if verdict.lead.bounded:
        said.append(f"{best.series} beats {loser.series} by {times(verdict.lead)}.")
        return [
            " ".join([*said, "Other programs disturbed their times, so the lead is not split into parts."])
        ]
    split = factors(best, loser)
    shares = {("a quicker set-up", "set-up"): split.setup}
    if min(best.iterations, loser.iterations) > 1:
        shares["fewer iterations", "the iterations"] = split.iterations
        shares["cheaper iterations", "the cost of one"] = split.cost
    else:  # A direct solve's one step is not an iteration like the other's.
        shares["a quicker solve", "the solve"] = split.iterations * split.cost
    cause, _ = max(shares, key=shares.__getitem__)
    product = " × ".join(f"{figure(value, 3)} from {part}" for (_, part), value in shares.items())
    said.append(f"{best.series} beats {loser.series} by {times(verdict.lead)}, mostly through {cause}.")
    said.append(f"The ratio of their median times, {figure(math.prod(split), 3)}, is {product}.")
    return [" ".join(said), " ".join(map(_account, [best, *tied, loser]))]

"""The paper's solver against its rival: CGNR with GAMG, FGMRES with AIR, and κ_T."""

from collections.abc import Sequence
from functools import partial
from statistics import median
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure as Canvas

from harness.base.wording import counted
from harness.store import noise
from harness.store.dataset import Dataset, race_name
from harness.store.ranking import Race, ranking
from harness.store.records import Record
from harness.store.rows import SolveRow
from harness.studies.cases import StoppingTest
from reports.content import (
    INTERVALS,
    Cell,
    Figure,
    Part,
    Table,
    absent,
    count,
    digits,
    if_known,
    seconds_cell,
    times,
)
from reports.figures.curves import curves
from reports.figures.style import PlotStyle, log_ticks, panels
from reports.findings.answer import span
from reports.findings.riesz_words import t_in_words

CGNR = "cgnr-gamg"
AIR = "fgmres-air"
PUBLISHED_G = "gamg"


class _Pair(NamedTuple):
    race: Race
    cgnr: SolveRow
    air: SolveRow

    def samples(self) -> dict[str, noise.Samples]:
        """Return the times of those of the two that converged, unless the two cannot be compared."""
        if not (self.cgnr.rankable and self.air.rankable):
            return {}
        both = {CGNR: self.cgnr, AIR: self.air}
        return {name: item.record.samples() for name, item in both.items() if item.status == "converged"}

    def ratio(self) -> noise.Ratio | None:
        samples = self.samples()
        return noise.ratio(samples[CGNR], samples[AIR]) if len(samples) == 2 else None

    def faster(self) -> str:
        fastest = ranking(self.samples()).fastest
        return "tie" if len(fastest) > 1 else "".join(fastest)


def _pairs(found: Sequence[Race]) -> list[_Pair]:
    return [
        _Pair(race, cgnr, air)
        for race in found
        for cgnr in race.items
        for air in race.items
        if (cgnr.solver, air.solver) == (CGNR, AIR)
    ]


def _sentences(pairs: Sequence[_Pair]) -> str:
    faster = [pair.faster() for pair in pairs]
    said = (
        f"Of the {counted(len(pairs), 'race')} that both ran, {AIR} is faster in {faster.count(AIR)} "
        f"and {CGNR} in {faster.count(CGNR)}."
    )
    if ties := faster.count("tie"):
        said += f" They tie in {ties}."
    if unranked := sum(not (pair.cgnr.rankable and pair.air.rankable) for pair in pairs):
        said += f" The times of {counted(unranked, 'race')} cannot be ranked."
    if ratios := [ratio for pair in pairs if (ratio := pair.ratio()) and not ratio.bounded]:
        said += f" {CGNR} takes {span(ratios)} times as long as {AIR}."
    if solved := [pair for pair in pairs if pair.cgnr.status == pair.air.status == "converged"]:
        said += (
            f" In the median, {CGNR} takes {median(pair.cgnr.iterations for pair in solved):g} "
            f"iterations against {median(pair.air.iterations for pair in solved):g}, and makes "
            f"{median(pair.cgnr.riesz_solves for pair in solved):g} Riesz (Poisson) solves, by "
            f"{t_in_words(pair.cgnr.record for pair in solved)}."
        )
    return said


def _kappas(data: Dataset, pairs: Sequence[_Pair]) -> list[list[Cell | str]]:
    """Return, for each pair, κ_T with the G of the timed CGNR and with that of the published tables."""
    published = data.spectra[data.spectra.solver == PUBLISHED_G]
    operators = sorted(set(zip(published.riesz, published.operator_id, strict=True)))

    def shown(found: Record | None) -> Cell | str:
        return digits(found.spectrum.kappa) if found and found.spectrum and found.spectrum.kappa else ""

    def with_published_g(solve: SolveRow) -> Record | None:
        found = (data.index.best_of(solve.record, each) for riesz, each in operators if riesz == solve.riesz)
        return next(filter(None, found), None)

    return [[shown(pair.cgnr.spectrum_record), shown(with_published_g(pair.cgnr))] for pair in pairs]


def _common_test(pairs: Sequence[_Pair]) -> StoppingTest | None:
    first, *others = (pair.cgnr.record.case.test for pair in pairs)
    return first if all(test.label() == first.label() for test in others) else None


def _row(pair: _Pair, common: StoppingTest | None) -> list[Cell | str]:
    def time(item: SolveRow) -> Cell:
        return seconds_cell(item.total_s) if item.status == "converged" else absent(item.status)

    counts = (pair.cgnr.iterations, pair.air.iterations, pair.cgnr.riesz_solves)
    setting = pair.cgnr.setting_key.without(common.label() if common else "")
    label = race_name(setting.label(), pair.race.mesh, pair.race.nu)
    return [
        label + pair.cgnr.series.removeprefix(CGNR),
        pair.faster(),
        time(pair.cgnr),
        time(pair.air),
        times(ratio) if (ratio := pair.ratio()) else "",
        *(if_known(count, value) for value in counts),
    ]


def _draw(pairs: Sequence[_Pair], x: str, y: str, title: str, style: PlotStyle) -> Canvas:
    canvas, (axes,) = panels(size=(2.3, 1.7))
    items = [item for pair in pairs for item in (pair.cgnr, pair.air)[: 1 if y == "kappa" else 2]]
    curves(axes, frame := pd.DataFrame(items), x, y, style)
    axes.set(xlabel="ν" if x == "nu" else "mesh n", ylabel=title)
    axes.set_ylim(0, 1.1 * axes.dataLim.y1)
    log_ticks(axes, frame[x])
    style.legend(canvas, frame.series)
    return canvas


def _figures(pairs: Sequence[_Pair], style: PlotStyle) -> list[Figure]:
    """Draw the longest run over ν, on the finest mesh that has one, or else over the meshes."""
    runs: dict[tuple[str, str, float], list[_Pair]] = {}
    for pair in (pair for pair in pairs if pair.race.mesh and pair.samples()):
        setting = pair.race.setting + pair.cgnr.series.removeprefix(CGNR)
        runs.setdefault(("nu", setting, pair.race.mesh), []).append(pair)
        runs.setdefault(("mesh", setting, pair.race.nu), []).append(pair)
    if not (long := [key for key, own in runs.items() if len(own) > 1]):
        return []
    x, setting, other = key = max(long, key=lambda key: (key[0], len(runs[key]), key[2]))
    own = sorted(runs[key], key=lambda pair: getattr(pair.race, x))
    where = f"{setting}, {'n' if x == 'nu' else 'ν'} = {other:g}"
    shown = {
        "total_s": ("time", "set-up plus solve (s)", "Time"),
        "iterations": ("iterations", "iterations", "Iterations"),
    }
    if any(pair.cgnr.status == "converged" and pair.cgnr.kappa > 0 for pair in own):
        shown["kappa"] = "kappa", r"$\kappa_T$", "κ_T"
    return [
        Figure(f"answer-{name}", f"{words} on {where}.", partial(_draw, own, x, y, title, style))
        for y, (name, title, words) in shown.items()
    ]


def sentences(found: Sequence[Race]) -> str:
    return _sentences(pairs) if (pairs := _pairs(found)) else ""


def parts(found: Sequence[Race], data: Dataset, style: PlotStyle) -> list[Part]:
    """Return the comparison, or nothing if the two never ran in the same race."""
    if not (pairs := _pairs(found)):
        return []
    kappas, common = _kappas(data, pairs), _common_test(pairs)
    caption = (
        f"{CGNR} (CGNR) against {AIR} (AIR), by set-up plus solve{f' to {common}' if common else ''}. "
        "The ratio is CGNR's time divided by AIR's. "
        f"κ_T is the condition number of the normal equation with the preconditioner G of {CGNR}. "
        f"“κ_T, {PUBLISHED_G}” is with the simpler G of the published tables. {INTERVALS}"
    )
    header = ["race", "faster", "CGNR", "AIR", "ratio", "CGNR its", "AIR its", "Riesz solves"]
    rows = [[*_row(pair, common), *kappa] for pair, kappa in zip(pairs, kappas, strict=True)]
    table = Table(
        "answer-cgnr-against-air",
        caption,
        [*header, "κ_T", f"κ_T, {PUBLISHED_G}"],
        rows,
        2,
        folded=len(rows) > 40,
    )
    text = [_sentences(pairs)]
    if not all(own for own, _ in kappas):
        text.append(f"Where κ_T is missing, `normalbench spectra --solver {CGNR}` computes it.")
    return [
        Part(
            "CGNR with GAMG against FGMRES with AIR",
            text,
            _figures(pairs, style),
            [table.without_empty_columns()],
            for_a_paper=True,
        )
    ]

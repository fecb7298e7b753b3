"""κ_T against ν and the mesh, and whole spectra."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure as Canvas

from harness.store.dataset import axes, best_of, converged, mesh_label, nu_label, place_label
from reports.content import Cell, Figure, Part, Section, Table, absent, if_known, scientific
from reports.escaping import slug
from reports.report_data import ReportData
from reports.style import PlotStyle, log_ticks, panels

_MAX_PANELS = 3


def _draw_trends(frame: pd.DataFrame, style: PlotStyle) -> Canvas:
    has_nu = bool(frame.nu.all())
    canvas, all_axes = panels(columns=1 + has_nu, sharey=True)
    by_nu, by_mesh = all_axes[0], all_axes[-1]
    for name, own in frame.astype({"mesh": float}).groupby("series"):
        line = {"y": "kappa", "estimator": None, "markeredgewidth": 0, "markersize": 5, **style.line(name)}
        if has_nu:
            sns.lineplot(own[own.mesh == own.mesh.max()], x="nu", ax=by_nu, **line)
        sns.lineplot(own[own.nu == own.nu.min()], x="mesh", ax=by_mesh, **line)
    by_nu.set(yscale="log", xlabel="ν", ylabel=r"$\kappa_T = \sigma_{\max}/\sigma_{\min}$")
    by_mesh.set(xlabel="mesh n (cells a side)")
    if has_nu:
        log_ticks(by_nu, frame.nu)
    log_ticks(by_mesh, frame.mesh)
    style.legend(canvas, frame.series)
    return canvas


def _draw_spectra(frame: pd.DataFrame, style: PlotStyle) -> Canvas:
    cases = list(frame.groupby(["mesh", "nu"]))[-_MAX_PANELS:]
    canvas, all_axes = panels(columns=len(cases), sharey=True)
    for panel, ((mesh, nu), own) in zip(all_axes, cases, strict=True):
        for item in own.itertuples():
            values = item.record.spectrum.eigenvalues
            panel.semilogy(np.arange(1, len(values) + 1), values, markevery=0.1, **style.line(item.series))
        panel.set(title=place_label(mesh, nu), xlabel="index")
    all_axes[0].set(ylabel="eigenvalue σ")
    style.legend(canvas, frame.series)
    return canvas


PLACE = 40
_QUANTITIES = {"sigma_min": "σ_min", "sigma_max": "σ_max", "kappa": "κ_T", "sqrt_kappa": "√κ_T"}
_T_WORDS = {
    "direct": "a direct solve",
    "cycle": "one multigrid cycle",
    "cg": "multigrid CG",
    "identity": "the identity",
}


def _cell(item: Any, quantity: str) -> Cell | str:
    if item is None:
        return absent()
    value = getattr(item, quantity)
    if quantity == "kappa" and pd.notna(item.kappa_bound):
        return Cell(f"at least {item.kappa_bound:.1e}", mark="doubted")
    return if_known(scientific, value) or absent(item.status)


def _table(setting: str, series: str, frame: pd.DataFrame) -> Table:
    items = {(item.nu, item.mesh): item for item in frame.itertuples()}
    nus, meshes = axes(frame)
    rows: list[list[Cell | str]] = [
        [nu_label(nu), symbol, *(_cell(items.get((nu, mesh)), quantity) for mesh in meshes)]
        for nu in nus
        for quantity, symbol in _QUANTITIES.items()
    ]
    case = frame.record.iloc[0].case
    problem, g = (
        f" ({spec.description})" if spec.description else "" for spec in (case.problem_spec, case.solver_spec)
    )
    caption = (
        f"Extreme eigenvalues of AᵀTAx = σGx, and κ_T = σ_max/σ_min. Problem: {setting}{problem}. "
        f"G: {series}{g}"
        f"{'' if case.streamline else ', with no streamline term N in the surrogate'}. T: "
        f"{_T_WORDS[case.solver_spec.riesz]}."
    )
    return Table(
        f"kappa-{slug(setting)}-{slug(series)}", caption, ["ν", "", *map(mesh_label, meshes)], rows, 2, True
    )


def exponent(frame: pd.DataFrame) -> float:
    """Fit κ_T ∝ νᵖ by least squares on the logarithms."""
    return float(np.polyfit(np.log(frame.nu), np.log(frame.kappa), 1)[0])


def _signed(value: float) -> Cell:
    return Cell(f"{value:z.2f}", value, tex=f"${value:z.2f}$")


def _exponents(frame: pd.DataFrame) -> list[Table]:
    fits = {
        key: exponent(own)
        for key, own in converged(frame).groupby(["setting", "series", "mesh"])
        if len(own) > 1
    }
    meshes = sorted({mesh for *_, mesh in fits})
    rows = [
        [
            *key,
            *(_signed(fits[*key, mesh]) if (*key, mesh) in fits else "no fit" for mesh in meshes),
        ]
        for key in dict.fromkeys(key[:2] for key in fits)
    ]
    caption = (
        "The exponent p in κ_T ∝ νᵖ, fitted on each mesh with two or more values of ν. At p = 0, ν "
        "does not matter."
    )
    return (
        [Table("kappa-exponents", caption, ["setting", "G", *map(mesh_label, meshes)], rows, 2, True)]
        if rows
        else []
    )


def section(report: ReportData) -> Section | None:
    data = report.data
    style = report.style
    if data.spectra.empty:
        return None
    text = (
        "CGNR solves AᵀTAx = AᵀTb, where T is a weight, with the preconditioner G. κ_T is the largest "
        "eigenvalue of G⁻¹AᵀTA divided by the smallest. The iterations of CGNR grow at most like its square "
        "root."
    )
    parts = [Part(text=[text], tables=_exponents(data.spectra))]
    whole = converged(data.all_spectra[data.all_spectra.full])
    for setting, frame in data.spectra.groupby("setting"):
        part = Part(setting, folded=len(parts) > 1)
        part.tables = [_table(setting, series, own) for series, own in frame.groupby("series")]
        if len(solved := converged(frame[frame.mesh > 0])) > 1:
            caption = (
                f"κ_T against {'ν on the finest mesh, and against ' if solved.nu.all() else ''}the mesh"
                f"{' at the smallest ν' if solved.nu.all() else ''}: {setting}. Lower is better. A flat "
                "curve means that the preconditioner G is robust in that parameter."
            )
            part.figures.append(
                Figure(f"kappa-{slug(setting)}", caption, partial(_draw_trends, solved, style))
            )
        if len(own := best_of(whole[whole.setting == setting], ["series", "mesh", "nu"])):
            caption = (
                f"The whole spectrum, in rising order: {setting}. A flat stretch is a cluster, which "
                "costs CG few iterations."
            )
            part.figures.append(
                Figure(f"spectrum-{slug(setting)}", caption, partial(_draw_spectra, own, style))
            )
        parts.append(part)
    return Section("Condition numbers", parts)

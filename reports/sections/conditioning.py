"""Condition numbers against the mesh, ν and each parameter."""

from dataclasses import replace
from functools import partial

import pandas as pd
from matplotlib.figure import Figure as Canvas

from harness.store.dataset import converged, mesh_label, nu_label
from harness.store.rows import SpectrumRow
from reports.content import Cell, Figure, Part, Section, Table, absent, if_known, scientific
from reports.figures.curves import curves
from reports.figures.style import PlotStyle, log_ticks, panels
from reports.findings import growth, stability
from reports.findings.riesz_words import g_in_words, t_in_words
from reports.findings.spectrum_words import kappa_symbol, which_kappa, words_for
from reports.report_data import ReportData
from reports.tables.pivot import Axis, nu_and_mesh, pivot
from reports.text.escaping import slug
from reports.text.typesetting import numeral

PLACE = 40
_QUANTITIES = {"sigma_min": "σ_min", "sigma_max": "σ_max", "kappa": "κ_T", "sqrt_kappa": "√κ_T"}


def _draw_trends(frame: pd.DataFrame, style: PlotStyle) -> Canvas:
    has_nu, subscript = bool(frame.nu.all()), kappa_symbol(frame.operator).removeprefix("κ")
    canvas, all_axes = panels(columns=1 + has_nu, sharey=True)
    by_nu, by_mesh = all_axes[0], all_axes[-1]
    by_series = frame.groupby("series")
    if has_nu:
        curves(by_nu, frame[frame.mesh == by_series.mesh.transform("max")], "nu", "kappa", style)
    curves(by_mesh, frame[frame.nu == by_series.nu.transform("min")], "mesh", "kappa", style)
    by_nu.set(yscale="log", xlabel="ν", ylabel=rf"$\kappa{subscript} = \sigma_{{\max}}/\sigma_{{\min}}$")
    by_mesh.set(xlabel="mesh n (cells a side)")
    if has_nu:
        log_ticks(by_nu, frame.nu)
    log_ticks(by_mesh, frame.mesh)
    style.legend(canvas, frame.series)
    return canvas


def _against(frame: pd.DataFrame) -> str:
    if not frame.nu.all():
        return "the mesh"
    meshes, nus = set(frame.groupby("series").mesh.max()), set(frame.groupby("series").nu.min())
    mesh = f"at n = {max(meshes)}" if len(meshes) == 1 else "on each solver's finest mesh"
    nu = f"ν = {nu_label(min(nus))}" if len(nus) == 1 else "each solver's smallest ν"
    return f"ν {mesh}, and against the mesh at {nu}"


def _cell(item: SpectrumRow, quantity: str) -> Cell | str:
    value = getattr(item, quantity)
    if quantity == "kappa" and pd.notna(item.kappa_bound):
        return Cell(f"at least {item.kappa_bound:.1e}", mark="doubted")
    if item.record.spectrum and not item.record.spectrum.whole:
        sign = {"sigma_min": "≤", "sigma_max": "≥"}.get(quantity)
        return Cell(f"{sign} {value:.3g}" if sign else "unknown", mark="doubted")
    return if_known(scientific, value) or absent(item.status)


def _table(setting: str, series: str, frame: pd.DataFrame) -> Table:
    words = words_for(max(frame.operator))
    cells = {
        (item.nu, name, item.mesh): _cell(item, name) for item in frame.itertuples() for name in _QUANTITIES
    }
    quantity = Axis("", list(_QUANTITIES), lambda name: _QUANTITIES[name].replace("κ_T", words.kappa))
    nu, mesh = nu_and_mesh(frame)
    case = frame.record.iloc[0].case
    problem, g = (
        f" ({spec.description})" if spec.description else "" for spec in (case.problem_spec, case.solver_spec)
    )
    caption = f"{words.ends}, and {words.kappa} = σ_max/σ_min. Problem: {setting}{problem}. "
    if case.solver_spec.riesz:
        caption += (
            f"G: {series}{g}{'' if case.streamline else ', with no streamline term N in the surrogate'}. "
        )
        caption += f"G⁻¹: {used}. " if (used := g_in_words(frame.record)) else ""
        caption += f"T: {t_in_words(frame.record)}."
    else:
        caption += f"Solver: {series}{g}."
        caption += "".join(f" The norm is that of the form {name}." for name in frame.norm.dropna().unique())
    return pivot(f"kappa-{slug(setting)}-{slug(series)}", caption, [nu, quantity], [mesh], cells)


def _signed(value: float) -> Cell:
    return Cell(numeral(f"{value:z.2f}"), value)


def _exponents(frame: pd.DataFrame) -> list[Table]:
    fits = {
        key: growth.exponent(own.nu, own.kappa)
        for key, own in converged(frame).dropna(subset="kappa").groupby(["setting", "series", "mesh"])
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
        f"The exponent p in {kappa_symbol(frame.operator)} ∝ νᵖ, fitted on each mesh with two or more values "
        f"of ν. At p = 0, ν does not matter.{which_kappa(frame)}"
    )
    return (
        [Table("kappa-exponents", caption, ["setting", "solver", *map(mesh_label, meshes)], rows, 2, True)]
        if rows
        else []
    )


_DEFINITIONS = {
    "normal": "CGNR solves AᵀTAx = AᵀTb, where T is a weight, with the preconditioner G. κ_T is the largest "
    "eigenvalue of G⁻¹AᵀTA divided by the smallest. The iterations of CGNR grow at most like its square "
    "root.",
    "definite": "For CG with the preconditioner P, κ is the largest eigenvalue of P⁻¹A divided by the "
    "smallest. The iterations grow at most like its square root.",
    "indefinite": "For MINRES with the preconditioner P, κ is the greatest modulus of an eigenvalue of P⁻¹A "
    "divided by the least. The iterations grow at most like κ.",
    "nonsymmetric": "For GMRES and other methods with the preconditioner P, κ is the largest singular value "
    "of AP⁻¹ divided by the smallest. It does not bound their iterations by itself.",
    "left": "With the preconditioner on the left, the singular values are those of P⁻¹A.",
}
_MOST_SENTENCES = 12


def section(report: ReportData) -> Section | None:
    spectra = stability.split(report.data.spectra)[1]
    if spectra.empty:
        return None
    opening = Part(
        text=[text for operator, text in _DEFINITIONS.items() if operator in set(spectra.operator)]
    )
    if growths := growth.worst_growths(spectra):
        opening.text += [growth.sentence(*key, own) for key, own in growths.items()][:_MOST_SENTENCES]
        table = growth.table(growths)
        opening.tables.append(replace(table, caption=table.caption + which_kappa(spectra)))
    opening.tables += _exponents(spectra)
    parts = [opening]
    for setting, frame in spectra.groupby("setting"):
        part = Part(setting, folded=len(parts) > 1, for_a_paper=len(parts) == 1)
        part.tables = [_table(setting, series, own) for series, own in frame.groupby("series")]
        solved = converged(frame[frame.mesh > 0]).dropna(subset="kappa")
        if len(solved) > solved.series.nunique():
            caption = (
                f"{kappa_symbol(solved.operator)} against {_against(solved)}: {setting}. "
                "Lower is better. A flat curve means that the preconditioner is robust in that parameter."
                + which_kappa(solved)
            )
            part.figures.append(
                Figure(f"kappa-{slug(setting)}", caption, partial(_draw_trends, solved, report.style))
            )
        parts.append(part)
    return Section("Condition numbers", parts)

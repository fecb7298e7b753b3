"""Pictures of the solutions that were saved."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.figure import Figure as Canvas

from harness.store.dataset import converged, mesh_label, nu_label, race_name
from reports.content import Figure, Part, Section
from reports.figures.pictures import Picture, paint, stored_picture
from reports.figures.style import COLUMN, PAGE, panels
from reports.report_data import ReportData
from reports.text.escaping import slug


def _draw_solution(picture: Picture) -> Canvas:
    shown = {
        "u": ("u", (np.nanmin(picture["u"]), np.nanmax(picture["u"]))),
        "layers": ("exp(−|∇·(βu)|²)", (0, 1)),
    }
    fields = [field for field in shown if field in picture]
    height = 0.6 + 2.3 * min(1.0, float(np.ptp(picture["y"]) / np.ptp(picture["x"])))
    canvas, all_axes = panels(columns=len(fields), size=(COLUMN * len(fields), height))
    for axes, field in zip(all_axes, fields, strict=True):
        canvas.colorbar(
            paint(axes, picture, field, shown[field][1], "viridis" if field == "u" else "cividis")
        )
        axes.set(title=shown[field][0], xlabel="x", ylabel="y")
    return canvas


def _draw_grid(pictures: Mapping[tuple[float, int], Picture]) -> Canvas:
    nus, meshes = sorted({nu for nu, _ in pictures}, reverse=True), sorted({mesh for _, mesh in pictures})
    canvas, all_axes = panels(
        len(meshes), len(nus), size=(min(PAGE, 1.2 + 1.5 * len(nus)), 0.3 + 1.45 * len(meshes))
    )
    limits = (
        min(np.nanmin(p["u"]) for p in pictures.values()),
        max(np.nanmax(p["u"]) for p in pictures.values()),
    )
    for axes, (mesh, nu) in zip(all_axes, ((mesh, nu) for mesh in meshes for nu in nus), strict=True):
        axes.set(
            xticks=[],
            yticks=[],
            title=f"ν = {nu_label(nu)}" if mesh == meshes[0] else "",
            ylabel=mesh_label(mesh) if nu == nus[0] else "",
        )
        if (nu, mesh) in pictures:
            painted = paint(axes, pictures[nu, mesh], "u", limits)
        else:
            axes.text(0.5, 0.5, "not saved", ha="center", color="grey")
    canvas.colorbar(painted, ax=all_axes, label="u", aspect=40)
    return canvas


PLACE = 90
_MAX_SIDE = 5


def section(report: ReportData) -> Section | None:
    data, folders = report.data, report.folders
    saved = converged(data.all_solves)
    saved = saved.loc[[record.case.save_solution for record in saved.record]]
    parts: list[Part] = []
    for family, frame in saved.groupby("family"):
        nus, meshes = sorted(set(frame.nu))[:_MAX_SIDE], sorted(set(frame.mesh))[-_MAX_SIDE:]
        shown = frame[frame.nu.isin(nus) & frame.mesh.isin(meshes)].drop_duplicates(["nu", "mesh"])
        pictures = {
            (item.nu, item.mesh): found
            for item in shown.itertuples()
            if (found := stored_picture(item.key, folders))
        }
        if not pictures:
            continue
        nu, mesh = max(pictures, key=lambda place: (place[1], -place[0]))
        layers = (
            ", and exp(−|∇·(βu)|²), which falls to 0 in the layers" if "layers" in pictures[nu, mesh] else ""
        )
        caption = f"The solution{layers}: {race_name(family, mesh, nu)}. The colour bar gives the values."
        part = Part(
            family,
            figures=[
                Figure(f"solution-{slug(family)}", caption, partial(_draw_solution, pictures[nu, mesh]))
            ],
        )
        if len(pictures) > 1:
            caption = (
                f"The boundary layers for each ν and mesh: {family}. Each panel is u over the whole domain."
            )
            part.figures.append(Figure(f"layers-{slug(family)}", caption, partial(_draw_grid, pictures)))
        part.folded = bool(parts)
        parts.append(part)
    return Section("Solutions", parts) if parts else None

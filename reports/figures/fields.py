"""Figures of solutions."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure as Canvas

from harness.store.dataset import mesh_label, nu_label
from reports.style import COLUMN, PAGE, panels

Picture = Mapping[str, np.ndarray]


def _paint(axes: Axes, picture: Picture, field: str, limits: tuple[float, float]) -> QuadMesh:
    x, y = picture["x"], picture["y"]
    axes.set(aspect="equal", xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    axes.grid(visible=False)
    colours = "viridis" if field == "u" else "cividis"
    return axes.pcolormesh(
        x, y, picture[field], vmin=limits[0], vmax=limits[1], cmap=colours, rasterized=True
    )


def solution(picture: Picture) -> Canvas:
    shown = {
        "u": ("u", (np.nanmin(picture["u"]), np.nanmax(picture["u"]))),
        "layers": ("exp(−|∇·(βu)|²)", (0, 1)),
    }
    fields = [field for field in shown if field in picture]
    height = 0.6 + 2.3 * min(1.0, float(np.ptp(picture["y"]) / np.ptp(picture["x"])))
    canvas, all_axes = panels(columns=len(fields), size=(COLUMN * len(fields), height))
    for axes, field in zip(all_axes, fields, strict=True):
        canvas.colorbar(_paint(axes, picture, field, shown[field][1]))
        axes.set(title=shown[field][0], xlabel="x", ylabel="y")
    return canvas


def grid(pictures: Mapping[tuple[float, int], Picture]) -> Canvas:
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
            painted = _paint(axes, pictures[nu, mesh], "u", limits)
        else:
            axes.text(0.5, 0.5, "not saved", ha="center", color="grey")
    canvas.colorbar(painted, ax=all_axes, label="u", aspect=40)
    return canvas

"""Figures of κ_T and of whole spectra."""

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure as Canvas

from harness.store.dataset import place_label
from reports.style import Looks, log_ticks, panels

_MAX_PANELS = 3


def trends(frame: pd.DataFrame, looks: Looks) -> Canvas:
    has_nu = bool(frame.nu.all())
    canvas, all_axes = panels(columns=1 + has_nu, sharey=True)
    by_nu, by_mesh = all_axes[0], all_axes[-1]
    for name, own in frame.astype({"mesh": float}).groupby("series"):
        line = {"y": "kappa", "estimator": None, "markeredgewidth": 0, "markersize": 5, **looks.line(name)}
        if has_nu:
            sns.lineplot(own[own.mesh == own.mesh.max()], x="nu", ax=by_nu, **line)
        sns.lineplot(own[own.nu == own.nu.min()], x="mesh", ax=by_mesh, **line)
    by_nu.set(yscale="log", xlabel="ν", ylabel=r"$\kappa_T = \sigma_{\max}/\sigma_{\min}$")
    by_mesh.set(xlabel="mesh n (cells a side)")
    if has_nu:
        log_ticks(by_nu, frame.nu)
    log_ticks(by_mesh, frame.mesh)
    looks.legend(canvas, frame.series)
    return canvas


def whole(frame: pd.DataFrame, looks: Looks) -> Canvas:
    cases = list(frame.groupby(["mesh", "nu"]))[-_MAX_PANELS:]
    canvas, all_axes = panels(columns=len(cases), sharey=True)
    for axes, ((mesh, nu), own) in zip(all_axes, cases, strict=True):
        for item in own.itertuples():
            values = item.record.spectrum.eigenvalues
            axes.semilogy(np.arange(1, len(values) + 1), values, markevery=0.1, **looks.line(item.series))
        axes.set(title=place_label(mesh, nu), xlabel="index")
    all_axes[0].set(ylabel="eigenvalue σ")
    looks.legend(canvas, frame.series)
    return canvas

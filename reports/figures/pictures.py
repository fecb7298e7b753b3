"""The pictures of functions on the mesh that are stored beside records."""

import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from harness.base.wording import notice
from harness.store.folder import Store

Picture = Mapping[str, np.ndarray]


def stored_picture(key: str, folders: Sequence[Path]) -> Picture | None:
    for path in (Store(folder).attachment(key, ".npz") for folder in folders):
        try:
            with np.load(path) as arrays:
                return dict(arrays)
        except FileNotFoundError:
            continue
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            notice(f"skipped the damaged picture {path}")
    return None


def paint(
    axes: Axes, picture: Picture, field: str, limits: tuple[float, float], colours: str = "viridis"
) -> QuadMesh:
    x, y = picture["x"], picture["y"]
    axes.set(aspect="equal", xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    axes.grid(visible=False)
    return axes.pcolormesh(
        x, y, picture[field], vmin=limits[0], vmax=limits[1], cmap=colours, rasterized=True
    )

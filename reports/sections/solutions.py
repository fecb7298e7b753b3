"""Pictures of the solutions that were saved."""

import sys
import zipfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from harness.store.dataset import converged, place_label
from harness.store.folder import Store
from reports.content import Figure, Part, Section
from reports.escaping import slug
from reports.figures import fields
from reports.figures.fields import Picture
from reports.material import Material

PLACE = 90
_MAX_SIDE = 5


def _picture(key: str, folders: Sequence[Path]) -> Picture | None:
    for path in (Store(folder).attachment(key, ".npz") for folder in folders):
        try:
            with np.load(path) as arrays:
                return dict(arrays)
        except FileNotFoundError:
            continue
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            print(f"normalbench: skipped the damaged picture {path}", file=sys.stderr)
    return None


def section(material: Material) -> Section | None:
    data, folders = material.data, material.folders
    saved = converged(data.all_solves)
    saved = saved.loc[[record.case.save_solution for record in saved.record]]
    parts: list[Part] = []
    for family, frame in saved.groupby("family"):
        nus, meshes = sorted(set(frame.nu))[:_MAX_SIDE], sorted(set(frame.mesh))[-_MAX_SIDE:]
        shown = frame[frame.nu.isin(nus) & frame.mesh.isin(meshes)].drop_duplicates(["nu", "mesh"])
        pictures = {
            (item.nu, item.mesh): found
            for item in shown.itertuples()
            if (found := _picture(item.key, folders))
        }
        if not pictures:
            continue
        nu, mesh = max(pictures, key=lambda place: (place[1], -place[0]))
        layers = ", and exp(−|∇·(βu)|²), which falls to 0 in the layers" * ("layers" in pictures[nu, mesh])
        caption = f"The solution{layers}: {family}, {place_label(mesh, nu)}."
        part = Part(
            family,
            figures=[
                Figure(f"solution-{slug(family)}", caption, partial(fields.solution, pictures[nu, mesh]))
            ],
        )
        if len(pictures) > 1:
            caption = (
                f"The boundary layers for each ν and mesh: {family}. Each panel is u over the whole domain."
            )
            part.figures.append(Figure(f"layers-{slug(family)}", caption, partial(fields.grid, pictures)))
        part.folded = bool(parts)
        parts.append(part)
    return Section("Solutions", parts) if parts else None

"""Wrong verdicts in 100 cells of a solver against its twin, or against itself made 20% slower."""

import multiprocessing
import os
import random
import tempfile
import time
from pathlib import Path

import numpy as np
from common import command, main, verdict

from harness.store import results
from harness.store.folder import Store

STUDY = """
[solvers]
twin.base = "fgmres-air"
as-it-is.options = {{ ksp_type = "fgmres", pc_type = "python", pc_python_type = "slowed.Slowed", {slowed} }}
slower = {{ base = "as-it-is", options.slowed_by = 0.2 }}

[sweep]
solver = {solvers}
mesh = [16, 32, 64, 96, 128]
nu = {nus}
rtol = 1e-8
"""


def _winners(solvers: list[str]) -> list[str]:
    """Return the winner of each cell that names one, with the default sampling."""
    os.environ["PYTHONPATH"] = str(Path(__file__).parent)
    nus = [float(f"{nu:.3g}") for nu in np.geomspace(2e-2, 2e-3, 20)]
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder, "twins.toml")
        study.write_text(
            STUDY.format(solvers=solvers, nus=nus, slowed='slowed_pc_type = "hypre", slowed_by = 0')
        )
        command(f"sweep {study}", folder)
        cells = list(map(results.verdict_row, results.verdicts_of(Store(Path(folder)).records())))
    print(f"{len(cells)} of 100 cells have a verdict.")
    return [cell["fastest"][0] for cell in cells if len(cell["fastest"]) == 1]


def _come_and_go(seed: int) -> None:
    """Keep a core busy, and leave it, for up to three seconds at a time. Three of these crowd two cores."""
    spells = random.Random(seed)
    while True:
        end = time.monotonic() + spells.uniform(0.1, 3)
        while time.monotonic() < end:
            np.ones(1_000_000).sum()
        time.sleep(spells.uniform(0.1, 3))


def quiet() -> None:
    verdict("twins' cells that name a winner, quiet", len(_winners(["fgmres-air", "twin"])), at_most=5)


def loaded() -> None:
    count = len(os.sched_getaffinity(0)) + 1
    loads = [multiprocessing.Process(target=_come_and_go, args=[seed], daemon=True) for seed in range(count)]
    for load in loads:
        load.start()
    winners = _winners(["fgmres-air", "twin"])
    for load in loads:
        load.kill()
    verdict("twins' cells that name a winner, beside a load", len(winners), at_most=5)


def slower() -> None:
    verdict(
        "cells that find the slower solver", _winners(["slower", "as-it-is"]).count("as-it-is"), at_least=90
    )


if __name__ == "__main__":
    main(quiet, loaded, slower)

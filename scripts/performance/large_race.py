"""large_race.py DIR: the wall time of the default race on a million unknowns, over its winner's time."""

import sys
import time
from functools import reduce
from pathlib import Path

import numpy as np
import scipy.sparse
from common import command, verdict

import normalbench


def _transport(n: int, dimension: int) -> scipy.sparse.csr_array:
    """Return upwind differences for −νΔu + β·∇u, with a wind that turns about the centre."""
    nu, h = 1e-3, 1 / (n + 1)
    x, y, *_ = np.indices([n] * dimension).reshape(dimension, -1) * 2 * h - 1
    winds = (2 * y * (1 - x**2), -2 * x * (1 - y**2), np.full(len(x), 0.5))
    A = scipy.sparse.csr_array((n**dimension,) * 2)
    for axis, wind in enumerate(winds[:dimension]):
        for side in (-1, 1):
            line = scipy.sparse.eye_array(n) - scipy.sparse.eye_array(n, k=side)
            factors = [line if each == axis else scipy.sparse.eye_array(n) for each in range(dimension)]
            weights = nu + h * np.maximum(-side * wind, 0)
            A += scipy.sparse.diags_array(weights) @ reduce(
                lambda a, b: scipy.sparse.kron(a, b, "csr"), factors
            )
    return A


def main(out: Path) -> None:
    out.mkdir(parents=True)
    np.save(out / "b.npy", np.ones(10**6))
    for n, dimension in ((1000, 2), (100, 3)):
        scipy.sparse.save_npz(matrix := out / f"{dimension}d.npz", _transport(n, dimension), compressed=False)
        for ranks in (1, 2):
            start, folder = time.perf_counter(), str(out / f"{dimension}d-{ranks}")
            command(f"sweep --problem {matrix} --rhs {out / 'b.npy'} --ranks {ranks}", folder)
            wall_s, rows = time.perf_counter() - start, normalbench.load(folder).solves
            winner = rows.loc[rows.total_s[rows.slowdown.notna()].idxmin()]
            full = len(rows) - rows.message.str.contains("not run at full size").sum()
            what = f"{dimension}D, {ranks} ranks, {full} of {len(rows)} solvers at full size, {wall_s:.0f} s"
            verdict(
                f"{what}, over {winner.solver}'s {winner.total_s:.2f} s", wall_s / winner.total_s, at_most=90
            )


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)

"""What a program computed in one run, and how far that is from another run.

library/results.h has the format.
"""

import math
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.linalg import norm

from harness.base.files import read_bytes
from harness.formats.recording import ProgramSolver


class ResultSource(NamedTuple):
    """`kind` is "KSP" for the last solution of the solver with this `key`, or its outer solver's class."""

    key: str
    kind: str


Results = dict[ResultSource, np.ndarray]


def read_results(folder: Path) -> Results:
    """Join the ranks' parts in the order of the ranks."""
    parts: dict[ResultSource, list[tuple[int, int, np.ndarray]]] = {}
    for path in folder.glob("*.result"):
        header, _, values = read_bytes(path).partition(b"\n")
        key, kind, rank, time = header.decode(errors="replace").split("\t")
        parts.setdefault(ResultSource(key, kind), []).append((int(rank), int(time), np.frombuffer(values)))
    return {
        source: np.concatenate([values for *_, values in sorted(own, key=lambda part: part[:2])])
        for source, own in parts.items()
    }


def _difference(x: np.ndarray | None, y: np.ndarray | None, in_any_order: bool) -> float:
    if x is None or y is None or x.shape != y.shape:
        return math.inf
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        return 0 if np.array_equal(x, y, equal_nan=True) else math.inf
    if in_any_order:
        x, y = np.sort(x), np.sort(y)
    return float(norm(x - y) / (norm(x) or 1))


def differences(
    first: Results, second: Results, unordered: Collection[ResultSource] = ()
) -> dict[ResultSource, float]:
    """Return each result's relative difference. The entries of the `unordered` ones are sorted first."""
    return {
        source: _difference(first.get(source), second.get(source), source in unordered)
        for source in first | second
    }


def allowed_difference(solver: ProgramSolver, error: float = 0) -> float:
    """Return how far two correct results of this solver may be apart.

    `error` is its own, if that is known.
    """
    by_residual = min(10 * max(solver.residuals, default=solver.least_rtol), 1e-3)
    by_error = min(3 * error, 1e-3 if solver.settings.in_snes else 0.1)
    return max(by_error, by_residual, 1e-7)

"""What a program computed in one run, and how far that is from another run.

library/state/results.h has the format.
"""

import math
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from harness.base.files import read_bytes
from harness.formats.recording import ProgramSolver


class ResultSource(NamedTuple):
    """`kind` is "KSP" for the solutions of the solver with this `key`, or its outer solver's class."""

    key: str
    kind: str


class Result(NamedTuple):
    """Each of the `sketches` has a row for each value that it has had: the norm, and then the ranks' sums."""

    last: np.ndarray
    sketches: list[np.ndarray]


Results = dict[ResultSource, Result]
_SKETCH = 17


def _joined(parts: Sequence[tuple[int, np.ndarray]]) -> Result:
    """A rank may have had more values than another, if it also solves by itself."""
    rows = [values[: count * _SKETCH].reshape(count, _SKETCH) for count, values in parts]
    sketches = []
    for count in sorted({len(each) for each in rows}):
        alike = [each for each in rows if len(each) == count]
        norms = np.hypot.reduce([each[:, :1] for each in alike])
        sketches.append(np.hstack([norms, *(each[:, 1:] for each in alike)]))
    return Result(np.concatenate([values[count * _SKETCH :] for count, values in parts]), sketches)


def read_results(folder: Path) -> Results:
    """Join the ranks' parts in the order of the ranks."""
    parts: dict[ResultSource, dict[tuple[int, int], tuple[int, np.ndarray]]] = {}
    for path in folder.glob("*.result"):
        header, _, values = read_bytes(path).partition(b"\n")
        key, kind, rank, time, count = header.decode(errors="replace").split("\t")
        own = parts.setdefault(ResultSource(key, kind), {})
        own[int(rank), int(time)] = int(count), np.frombuffer(values)
    return {source: _joined([own[place] for place in sorted(own)]) for source, own in parts.items()}


def _largest(x: np.ndarray, y: np.ndarray, sizes: np.ndarray) -> float:
    """Return the largest difference of two rows, relative to that row's size."""
    if x.shape != y.shape:
        return math.inf
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        return 0 if np.array_equal(x, y, equal_nan=True) else math.inf
    return float(np.max(np.hypot.reduce(x - y, axis=1, initial=0) / np.where(sizes > 0, sizes, 1)))


def _difference(first: Result | None, second: Result | None, in_any_order: bool) -> float:
    if not first or not second or len(first.sketches) != len(second.sketches):
        return math.inf
    x, y = (np.sort(each.last) if in_any_order else each.last for each in (first, second))
    compared = slice(0, 1) if in_any_order else slice(1, None)
    pairs = zip(first.sketches, second.sketches, strict=True)
    return max(
        _largest(x[None], y[None], np.hypot.reduce(x, initial=0)),
        *(_largest(a[:, compared], b[:, compared], a[:, 0]) for a, b in pairs),
    )


def differences(
    first: Results, second: Results, unordered: Collection[ResultSource] = ()
) -> dict[ResultSource, float]:
    """Return each result's largest relative difference, over all the values that it has had.

    Of the `unordered` ones, the last values are sorted first, and the earlier ones only have their norms.
    """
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

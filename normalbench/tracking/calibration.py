"""The fixed piece of work that is timed among the samples, to show the machine's speed at that moment.

All stored times are scaled by it, so the work must never change.
"""

import functools
import time
from statistics import median
from typing import Any


@functools.cache
def _laplacian() -> Any:
    from scipy import sparse  # asv imports this module too, and its environment has no SciPy.

    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(36, 36))
    return sparse.csc_array(sparse.kronsum(line, line))


def pace() -> float:
    """Return the seconds that the fixed work takes now."""
    from scipy.sparse.linalg import splu

    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        splu(_laplacian())
        seconds.append(time.perf_counter() - start)
    return median(seconds)

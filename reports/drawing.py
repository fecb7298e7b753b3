"""Drawing a report's figures on the other cores, while its sections and tables are still being made."""

import multiprocessing
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial

from harness import machine
from reports import style
from reports.content import Figure

Files = dict[str, bytes]

_MOST_WORKERS = 4
# A worker is a fork of this process, and so finds here the figures, whose data would be slow to send.
_figures: list[Figure] = []


def _draw(place: int) -> Files:
    return style.render(_figures[place].draw())


@contextmanager
def drawing() -> Iterator[Callable[[Sequence[Figure]], list[Callable[[], Files]]]]:
    """Yield a function that starts on some figures. It returns functions that wait for their files."""
    # Some MPI libraries do not allow a fork.
    spare = 0 if "mpi4py.MPI" in sys.modules else min(len(machine.allowed_cpus()) - 1, _MOST_WORKERS)
    with style.theme(), warnings.catch_warnings(), ExitStack() as pools:
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")  # From labels.

        def start(figures: Sequence[Figure]) -> list[Callable[[], Files]]:
            places = range(len(_figures), len(_figures) + len(figures))
            _figures.extend(figures)
            if not (spare and figures):
                return [partial(_draw, place) for place in places]
            pool = ProcessPoolExecutor(min(spare, len(figures)), multiprocessing.get_context("fork"))
            pools.callback(pool.shutdown, cancel_futures=True)
            return [pool.submit(_draw, place).result for place in places]

        try:
            yield start
        finally:
            _figures.clear()

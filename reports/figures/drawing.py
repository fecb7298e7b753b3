"""Drawing a report's figures on the other cores, while its sections and tables are still being made."""

import gc
import multiprocessing
import sys
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager

from harness.base import machine
from reports.content import Figure
from reports.figures import style

Files = dict[str, bytes]

_MOST_WORKERS = 4
_PRINT_DPI = 600
# A worker is a fork of this process, and so finds here the figures, whose data would be slow to send.
_figures: list[Figure] = []


def _files(figure: Figure, suffixes: Sequence[str], dpi: int = style.DPI) -> Files:
    if figure.data is None:
        return style.render(figure.draw(), suffixes)
    with style.for_print():
        return style.render(figure.draw(), suffixes, dpi) | {"dat": figure.data.encode()}


def _draw(place: int) -> Files:
    return _files(_figures[place], ("png", "pdf"))


def drawn_alone(figure: Figure, suffix: str) -> Files:
    with drawing():
        return _files(figure, [suffix], _PRINT_DPI)


def _draw_in_a_worker(place: int) -> Files:
    """A figure is freed only by a collection, which must not touch the pages shared with the parent."""
    gc.freeze()
    try:
        return _draw(place)
    finally:
        gc.collect()


class Drawing:
    """Takes figures as they come, and has so many `spare` cores to draw them on."""

    def __init__(self, spare: int, pools: ExitStack) -> None:
        self._spare = spare
        self._pools = pools
        self._begun: list[Future[Files]] = []

    def add(self, figures: Sequence[Figure]) -> None:
        """A fork slows this process down for a while, so there is none while workers are still busy."""
        _figures.extend(figures)
        if all(future.done() for future in self._begun):
            self.start()

    def start(self) -> None:
        """Hand all the figures that are waiting to new workers."""
        if self._spare and (places := range(len(self._begun), len(_figures))):
            pool = ProcessPoolExecutor(min(self._spare, len(places)), multiprocessing.get_context("fork"))
            self._pools.callback(pool.shutdown, cancel_futures=True)
            self._begun += [pool.submit(_draw_in_a_worker, place) for place in places]

    def files(self) -> dict[str, Files]:
        """Return each figure's files. This process draws from the end, until it meets the workers."""
        found = {}
        for place in reversed(range(len(_figures))):
            is_ours = place >= len(self._begun) or self._begun[place].cancel()
            found[_figures[place].name] = _draw(place) if is_ours else self._begun[place].result()
        return found


@contextmanager
def drawing() -> Iterator[Drawing]:
    # Some MPI libraries do not allow a fork.
    spare = 0 if "mpi4py.MPI" in sys.modules else min(len(machine.allowed_cpus()) - 1, _MOST_WORKERS)
    with style.theme(), warnings.catch_warnings(), ExitStack() as pools:
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")  # From labels.
        pools.callback(_figures.clear)
        yield Drawing(spare, pools)

"""The running solve's residuals, in memory that the watchdog can read when the rank does not answer."""

import math
import mmap
import os
import struct

from harness.store.records import Solve

# The first pair is the count of residuals and the set-up's seconds. The others are a residual and its time.
_PAIR = struct.Struct("dd")
_CAPACITY = 1_000_001


class Trace:
    def __init__(self, descriptor: int) -> None:
        os.ftruncate(descriptor, _PAIR.size * (_CAPACITY + 1))  # Only the pages written take any room.
        self._memory = mmap.mmap(descriptor, 0)
        self.setup_s = 0.0

    def clear(self) -> None:
        _PAIR.pack_into(self._memory, 0, 0, 0)

    def __call__(self, iteration: int, norm: float, seconds: float) -> None:
        if iteration < _CAPACITY:
            _PAIR.pack_into(self._memory, _PAIR.size * (iteration + 1), norm, seconds)
            _PAIR.pack_into(self._memory, 0, iteration + 1, self.setup_s)

    def so_far(self) -> Solve | None:
        count, setup_s = _PAIR.unpack_from(self._memory)
        pairs = list(_PAIR.iter_unpack(self._memory[_PAIR.size : _PAIR.size * (int(count) + 1)]))
        if not pairs:
            return None
        norms = [norm if math.isfinite(norm) else None for norm, _ in pairs]
        times = [seconds for _, seconds in pairs]
        return Solve(
            iterations=len(pairs) - 1, rhs_norm=norms[0], setup_s=[setup_s], history=norms, history_s=times
        )

"""asv interleaves two commits round by round, but gives rounds only to benchmarks that it times itself."""

import functools
import re
from contextlib import suppress
from typing import Any

from . import grid


@functools.cache
def give_rounds_to_tracked_times() -> None:
    with suppress(ImportError):
        from asv_runner.benchmarks import benchmark_types
        from asv_runner.benchmarks.track import TrackBenchmark

        class _TrackedTime(TrackBenchmark):
            name_regex = re.compile(r"track_.+_time$")

            def __init__(self, *arguments: Any) -> None:
                super().__init__(*arguments)
                self.rounds = grid.LAUNCHES

        benchmark_types.insert(0, _TrackedTime)

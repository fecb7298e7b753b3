"""asv interleaves two commits round by round, but gives rounds only to benchmarks that it times itself."""

import functools
import math
import re
from typing import Any


@functools.cache
def give_rounds_to_tracked_times(rounds: int) -> None:
    """A benchmark `track_*_time` then returns a list of samples in each round."""
    from asv_runner.benchmarks import benchmark_types
    from asv_runner.benchmarks.track import TrackBenchmark

    class TrackedTime(TrackBenchmark):
        name_regex = re.compile(r"track_.+_time$")

        def __init__(self, name: str, function: Any, sources: list[Any]) -> None:
            super().__init__(name, function, sources)
            self._sources = sources
            if getattr(function, "gives_samples", False):
                self.rounds = rounds

        def run(self, *parameters: Any) -> Any:
            if not isinstance(samples := super().run(*parameters), list):
                return samples
            # NaN is a skip, which discards the samples of earlier rounds. If it has any, asv sets `number`.
            # So does --quick, which has only one round.
            has_earlier = any(
                hasattr(source, "number") and getattr(source, "rounds", None) != 1 for source in self._sources
            )
            return {"samples": samples, "number": 1} if samples or has_earlier else math.nan

    benchmark_types.insert(0, TrackedTime)

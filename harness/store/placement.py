"""Where a record's ranks ran."""

from collections import Counter
from itertools import groupby
from typing import Literal

from pydantic import BaseModel


def ranges(numbers: list[int]) -> str:
    """Write sorted numbers as the kernel does: 0-3,8."""
    runs = (
        [number for _, number in run]
        for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    )
    return ",".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)


class Placement(BaseModel):
    """`hosts` and `cpus` have an entry for each rank. Each list of ranks in `sharing` had too few cores.

    `binding` is `core` if no rank could leave its core, `none` if the ranks of a node could all run in
    the same places, and otherwise `set`.
    """

    hosts: list[str]
    cpus: list[str]
    binding: Literal["core", "set", "none"]
    sharing: list[list[int]]

    def ranks_by_node(self) -> list[int]:
        return sorted(Counter(self.hosts).values(), reverse=True)

    def columns(self) -> dict[str, object]:
        counts = self.ranks_by_node()
        return {
            "nodes": len(counts),
            "ranks_per_node": counts[0],
            "binding": self.binding,
            "sharing": " ".join(map(ranges, self.sharing)),
            "hosts": " ".join(dict.fromkeys(self.hosts)),
        }

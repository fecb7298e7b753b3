"""Giving each rank a core of those that it is allowed, and telling which ranks share one."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from harness.base.machine import Core
from harness.store.provenance import Placement, ranges

# Each with the kernel that it belongs to.
Cores = frozenset[tuple[str, Core]]


class CpuSlot(NamedTuple):
    """Where a rank may run: each hardware thread, with its core.

    Containers on one `kernel` are several hosts with the same cores.
    """

    host: str
    kernel: str
    cpus: dict[int, Core]

    @property
    def cores(self) -> Cores:
        return frozenset((self.kernel, core) for core in self.cpus.values())


def _pools(slots: Sequence[CpuSlot]) -> dict[Cores, list[int]]:
    """Return the ranks that have each set of cores."""
    pools = defaultdict(list)
    for rank, slot in enumerate(slots):
        pools[slot.cores].append(rank)
    return pools


def cpus_for(slots: Sequence[CpuSlot], rank: int, threads: int) -> set[int]:
    """Return the hardware threads for `rank`: a core for each of its `threads`, where there are enough.

    The ranks of a pool are spaced evenly over it, so that they get all its sockets' memory bandwidth.
    """
    pools, slot = _pools(slots), slots[rank]
    cores, same_pool = sorted(slot.cores), pools[slot.cores]
    overlapping = any(other != slot.cores and other & slot.cores for other in pools)
    if overlapping or len(same_pool) * threads > len(cores):
        return set(slot.cpus)
    first = same_pool.index(rank) * len(cores) // len(same_pool)
    own = {core for _, core in cores[first : first + threads]}
    return {cpu for cpu, core in slot.cpus.items() if core in own}


def _sharing(slots: Sequence[CpuSlot]) -> list[list[int]]:
    """Return the smallest sets of ranks that outnumber their cores."""
    pools, overfull = _pools(slots), dict[Cores, list[int]]()
    kernels: dict[str, Cores] = defaultdict(frozenset)
    for slot in slots:
        kernels[slot.kernel] |= slot.cores
    for cores in sorted({*pools, *kernels.values()}, key=len):
        inside = sorted(rank for other, ranks in pools.items() if other <= cores for rank in ranks)
        if len(inside) > len(cores) and not any(cores & earlier for earlier in overfull):
            overfull[cores] = inside
    return sorted(overfull.values())


def placement(slots: Sequence[CpuSlot]) -> Placement:
    alike = len({(slot.host, slot.cores) for slot in slots}) == len({slot.host for slot in slots})
    return Placement(
        hosts=[slot.host for slot in slots],
        cpus=[ranges(sorted(slot.cpus)) for slot in slots],
        binding="core" if all(len(slot.cores) == 1 for slot in slots) else "none" if alike else "set",
        sharing=_sharing(slots),
    )

"""Giving each rank a core of those that it is allowed, and telling which ranks share one."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from harness.machine import Core
from harness.store.placement import Placement, ranges

# Each with the kernel that it belongs to.
Cores = frozenset[tuple[str, Core]]


class Seat(NamedTuple):
    """Where a rank may run: each hardware thread, with its core.

    Containers on one `kernel` are several hosts with the same cores.
    """

    host: str
    kernel: str
    cpus: dict[int, Core]

    @property
    def cores(self) -> Cores:
        return frozenset((self.kernel, core) for core in self.cpus.values())


def _pools(seats: Sequence[Seat]) -> dict[Cores, list[int]]:
    """Return the ranks that have each set of cores."""
    pools = defaultdict(list)
    for rank, seat in enumerate(seats):
        pools[seat.cores].append(rank)
    return pools


def bound(seats: Sequence[Seat], rank: int, threads: int) -> set[int]:
    """Return the hardware threads for `rank`: a core for each of its `threads`, where there are enough.

    The ranks of a pool are spaced evenly over it, so that they get all its sockets' memory bandwidth.
    """
    pools, seat = _pools(seats), seats[rank]
    cores, fellows = sorted(seat.cores), pools[seat.cores]
    overlapping = any(other != seat.cores and other & seat.cores for other in pools)
    if overlapping or len(fellows) * threads > len(cores):
        return set(seat.cpus)
    first = fellows.index(rank) * len(cores) // len(fellows)
    own = {core for _, core in cores[first : first + threads]}
    return {cpu for cpu, core in seat.cpus.items() if core in own}


def _sharing(seats: Sequence[Seat]) -> list[list[int]]:
    """Return the smallest sets of ranks that outnumber their cores."""
    pools, crowds = _pools(seats), dict[Cores, list[int]]()
    kernels: dict[str, Cores] = defaultdict(frozenset)
    for seat in seats:
        kernels[seat.kernel] |= seat.cores
    for cores in sorted({*pools, *kernels.values()}, key=len):
        inside = sorted(rank for other, ranks in pools.items() if other <= cores for rank in ranks)
        if len(inside) > len(cores) and not any(cores & earlier for earlier in crowds):
            crowds[cores] = inside
    return sorted(crowds.values())


def placement(seats: Sequence[Seat]) -> Placement:
    alike = len({(seat.host, seat.cores) for seat in seats}) == len({seat.host for seat in seats})
    return Placement(
        hosts=[seat.host for seat in seats],
        cpus=[ranges(sorted(seat.cpus)) for seat in seats],
        binding="core" if all(len(seat.cores) == 1 for seat in seats) else "none" if alike else "set",
        sharing=_sharing(seats),
    )

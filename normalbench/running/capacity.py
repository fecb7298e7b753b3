"""Whether a case fits the nodes' memory and PETSc's indices, before anything is launched or queued."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from harness.base import machine
from harness.base.errors import InputError
from harness.launching import stack
from harness.launching.environment import World
from harness.studies import sizes
from harness.studies.cases import Case

if TYPE_CHECKING:
    from normalbench.running.settings import RunSettings

# The estimates are rough, so a case is refused only at this many times the memory.
_MARGIN = 1.5


class Nodes(NamedTuple):
    """Nodes that each have so much `memory`, in bytes, and take `most_ranks`. A job may have `most_nodes`.

    It runs so many `groups` of cases side by side.
    """

    memory: float
    most_ranks: int
    most_nodes: int | None
    groups: int

    def needed(self, case: Case) -> float | None:
        """Return the estimated bytes on the fullest node. The ranks are shared evenly among the fewest."""
        if not (memory := sizes.rank_memory(case)):
            return None
        ranks = case.ranks * self.groups
        used = min(math.ceil(ranks / self.most_ranks), self.most_nodes or ranks)
        return memory.first + memory.others * (math.ceil(ranks / used) - 1)

    def fit(self, case: Case) -> bool:
        return (self.needed(case) or 0) <= _MARGIN * self.memory


def nodes_for(run: "RunSettings", world: World | None = None) -> Nodes:
    """Return the nodes of this process's job, or of the one that srun will queue for it."""
    if world:
        return Nodes(machine.node_bytes(), math.ceil(world.size / world.nodes), world.nodes, run.groups)
    if run.launcher == "srun" and not machine.in_allocation() and (queued := queued_nodes(run, None)):
        return queued
    cores = machine.cores_by_node()
    count = None if run.ranks_per_node and not machine.in_allocation() else len(cores)
    return Nodes(machine.node_bytes(), run.ranks_per_node or max(cores), count, run.groups)


def queued_nodes(run: "RunSettings", partition: str | None) -> Nodes | None:
    """Return the largest nodes that Slurm could give, or None if it cannot be asked."""
    if not (node := machine.largest_node(partition)):
        return None
    return Nodes(node.memory, run.ranks_per_node or node.cores, run.nodes, run.groups)


def check_indices(cases: Sequence[Case]) -> None:
    for case in cases:
        if (sizes.unknowns(case) or 0) >= 2**31 and not stack.has_64_bit_indices():
            raise InputError(
                f"{case.label()} has {sizes.unknowns(case):,} unknowns, and this PETSc's 32-bit indices can "
                f"count only {2**31 - 1:,}. Use a smaller mesh, or a PETSc built --with-64-bit-indices."
            )


def without_oversized(cases: Sequence[Case], nodes: Nodes) -> list[Case]:
    """Refuse a case that cannot fit, unless it was picked and a rival of it fits. Its race then names it."""
    fitting = list(filter(nodes.fit, cases))
    raced = {case.race_id() for case in fitting}
    for case in cases:
        if not nodes.fit(case) and not (case.picked and case.race_id() in raced):
            raise InputError(
                f"{case.label()} needs roughly {(nodes.needed(case) or 0) / 1e9:,.0f} GB on a node, and a "
                f"node has {nodes.memory / 1e9:,.0f} GB. Use a smaller mesh, or more ranks on more nodes. To "
                "try it anyway, add --force."
            )
    kept = (case for case in cases if nodes.fit(case) or not case.is_spectrum)
    return [case if nodes.fit(case) else case.model_copy(update={"may_not_fit": True}) for case in kept]

"""The command line's one door to the ranks' side. Each function imports MPI when it is called.

The launcher starts `python -m normalbench.worker PLAN.json` on each rank, or for `tune` with `--trials`.
"""

import socket
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

from harness import ranks
from harness.launching.plan import Event, Listener, Plan
from harness.studies.cases import Case, need_firedrake, ranks_label

T = TypeVar("T")


def world_size(cases: Sequence[Case]) -> int:
    """Start MPI with the libraries that these cases need, and count its ranks."""
    ranks.start(need_firedrake(cases))
    return len(from_all_ranks([None]))


def work(plan: Plan, listener: Listener, supervised: bool) -> None:
    ranks.start(need_firedrake(plan.cases))
    from harness.ranks.measuring.worker import Worker
    from spectra.measure import measure_spectrum

    Worker(plan, listener, supervised, measure_spectrum).run()


def from_all_ranks(items: list[T]) -> list[T]:
    from harness.ranks.parallel.collective import from_all

    return from_all(items)


def export(case: Case, folder: Path, suffix: str) -> list[Path]:
    ranks.start(need_firedrake([case]))
    from harness.ranks.measuring.exporting import export_case

    return export_case(case, folder, suffix)


def _to_supervisor(event: Event) -> None:
    sys.stdout.write(event.to_line())
    sys.stdout.flush()


def _serve(path: Path) -> str | None:
    """Run the plan, or say why these ranks cannot."""
    if not path.exists():
        return f"{socket.gethostname()} cannot see {path.parents[2]}. All the nodes must share --out."
    plan = Plan.model_validate_json(path.read_bytes())
    if (size := world_size(plan.cases)) != plan.ranks:
        return (
            f"the launcher was asked for {ranks_label(plan.ranks)}, but MPI has {size}, so nothing was "
            "measured. It may belong to another MPI than the stack's: try `normalbench doctor`."
        )
    work(plan, _to_supervisor, supervised=True)
    return None


if __name__ == "__main__":
    if sys.argv[1] == "--trials":
        ranks.start()
        from harness.ranks.measuring.audition import serve_trials

        serve_trials()
    elif fault := _serve(Path(sys.argv[1])):
        _to_supervisor(Event("stopped", 0, fault))

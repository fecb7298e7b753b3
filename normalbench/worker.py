"""The command line's one door to the ranks' side. Each function imports MPI when it is called.

The launcher starts `python -m normalbench.worker PLAN.json` on each rank.
"""

import sys
from pathlib import Path
from typing import TypeVar

from harness import ranks
from harness.launching.plan import Event, Listener, Plan
from harness.studies.cases import Case

T = TypeVar("T")


def work(plan: Plan, listener: Listener, supervised: bool) -> None:
    ranks.start()
    from harness.ranks.measuring.worker import Worker
    from spectra.measure import measure_spectrum

    Worker(plan, measure_spectrum, listener, supervised).run()


def from_all_ranks(items: list[T]) -> list[T]:
    from harness.ranks.parallel.collective import from_all

    return from_all(items)


def export(case: Case, folder: Path, suffix: str) -> list[Path]:
    ranks.start()
    from harness.ranks.problems.exporting import export_case

    return export_case(case, folder, suffix)


def _to_supervisor(event: Event) -> None:
    sys.stdout.write(event.to_line())
    sys.stdout.flush()


if __name__ == "__main__":
    work(Plan.model_validate_json(Path(sys.argv[1]).read_bytes()), _to_supervisor, supervised=True)

"""The command line's one door to the ranks' side. Each function imports MPI when it is called.

The launcher starts `python -m normalbench.running.worker JOB.json` on each rank.
"""

import json
import socket
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import TypeVar

from harness import parallel
from harness.launching.plan import Event, Job, Listener, read_job
from harness.studies.cases import Case, need_firedrake, ranks_label

T = TypeVar("T")


def from_rank0(action: Callable[[], T]) -> T:
    """Run `action` on rank 0 alone, before PETSc starts, and give every rank its result or its error."""
    from harness.parallel.collective import on_world_rank0

    return on_world_rank0(action)


def world_size(cases: Sequence[Case]) -> int:
    """Start MPI with the libraries that these cases need, and count its ranks."""
    parallel.start(need_firedrake(cases))
    return len(from_all_ranks([None]))


def work(first: Job, listener: Listener, supervised: bool, further: Iterable[Job] = ()) -> None:
    """Run jobs on the ranks that `world_size` has started."""
    from harness.jobs.executor import Executor
    from harness.parallel.collective import together
    from spectra.analyses import measure_spectrum

    with together(), closing(Executor(first, supervised, measure_spectrum)) as executor:
        executor.run(first, listener)
        for job in further:
            executor.run(job, listener)


def from_all_ranks(items: list[T]) -> list[T]:
    from harness.parallel.collective import from_all

    return from_all(items)


def export(case: Case, folder: Path, suffix: str) -> list[Path]:
    parallel.start(need_firedrake([case]))
    from harness.jobs.exporting import export_case

    return export_case(case, folder, suffix)


def _to_supervisor(event: Event) -> None:
    sys.stdout.write(event.to_line())
    sys.stdout.flush()


def _further_jobs() -> Iterator[Job]:
    """Say that the ranks are idle, and yield the supervisor's answer, until that ends."""
    from harness.parallel.collective import asleep_for_rank0

    def ask() -> bytes:
        _to_supervisor(Event("idle", 0, ""))
        line = sys.stdin.buffer.readline()
        return line and Path(json.loads(line)).read_bytes()

    while text := asleep_for_rank0(ask):
        yield read_job(text)


def _serve(path: Path) -> str | None:
    """Run the job, or say why these ranks cannot."""
    if not path.exists():
        return f"{socket.gethostname()} cannot see {path.parents[2]}. All the nodes must share --out."
    job = read_job(path.read_bytes())
    if (size := world_size([] if job.assembled else job.cases)) != job.ranks:
        return (
            f"the launcher was asked for {ranks_label(job.ranks)}, but MPI has {size}, so nothing was "
            "measured. It may belong to another MPI than the stack's: try `normalbench doctor`."
        )
    with suppress(OSError):  # If a case takes all the memory, the kernel is to end it and not the supervisor.
        Path("/proc/self/oom_score_adj").write_text("1000")
    work(job, _to_supervisor, supervised=True, further=_further_jobs() if job.keep_ranks else ())
    return None


if __name__ == "__main__" and (fault := _serve(Path(sys.argv[1]))):
    _to_supervisor(Event("stopped", 0, fault))

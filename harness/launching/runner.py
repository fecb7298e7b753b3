"""Starting ranks for jobs, and starting them again after a crash or a timeout."""

import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from harness.base.errors import RunError
from harness.base.files import write_atomically
from harness.base.output import Output
from harness.launching.launcher import Launcher
from harness.launching.plan import Event, Job, Listener
from harness.launching.processes import end_process, how_it_ended, kept
from harness.launching.stack import Stack
from harness.store.folder import Store
from harness.store.records import FAILED
from harness.studies.cases import Kind

# hypre's AIR prints this for each row whose local solve is inexact, which can be thousands.
_CHATTER = "gmres/jacobi not converge"
# srun then exits with status 1, so only its words tell.
_OUT_OF_MEMORY = re.compile(r"error: .*(Out Of Memory|oom.kill event)")
_MAX_FRUITLESS_STARTS = 3


def culprits(running: Mapping[int, tuple[Kind, str]], store: Store, before: Mapping[Path, int]) -> list[int]:
    """Return the cases that ended a job: one that stored its own failure, or else those whose turn it was.

    `before` has the store's stamps from before the job. An older failure was only about to be tried again.
    """

    def has_failed(kind: Kind, key: str) -> bool:
        record, path = store.get(kind, key), store.path(kind, key)
        return bool(
            record and record.status in (*FAILED, "stopped") and path.stat().st_mtime_ns != before.get(path)
        )

    in_turn = [place for place, (_, key) in running.items() if store.started(key)]
    return [place for place in running if place not in in_turn and has_failed(*running[place])] or in_turn


class Runner:
    """Runs jobs on ranks that `launcher` starts with `stack`.

    The ranks' other output is passed on to `echo`.
    """

    def __init__(self, launcher: Launcher, stack: Stack | None = None) -> None:
        self.launcher = launcher
        self.stack = stack or Stack()
        self.echo: Callable[[str], None] = partial(print, file=sys.stderr)
        self._process: subprocess.Popen[str] | None = None
        self._status = 0
        self._ran_out = False

    @property
    def has_ranks(self) -> bool:
        """Say whether ranks were kept, and are waiting for a job."""
        return self._process is not None

    def run(self, job: Job, listener: Listener) -> None:
        """Run every case of the job. A crash costs only the case that caused it."""
        store = Store(job.out)
        waiting = list(range(len(job.cases)))
        fruitless = 0
        while waiting:
            places, before = list(waiting), store.stamps()
            running: dict[int, str] = {}
            with closing(
                self._events(job.model_copy(update={"cases": [job.cases[p] for p in places]}))
            ) as events:
                for event in events:
                    place = places[event.place]
                    if event.what == "stopped":
                        raise RunError(event.text)
                    if event.what == "started":
                        running[place] = event.text
                    elif event.what != "said":
                        running.pop(place, None)
                        waiting.remove(place)
                    listener(event._replace(place=place))
            cause = (
                "Slurm ended the ranks for lack of memory" if self._ran_out else how_it_ended(self._status)
            )
            addresses = {place: (job.cases[place].kind, key) for place, key in running.items()}
            for place in culprits(addresses, store, before):
                if note := store.started(running[place]):
                    store.put(note.failed("error", cause))
                waiting.remove(place)
                listener(Event("measured", place, running[place]))
            for key in running.values():
                store.forget_start(key)
            fruitless = fruitless + 1 if waiting == places else 0
            if fruitless and not running:
                raise RunError(f"the MPI ranks did not start: {cause}. Try `normalbench doctor`.")
            if fruitless == _MAX_FRUITLESS_STARTS:
                raise RunError(f"the MPI ranks keep ending between cases: {cause}. Try `normalbench doctor`.")

    def close(self) -> None:
        if self._process:
            with suppress(BrokenPipeError), self._process:
                end_process(self._process)
        self._process = None

    def _events(self, job: Job) -> Generator[Event, None, None]:
        """Hand the job to the ranks, and yield their news until they are idle or have ended."""
        try:
            # A job goes in the results folder, because every node can see that. Kept ranks get only its
            # path, since Open MPI garbles a long standard input.
            with tempfile.TemporaryDirectory(
                prefix=".plan-", dir=Output(job.out).folder("running")
            ) as folder:
                write_atomically(
                    path := Path(folder, "plan.json"), job.model_dump_json().encode(), durable=False
                )
                if self._process and self._process.stdin:
                    with suppress(BrokenPipeError):
                        print(json.dumps(str(path)), file=self._process.stdin, flush=True)
                else:
                    self._start(job, path)
                yield from self._listen()
        except OSError as error:
            raise RunError(
                f"cannot start a run in {job.out}: {error.strerror}. Finished cases are safe."
            ) from None

    def _start(self, job: Job, path: Path) -> None:
        self._process = subprocess.Popen(
            kept(self.launcher.command(job.ranks, [*self.stack.worker(), str(path)])),
            stdin=subprocess.PIPE if job.keep_ranks else subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=self.launcher.environment(job.ranks),
            encoding="utf-8",
            errors="replace",
        )

    def _listen(self) -> Iterator[Event]:
        assert self._process and self._process.stdout
        idle = self._ran_out = False
        try:
            for line in self._process.stdout:
                if not (event := Event.from_line(line)):
                    self._ran_out |= bool(_OUT_OF_MEMORY.search(line))
                    if not line.startswith(_CHATTER):
                        self.echo(line.rstrip())
                elif idle := event.what == "idle":
                    return
                else:
                    yield event
            self._status = self._process.wait()
        finally:
            if not idle:
                self.close()

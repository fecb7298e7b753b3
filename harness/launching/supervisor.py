"""Starting workers, and starting them again after a crash or a timeout."""

import ctypes
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from harness.errors import RunError
from harness.files import write_atomically
from harness.launching.launcher import Launcher
from harness.launching.plan import Event, Listener, Plan
from harness.store.folder import Store
from harness.store.records import FAILED
from harness.studies.cases import Kind

# -P keeps a folder called `harness` or `spectra` in the working directory from shadowing ours.
WORKER = (sys.executable, "-P", "-m", "normalbench.worker")
# hypre's AIR prints this for each row whose local solve is inexact, which can be thousands.
_CHATTER = "gmres/jacobi not converge"
_PR_SET_PDEATHSIG = 1
_SECONDS_TO_END = 10
_MAX_FRUITLESS_STARTS = 3


def die_with_parent() -> None:
    """Keep `kill -9` of the supervisor from leaving ranks behind, to spoil the next run's timings."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def end(process: subprocess.Popen[Any]) -> None:
    process.terminate()
    with suppress(subprocess.TimeoutExpired):  # A launcher can hang on a node that has gone.
        process.wait(_SECONDS_TO_END)
    process.kill()


def how_it_ended(status: int) -> str:
    number = -status if status < 0 else status - 128
    if number in set(signal.Signals):
        hint = ", perhaps for lack of memory" if number == signal.SIGKILL else ""
        return f"the process was killed by {signal.Signals(number).name}{hint}"
    return f"the process ended with status {status}"


class _Launch:
    """One start of the workers. Their other output is passed on to `echo`."""

    def __init__(self, launcher: Launcher, plan: Plan, echo: Callable[[str], None]) -> None:
        self.command, self.environment = (
            launcher.command(plan.ranks, WORKER),
            launcher.environment(plan.ranks),
        )
        self.plan, self.echo = plan, echo
        self.status = 0

    def events(self) -> Generator[Event, None, None]:
        # The plan goes in the results folder because every node can see that.
        try:
            (self.plan.out / "running").mkdir(exist_ok=True)
            with tempfile.TemporaryDirectory(prefix=".plan-", dir=self.plan.out / "running") as folder:
                path = Path(folder, "plan.json")
                write_atomically(path, self.plan.model_dump_json().encode())
                yield from self._listen([*self.command, str(path)])
        except OSError as error:
            raise RunError(
                f"cannot start a run in {self.plan.out}: {error.strerror}. Finished cases are safe."
            ) from None

    def _listen(self, command: list[str]) -> Iterator[Event]:
        with subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=self.environment,
            encoding="utf-8",
            errors="replace",
            preexec_fn=die_with_parent,
        ) as process:
            assert process.stdout
            try:
                for line in process.stdout:
                    if event := Event.from_line(line):
                        yield event
                    elif not line.startswith(_CHATTER):
                        self.echo(line.rstrip())
                self.status = process.wait()
            finally:
                end(process)


def _culprits(running: Mapping[int, tuple[Kind, str]], store: Store) -> list[int]:
    """Return the cases that ended a job: one that stored its own failure, or else those whose turn it was."""
    in_turn = [place for place, (_, key) in running.items() if store.started(key)]
    records = {place: store.get(*address) for place, address in running.items() if place not in in_turn}
    return [place for place, record in records.items() if record and record.status in FAILED] or in_turn


def supervise(plan: Plan, launcher: Launcher, listener: Listener, echo: Callable[[str], None]) -> None:
    """Run every case of `plan` on ranks that `launcher` starts."""
    store, fruitless = Store(plan.out), 0
    waiting = list(range(len(plan.cases)))
    while waiting:
        places = list(waiting)
        launch = _Launch(launcher, plan.model_copy(update={"cases": [plan.cases[p] for p in places]}), echo)
        running: dict[int, str] = {}
        with closing(launch.events()) as events:
            for event in events:
                place = places[event.place]
                if event.what == "started":
                    running[place] = event.text
                elif event.what != "stopped":
                    running.pop(place, None)
                    waiting.remove(place)
                listener(event._replace(place=place))
                if event.what == "stopped":
                    return
        for place in _culprits(
            {place: (plan.cases[place].kind, key) for place, key in running.items()}, store
        ):
            if note := store.started(running[place]):
                store.put(note.failed("error", how_it_ended(launch.status)))
            waiting.remove(place)
            listener(Event("measured", place, running[place]))
        for key in running.values():
            store.forget_start(key)
        fruitless = fruitless + 1 if waiting == places else 0
        if fruitless and not running:
            raise RunError(
                f"the workers did not start: {how_it_ended(launch.status)}. Try `normalbench doctor`."
            )
        if fruitless == _MAX_FRUITLESS_STARTS:
            raise RunError(f"the workers keep ending between cases: {how_it_ended(launch.status)}")

"""Keeping ranks alive from one trial to the next, and replacing them after a crash or a hang."""

import os
import select
import subprocess
import time
from contextlib import suppress

from harness.errors import InputError, RunError
from harness.launching.launcher import Launcher
from harness.launching.supervisor import WORKER, die_with_parent, end, how_it_ended
from harness.tuning.messages import MARK, Brief, Order, Ready, Result


class Runner:
    def __init__(self, brief: Brief, launcher: Launcher) -> None:
        self._brief, self._launcher, self._heard = brief, launcher, b""
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> str:
        """Have the ranks build their systems, and return the hash of the conditions."""
        ranks, self._heard = self._brief.cases[0].ranks, b""
        self._process = subprocess.Popen(
            self._launcher.command(ranks, [*WORKER, "--trials"]),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=self._launcher.environment(ranks),
            preexec_fn=die_with_parent,
        )
        if (answer := self._ask(self._brief.model_dump_json(), None)) is None:
            said = self._heard.decode(errors="replace").strip().rpartition("\n")[2]
            raise RunError(
                f"the ranks could not build the problem: {how_it_ended(self._process.wait())}. {said}"
            )
        if (ready := Ready.model_validate_json(answer)).refusal:
            raise InputError(ready.refusal)
        return ready.conditions

    def _ask(self, line: str, seconds: float | None) -> str | None:
        """Return the answer, or None if the ranks have ended."""
        assert self._process and self._process.stdin and self._process.stdout
        with suppress(BrokenPipeError):
            self._process.stdin.write(f"{line}\n".encode())
            self._process.stdin.flush()
        began, output = time.monotonic(), self._process.stdout.fileno()
        while b"\n" not in (answer := self._heard.partition(MARK.encode())[2]):
            left = None if seconds is None else began + seconds - time.monotonic()
            if (left is not None and left <= 0) or not select.select([output], [], [], left)[0]:
                raise TimeoutError
            if not (more := os.read(output, 1 << 16)):
                return None
            self._heard = self._heard[-(1 << 16) :] + more
        answer, _, self._heard = answer.partition(b"\n")
        return answer.decode()

    def revive(self) -> None:
        if not self._process:
            self.start()

    def run(self, order: Order, seconds: float) -> Result:
        """Try a solver, for at most so long. If that ends the ranks, they must be revived."""
        assert self._process
        try:
            if answer := self._ask(order.model_dump_json(), seconds):
                return Result.model_validate_json(answer)
            cause = how_it_ended(self._process.wait())
        except TimeoutError:
            cause = f"it gave no answer in {seconds:.3g} s"
        self.close()
        return Result(outcome="failed", message=cause)

    def close(self) -> None:
        if self._process:
            with suppress(BrokenPipeError), self._process:
                end(self._process)
        self._process = None

"""Sharing the launches of a commit's cases among asv's processes.

asv starts a process for every benchmark, case and round. A *launch* measures all the cases at once. The first
process that needs one makes it, and leaves its answer in the working folder, which asv keeps for the commit.
"""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from . import asv_process, host

Parameters = tuple[Any, ...]
# For each benchmark, its `value` or the `reason` why it has none, which may be that the case `failed`.
Readings = dict[str, dict[str, Any]]
_MOST_NAMED = 4


def _mark(*what: object) -> Path:
    return Path(hashlib.sha256(repr(what).encode()).hexdigest())


def _is_timed(readings: Readings) -> bool:
    return any(isinstance(each.get("value"), list) for each in readings.values())


class Launches:
    def __init__(self, target: dict[str, Any], kind: str, cases: list[Parameters]) -> None:
        self._target = target
        self._kind = kind
        self._cases = cases

    def _path(self, number: int) -> Path:
        return Path(f"{self._kind}-{number}.json")

    def _launch(self, number: int) -> dict[Parameters, Readings]:
        """A case that has failed, or that cannot be timed, is not launched again and stays as it is."""
        if not (path := self._path(number)).exists():
            found = self._launch(number - 1) if number else {}
            if wanted := [case for case in self._cases if case not in found or _is_timed(found[case])]:
                answer = host.ask(
                    self._target, kind=self._kind, commit=os.environ.get("ASV_COMMIT"), cases=wanted
                )
                found |= dict(zip(wanted, answer, strict=True))
            path.write_text(json.dumps(list(found.items())))
        return {tuple(case): readings for case, readings in json.loads(path.read_bytes())}

    def _tell_why(self, launch: dict[Parameters, Readings], benchmark: str, reason: str, what: str) -> None:
        cases = [case for case, readings in launch.items() if readings[benchmark].get("reason") == reason]
        names = ", ".join(map(repr, cases[:_MOST_NAMED]))
        names += f" and {len(cases) - _MOST_NAMED} more" if len(cases) > _MOST_NAMED else ""
        if not (said := _mark(reason, cases)).exists():
            said.touch()
            asv_process.say(f"no {what} for {names}, because {reason}.")

    def reading(self, benchmark: str, case: Parameters, is_time: bool) -> dict[str, Any]:
        """A time comes from a new launch in each round, and any other benchmark from the latest one."""
        if is_time:
            taken = _mark(self._kind, benchmark, case)
            number = int(taken.read_text()) if taken.exists() else 0
            taken.write_text(str(number + 1))
        else:
            number = max(len(list(Path().glob(f"{self._kind}-*.json"))) - 1, 0)
        launch = self._launch(number)
        reading = launch[case][benchmark]
        if "reason" in reading and not reading.get("failed"):
            self._tell_why(launch, benchmark, reading["reason"], "time" if is_time else "value")
        return reading

"""One launch: starting the ranks for some cases, with the calibration timed after each sample.

For the commits of normalbench itself, this file runs as a script on top of each commit's own package:

    python launch.py FOLDER

FOLDER/request.json then has the study and its pieces, and FOLDER/answer.json gets their outcomes. So this
file may use only those parts of normalbench that all commits from OLDEST_COMMIT on have.
"""

import itertools
import json
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from harness.base.errors import InputError, RunError
from harness.launching import stack
from harness.launching.launcher import choose_launcher
from harness.launching.plan import Event, Plan, reuse_order
from harness.launching.runner import Runner
from harness.store.folder import Store
from harness.store.records import Record
from harness.studies.cases import Case
from harness.studies.expand import expand
from harness.studies.grids import SpectraGrid, SweepGrid
from harness.studies.study import Study, catalogue, load_study

OLDEST_COMMIT = "b96a8420"
_CALIBRATION = "normalbench.tracking.calibration:pace"
# A quick solver's times vary most, and cost least. It goes on beyond the least count for up to this long.
_SAMPLING = {"precision": 0.05, "budget": 0.3}
# Only the records are kept.
_OF_SOLVES = {"save_solution": False, "log_events": False}
_OF_SPECTRA = {"save_vectors": False, "log_events": False}


def launch(cases: Sequence[Case], repeat: int, out: Path) -> list[Record | str]:
    """Return each case's record, or why it was refused. Each solve gets `repeat` samples or more."""
    for_times = {**_SAMPLING, **_OF_SOLVES, "repeat": repeat}
    cases = [case.model_copy(update=_OF_SPECTRA if case.is_spectrum else for_times) for case in cases]
    found: dict[int, Record | str | None] = {}
    stack.require(cases)
    runner = Runner(choose_launcher(None, None))
    for _, same in itertools.groupby(reuse_order(cases), key=lambda case: case.ranks):
        plan = Plan(out=out.absolute(), cases=list(same), command="normalbench", calibration=_CALIBRATION)
        events = list[Event]()
        runner.run(plan, events.append)
        for event in (each for each in events if each.what in ("refused", "measured", "reused")):
            case = plan.cases[event.place]
            found[id(case)] = event.text if event.what == "refused" else Store(out).get(case.kind, event.text)
    return [found.get(id(case)) or "it left no record" for case in cases]


def _cases(study: Study, piece: dict[str, Any]) -> list[Case] | dict[str, Any]:
    """Return the wanted cases of a piece, or the outcome that they all have."""
    known = set(map(str.casefold, [*study.problems, *study.solvers, *study.preconditioners]))
    if lacking := [name for name in piece["names"] if name.casefold() not in known]:
        return {"reason": f"the commit has no {lacking[0]}", "failed": False}
    grid = (SweepGrid if piece["kind"] == "solves" else SpectraGrid).model_validate(piece["grid"])
    try:
        cases = expand(replace(study, grids=(grid,)))
    except InputError as error:
        return {"reason": str(error), "failed": True}
    return [cases[place] for place in piece["places"]]


def _answer(request: dict[str, Any], out: Path) -> list[dict[str, Any]]:
    """Return an outcome for each wanted case: its record, or the reason why it has none."""
    study = load_study(request["study"]) if request["study"] else catalogue()
    found = [_cases(study, piece) for piece in request["pieces"]]
    cases = [case for own in found if isinstance(own, list) for case in own]
    outcomes = (
        {"reason": each, "failed": True}
        if isinstance(each, str)
        else {"record": each.model_dump(mode="json")}
        for each in launch(cases, request["repeat"], out)
    )
    return [
        next(outcomes) if isinstance(own, list) else own
        for piece, own in zip(request["pieces"], found, strict=True)
        for _ in piece["places"]
    ]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    try:
        answer = _answer(json.loads((folder / "request.json").read_bytes()), folder)
    except (InputError, RunError) as fault:
        sys.exit(str(fault))
    (folder / "answer.json").write_text(json.dumps(answer))

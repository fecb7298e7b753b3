"""Measuring a study's cases at one commit: of a user's repository, or of normalbench itself."""

import json
import math
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from harness.base import git
from harness.base.errors import InputError
from harness.store.folder import parse_record
from harness.store.records import Record
from harness.studies.cases import Case
from harness.studies.study import Study
from normalbench.commits import isolation, launch
from normalbench.commits.checkout import Checkout, run_step
from normalbench.commits.commit_study import CommitStudy
from normalbench.commits.ignored_data import what_was_left
from normalbench.commits.requests import LackingError, NotMeasured, Parameters, Request
from normalbench.commits.todays_cases import Piece

Outcomes = dict[Parameters, Record | NotMeasured]
# The least for a case, from all its launches. asv's 99% interval then ignores three outliers on each side.
_SAMPLES = 18


def _repeat(request: Request) -> int:
    return math.ceil(_SAMPLES / request.target.launches)


def _of_the_commit(record: Record, state: git.State | None) -> Record:
    """A build may change files in its copy, which does not make it another commit."""
    unknown = {"user_commit": None, "user_subject": "", "user_dirty": None}
    origin = record.provenance.model_copy(update=unknown | {"command": "asv"}).at(state)
    return record.model_copy(update={"provenance": origin})


def _commit_cases(
    study: Path, pieces: Sequence[Piece], checkout: Checkout
) -> dict[Parameters, Case | NotMeasured]:
    """Return the cases as the commit defines them. This process then works in the commit's copy."""
    isolation.enter(checkout, study.parent)
    own, found = CommitStudy(study, checkout), dict[Parameters, Case | NotMeasured]()
    for piece in pieces:
        found |= dict.fromkeys(piece.names, NotMeasured("the commit does not have this problem", False))
        try:
            found |= own.cases(piece)
        except (InputError, LackingError) as error:
            found |= dict.fromkeys(piece.names, NotMeasured.by(error))
    return found


def measure_users_commit(
    request: Request, today: Study, pieces: Sequence[Piece], checkout: Checkout, out: Path
) -> Outcomes:
    assert today.file
    found = _commit_cases(today.file, pieces, checkout)
    cases = {name: case for name in request.cases if isinstance(case := found.get(name), Case)}
    outcomes: Outcomes = {name: each for name, each in found.items() if isinstance(each, NotMeasured)}
    commit = request.commit
    state = git.State(commit, git.subjects(request.root, [commit])[commit], dirty=False) if commit else None
    records = launch.launch(list(cases.values()), _repeat(request), out)
    has_crashed = any(isinstance(record, Record) and record.status == "error" for record in records)
    hint = what_was_left(checkout.root) if has_crashed else ""
    for name, record in zip(cases, records, strict=True):
        if isinstance(record, str):
            outcomes[name] = NotMeasured(record)
        elif reason := isolation.why_not_the_commits(checkout, record.files_read()):
            outcomes[name] = NotMeasured(reason)
        else:
            record.message += hint if record.status == "error" else ""
            outcomes[name] = _of_the_commit(record, state)
    return outcomes


def check_is_measurable(root: Path, commit: str) -> None:
    """Refuse a commit of normalbench that launch.py cannot drive."""
    is_older = git.ask(root, "merge-base", "--is-ancestor", commit, f"{launch.OLDEST_COMMIT}^") is not None
    if is_older or git.ask(root, "cat-file", "-e", f"{commit}:normalbench/tracking/calibration.py") is None:
        raise LackingError(
            f"the commit is older than {launch.OLDEST_COMMIT[:7]}, the first that this suite can measure"
        )


def _for_the_script(today: Study, piece: Piece, wanted: Sequence[Parameters]) -> dict[str, Any]:
    """`names` are the problem and the solver, unless they are files. A commit may lack them."""
    grid, known = piece.grid, [*today.problems, *today.solvers, *today.preconditioners]
    names = {name.strip().casefold() for name in (*grid.problem, *getattr(grid, piece.solver_axis))}
    return {
        "kind": grid.KIND,
        "grid": grid.model_dump(exclude_unset=True) | {"ranks": [count or "cores" for count in grid.ranks]},
        "names": [name for name in known if name.casefold() in names],
        "places": [place for place, name in enumerate(piece.names) if name in wanted],
    }


def measure_our_commit(
    request: Request, today: Study, pieces: Sequence[Piece], checkout: Checkout, out: Path
) -> Outcomes:
    last = {name: piece for piece in pieces for name in piece.names}
    asked = [
        _for_the_script(today, piece, [name for name in request.cases if last.get(name) is piece])
        for piece in pieces
    ]
    (out / "request.json").write_text(
        json.dumps({"study": today.file and str(today.file), "repeat": _repeat(request), "pieces": asked})
    )
    path = os.pathsep.join(filter(None, [str(checkout.tree), os.environ.get("PYTHONPATH")]))
    script = [sys.executable, "-P", launch.__file__, str(out)]
    output = run_step(script, request.root, "the commit's normalbench", os.environ | {"PYTHONPATH": path})
    print(output, end="", file=sys.stderr)

    def outcome(answer: dict[str, Any]) -> Record | NotMeasured:
        if "record" not in answer:
            return NotMeasured(**answer)
        try:
            record = parse_record(answer["record"])
        except ValueError as error:
            return NotMeasured(f"the working tree cannot read the commit's record: {error}")
        if request.commit and record.provenance.commit != request.commit:
            return NotMeasured(f"the ranks ran the code of {record.provenance.commit}, and not the commit's")
        return _of_the_commit(record, None)

    names = [piece.names[place] for piece, own in zip(pieces, asked, strict=True) for place in own["places"]]
    return dict(zip(names, map(outcome, json.loads((out / "answer.json").read_bytes())), strict=True))

"""Answering the asv suite: listing the cases, or launching them at a commit and keeping their records."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from harness.base import git
from harness.base.errors import InputError, RunError
from harness.base.files import decode, read_bytes, writable_folder
from harness.store.commit_results import Build, CommitResults, path_of, read_commit
from harness.store.last_study import LastStudy
from harness.store.records import Record
from harness.studies.cases import Case, SpectrumCase
from harness.studies.study import Study, builtin_studies
from normalbench.commits import studies
from normalbench.commits.building import built
from normalbench.commits.checkout import BuildError, Checkout
from normalbench.commits.programs import measure_program
from normalbench.commits.readings import Outcome, readings
from normalbench.commits.requests import LackingError, NotMeasured, Parameters, Request
from normalbench.commits.todays_cases import pieces, todays_study
from normalbench.tracking.host import STATE
from normalbench.tracking.launches import Readings


def listed_cases(request: Request) -> dict[str, list[Any]]:
    """Return the cases of each kind, and under `tests` the solves' stopping tests."""
    found = pieces(todays_study(request.root, request.target), request.root, request.target)
    tests = (case.test.tolerances() for piece in found for case in piece.cases if not case.is_spectrum)
    return {
        kind: [name for piece in found if kind == piece.grid.KIND for name in piece.names]
        for kind in ("solves", "spectra")
    } | {"tests": sorted({f"{name}={value:g}" for test in tests for name, value in test.items()})}


def _note_study(stored: CommitResults, request: Request, today: Study, checkout: Checkout) -> None:
    """Keep what the study's own tables and a bundle need."""
    target, file = request.target, today.file
    if not target.is_normalbench:
        stored.build = Build(
            tree=str(checkout.tree), study=target.study, command=target.build, folder=target.folder
        )
    if file:
        own = file if target.is_normalbench else checkout.moved(file)
        stored.study = LastStudy(
            file=str(own),
            text=decode(read_bytes(own if own.exists() else file), file),
            folder=str(request.root if target.is_normalbench else own.parent),
            is_built_in=file in builtin_studies().values(),
            tables=today.tables,
            plots=today.plots,
        )


def _asks_for_more_than_kappa(case: Case) -> bool:
    return isinstance(case, SpectrumCase) and bool(case.extremes or case.full or case.density)


def _measured(request: Request, stored: CommitResults, out: Path) -> Mapping[Parameters, Outcome]:
    root, target = request.root, request.target
    if target.is_normalbench and request.commit:
        studies.check_is_measurable(root, request.commit)
    checkout = built(root, request.commit, target, request.asv.run)
    if request.kind == "program":
        return measure_program(target, checkout, out)
    today = todays_study(root, target)
    own = [piece for piece in pieces(today, root, target) if request.kind == piece.grid.KIND]
    # Several grids may have one case. The last is measured, which is then one that asks for more than κ.
    own.sort(key=lambda piece: any(map(_asks_for_more_than_kappa, piece.cases)))
    _note_study(stored, request, today, checkout)
    measure = studies.measure_our_commit if target.is_normalbench else studies.measure_users_commit
    return measure(request, today, own, checkout, out)


def launch_once(request: Request) -> list[Readings]:
    """Measure the requested cases. As in asv, nothing is stored of the working tree."""
    path = request.commit and path_of(request.asv.results(), request.asv.machine(), request.commit)
    stored = read_commit(path) if path else CommitResults()
    if request.commit:  # `asv run TAGS` gives a tag.
        commit = git.ask(request.root, "rev-parse", "--verify", f"{request.commit}^{{commit}}")
        request = request.model_copy(update={"commit": commit or request.commit})
    assert request.kind
    others = NotMeasured("the commit does not have this case", failed=False)
    # A cluster's other nodes can see this folder, unlike the system's temporary one.
    with tempfile.TemporaryDirectory(prefix="launch-", dir=writable_folder(request.root / STATE)) as out:
        try:
            outcomes = _measured(request, stored, Path(out))
        except (InputError, RunError, BuildError, LackingError) as error:
            outcomes, others = {}, NotMeasured.by(error)
    answer = []
    for name in request.cases:
        outcome, case = outcomes.get(name, others), stored.case(request.kind, name)
        answer.append(readings(request.root, request.kind, name, outcome))
        case.reasons = {
            benchmark: each["reason"].replace(f"{request.root}/", "")
            for benchmark, each in answer[-1].items()
            if "reason" in each
        }
        if isinstance(outcome, Record):
            case.add_launch(outcome, request.target.launches)
    if stored.study:
        stored.study.keys = {"asv": [case.record["key"] for case in stored.cases if case.record]}
    if path:
        stored.write(path)
    return answer


def answer(request: Request) -> Any:
    return launch_once(request) if request.kind else listed_cases(request)

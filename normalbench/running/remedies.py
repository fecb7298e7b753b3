"""Trying the remedies that `explain` advises, on the systems and ranks where the solvers failed."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from harness.base.files import fingerprint, writable_folder
from harness.launching.plan import reuse_order
from harness.store.folder import Store
from harness.store.records import Record
from harness.studies.cases import Case
from normalbench.running.execute import own_runner, plans_for, run_own_plans
from normalbench.running.settings import RunSettings
from reports.why.diagnoses import outcome, remedies_for


def _name(case: Case) -> str:
    return fingerprint(case.identity())


def try_remedies(records: Sequence[Record], folder: Path, argv: Sequence[str], study: Path | None) -> int:
    """Add what each untried remedy does to the record of the solve that failed. Return their number."""
    wanted = [
        (record, remedy, remedy.applied_to(record.case))
        for record in records
        for remedy in remedies_for(record)
        if record.case.kind == "solves" and remedy.can_be_tried and remedy.words not in record.remedies
    ]
    if not wanted:
        return 0
    cases = reuse_order(list({_name(case): case for *_, case in wanted}.values()))
    # The trials stay out of the results, but in a folder that every node can see.
    with tempfile.TemporaryDirectory(prefix=".remedies-", dir=writable_folder(folder / "running")) as scratch:
        trials = run_own_plans(
            plans_for(cases, Path(scratch), argv, study=study), own_runner(RunSettings(), cases)
        )
    outcomes = {_name(trial.case): outcome(trial) for trial in trials}
    for record, remedy, case in wanted:
        if _name(case) in outcomes:
            record.remedies[remedy.words] = outcomes[_name(case)]
            Store(folder).put(record)
    return len(wanted)

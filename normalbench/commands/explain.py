"""Say why each solver won or failed, and what to try next."""

import shutil
import sys
import textwrap
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from harness.store.records import Record
    from harness.studies.cases import Case


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a results folder")
    parser.add_argument(
        "--measure",
        action="store_true",
        help="first find each GMRES solver's Ritz values and field of values, which needs the stack",
    )
    parser.add_argument(
        "--max-unknowns", default="20000", metavar="N", help="the largest case to measure (default 20000)"
    )


def _gmres_cases(records: Sequence["Record"], most: float) -> list["Case"]:
    """Return a case for each GMRES solve whose preconditioner is a fixed map that needs only matrices."""
    from harness.launching.plan import reuse_order
    from harness.studies.firedrake_options import needing_forms
    from reports.why import gmres

    found = {}
    for record in records:
        case, spec, probe = record.case, record.case.solver_spec, record.solve and record.solve.probe
        if (
            probe
            and probe.finite
            and not probe.failure
            and (record.dofs or 0) <= most
            and case.problem_spec.kind != "given"
            and spec.is_gmres()
            and not (spec.why_varying() or spec.firedrake or needing_forms(spec.options))
        ):
            found[gmres.key(record)] = case.model_copy(update={"kind": "gmres"})
    return reuse_order(list(found.values()))


def run(arguments: Namespace) -> int:
    from harness.store.dataset import Dataset
    from harness.store.ranking import races, verdicts
    from harness.store.results import read_records
    from harness.studies.study import located
    from harness.studies.values import positive
    from reports.why import stories

    with located("--max-unknowns"):
        most = positive(arguments.max_unknowns)
    records = read_records([arguments.folder])
    cases, status = _gmres_cases(records, most), 0
    if arguments.measure and cases:
        from normalbench.execute import run_cases

        status = int(
            any(record.status != "converged" for record in run_cases(cases, arguments.folder, arguments.argv))
        )
        records = read_records([arguments.folder])
    elif arguments.measure:
        print(
            f"normalbench: no GMRES solve here of up to {most:,.0f} unknowns can be measured", file=sys.stderr
        )
    data, width = Dataset.of(records), min(shutil.get_terminal_size().columns, 110)
    told = stories(records, data, verdicts(races(data.solves)))
    for story in told:
        print(f"{story.title}\n")
        for text in story.paragraphs:
            print(
                textwrap.fill(
                    text, width, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False
                )
                if sys.stdout.isatty()
                else f"  {text}",
                end="\n\n",
            )
    if not told:
        print("These results have no timed solves to explain.")
    elif cases and not any(story.operators for story in told):
        print(
            "The spectra of the GMRES solvers are found by `normalbench explain --measure`, "
            "with the code that timed them."
        )
    return status

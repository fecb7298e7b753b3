"""The commands that read results folders."""

import csv
import json
import shutil
import sys
import textwrap
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from harness.base.errors import InputError

if TYPE_CHECKING:
    from harness.store.records import Record
    from harness.studies.cases import Case

_MAX_UNKNOWNS = 20_000
_LANCZOS_STEPS = 1500


def add_explain_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a results folder, or asv's")
    parser.add_argument(
        "--measure",
        action="store_true",
        help="first try each failure's remedies, and find each GMRES solver's spectrum; this needs PETSc",
    )
    parser.add_argument("--max-unknowns", metavar="N", help="the largest case to measure (default 20000)")


def _can_be_rebuilt(record: "Record", most: float) -> bool:
    return (record.dofs or 0) <= most and not record.case.problem_spec.IS_GIVEN


def _gmres_cases(records: Sequence["Record"], most: float) -> list["Case"]:
    """Return a case for each GMRES solve whose preconditioner is a fixed linear map."""
    from harness.launching.plan import reuse_order
    from harness.studies.cases import SpectrumCase

    found, known = (
        {},
        {record.spectrum_id() for record in records if record.case.kind == "spectra" and record.spectrum},
    )
    for record in records:
        case = record.case
        spec = record.case.solver_spec
        probe = record.solve and record.solve.probe
        if (
            probe
            and probe.finite
            and not probe.failure
            and _can_be_rebuilt(record, most)
            and spec.is_gmres()
            and not spec.why_varying()
            and (probe.nonlinearity or 0) < 1e-6
            and record.spectrum_id() not in known
        ):
            found[record.spectrum_id()] = SpectrumCase.of(case, max_it=_LANCZOS_STEPS, picked=False)
    return reuse_order(list(found.values()))


def _why_nothing_is_measured(records: Sequence["Record"], most: float) -> str:
    from reports.why.diagnoses import remedies_for

    solves = [record for record in records if record.case.kind == "solves"]
    wanted = [
        record
        for record in solves
        if (record.solve and record.case.solver_spec.is_gmres())
        or any(r.can_be_tried for r in remedies_for(record))
    ]
    reasons = {
        "the problems that a script gave to `race` cannot be built again without it": any(
            record.case.problem_spec.IS_GIVEN for record in wanted
        ),
        f"some systems have more than {most:,.0f} unknowns, which --max-unknowns allows": any(
            (record.dofs or 0) > most and not record.case.problem_spec.IS_GIVEN for record in wanted
        ),
    }
    why = ", and ".join(reason for reason, holds in reasons.items() if holds)
    return (
        "nothing was measured, because "
        f"{why or 'there is no untried remedy, and no GMRES solve with a fixed preconditioner'}."
    )


def _print_paragraphs(paragraphs: Sequence[str]) -> None:
    """In a pipe, no line is folded."""
    width = min(shutil.get_terminal_size().columns, 110) if sys.stdout.isatty() else sys.maxsize
    wrapper = textwrap.TextWrapper(width, "  ", "  ", break_on_hyphens=False)
    print(*map(wrapper.fill, paragraphs), sep="\n\n")


def run_explain(arguments: Namespace) -> int:
    """Say why each solver won or failed, and what to try next."""
    from harness.base.wording import notice
    from harness.store.commit_results import asv_folder
    from harness.store.dataset import Dataset
    from harness.store.ranking import races
    from harness.store.records import FAILED
    from harness.store.results import only_the_newest, read_records, study_of
    from harness.store.versions import newest
    from harness.studies.study import located
    from harness.studies.values import positive
    from normalbench.terminal.tables import show
    from reports.why import explanations

    with located("--max-unknowns"):
        most = positive(arguments.max_unknowns or _MAX_UNKNOWNS)
    if arguments.max_unknowns and not arguments.measure:
        raise InputError("--max-unknowns applies only with --measure")
    is_of_asv = asv_folder(arguments.folder)
    if arguments.measure and is_of_asv:
        raise InputError(
            "--measure runs today's code, so it cannot add to the records of a commit. Run the study by "
            "itself, and explain that folder."
        )
    records = only_the_newest(read_records([arguments.folder]))
    cases, status = _gmres_cases(records, most), 0
    if arguments.measure:
        from normalbench.running.execute import own_runner, plans_for, run_own_plans
        from normalbench.running.remedies import try_remedies
        from normalbench.running.settings import RunSettings

        study = Path(note.file) if (note := study_of(arguments.folder)) else None
        tried = try_remedies(
            [record for record in records if _can_be_rebuilt(record, most)],
            arguments.folder,
            arguments.argv,
            study,
        )
        if cases:
            measured = run_own_plans(
                plans_for(cases, arguments.folder, arguments.argv, study=study),
                own_runner(RunSettings(), cases),
            )
            status = int(any(record.status in FAILED for record in measured))
        elif not tried:
            notice(_why_nothing_is_measured(records, most))
        records = newest(read_records([arguments.folder]))[0]
    told = explanations(races(Dataset.of(records).solves))
    for explanation in told:
        print(f"{explanation.title}\n")
        _print_paragraphs([explanation.summary, *explanation.details])
        for table in explanation.tables:
            show(table)
        print()
    if not told:
        print("These results have no timed solves to explain.")
    elif cases and not is_of_asv and not any(explanation.operators for explanation in told):
        print(
            "To find the spectra of the GMRES solvers too, run `normalbench explain --measure` with the "
            "version that timed them."
        )
    return status


def add_report_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folders", nargs="*", type=Path, metavar="DIR", help="results folders, or asv's")
    parser.add_argument("--asv", type=Path, metavar="DIR", help="asv's results, usually .asv/results")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where the report goes")
    parser.add_argument(
        "--all-figures", action="store_true", help="draw every figure, however large the report"
    )
    parser.add_argument(
        "--width",
        metavar="LENGTH",
        help="the width that the files in tables/ fit, as in 84mm (default 345pt)",
    )


def run_report(arguments: Namespace) -> int:
    """Merge timings, spectra and asv history into a page, tables and figures."""
    from reports.writing import build_report

    page = build_report(
        arguments.folders, arguments.asv, arguments.out, arguments.all_figures, arguments.width
    )
    print(f"Report: {page}", file=sys.stderr)
    return 0


def add_export_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a results folder, or asv's")
    parser.add_argument(
        "--kind",
        type=str.lower,
        choices=["solves", "spectra", "verdicts", "gmres"],
        default="solves",
        help="which results to print (default solves)",
    )
    parser.add_argument(
        "--format",
        type=str.lower,
        choices=["csv", "json"],
        default="csv",
        help="the output's format (default csv)",
    )


def _pair(value: complex) -> list[float]:
    return [value.real, value.imag]


def _flat(value: object) -> object:
    if isinstance(value, list) and all(isinstance(each, str) for each in value):
        return ";".join(value)
    if isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False, default=_pair) if value else ""
    return value


def run_export(arguments: Namespace) -> int:
    """Write results to standard output, with one row for each case."""
    from harness.store.results import read_records, result_rows
    from reports.text.escaping import csv_cell

    records = read_records([arguments.folder], all_commits=True)
    columns, rows = result_rows(records, arguments.kind)
    if arguments.format == "json":
        print(json.dumps(rows, indent=1, default=_pair))
    else:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(columns)
        for values in rows:
            writer.writerow(csv_cell(_flat(value)) for value in values.values())
    return 0

"""Write results to standard output, a row a case."""

import csv
import json
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from normalbench.encoding import keep_output_exact


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a results folder")
    parser.add_argument("--kind", type=str.lower, choices=["solves", "spectra", "verdicts"], default="solves")
    parser.add_argument("--format", type=str.lower, choices=["csv", "json"], default="csv")


def run(arguments: Namespace) -> int:
    from harness.store.folder import Store
    from harness.store.rows import COLUMNS, in_order, row
    from reports.escaping import csv_cell

    if arguments.kind == "verdicts":
        from reports import verdict_rows

        columns, rows = (
            verdict_rows.COLUMNS,
            verdict_rows.verdict_rows(in_order(Store(arguments.folder).records())),
        )
    else:
        columns = COLUMNS[arguments.kind]
        rows = [row(record) for record in in_order(Store(arguments.folder).records((arguments.kind,)))]
    keep_output_exact()
    if arguments.format == "json":
        print(json.dumps(rows, indent=1))
    else:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(columns)
        for values in rows:
            writer.writerow(csv_cell(";".join(v) if isinstance(v, list) else v) for v in values.values())
    return 0

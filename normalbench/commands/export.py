"""Write results to standard output, a row a case."""

import csv
import json
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from normalbench.encoding import keep_output_exact


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a results folder")
    parser.add_argument(
        "--kind", type=str.lower, choices=["solves", "spectra", "verdicts", "gmres"], default="solves"
    )
    parser.add_argument("--format", type=str.lower, choices=["csv", "json"], default="csv")


def run(arguments: Namespace) -> int:
    from harness.store.folder import Store
    from harness.store.rows import COLUMNS, in_order, parameter_columns, row
    from reports.escaping import csv_cell

    if arguments.kind == "verdicts":
        from reports import verdict_rows

        found = verdict_rows.of(in_order(Store(arguments.folder).records()))
        columns, records = verdict_rows.COLUMNS, [verdict.items[0].record for verdict in found]
        rows = list(map(verdict_rows.row, found))
    else:
        columns, records = (
            COLUMNS[arguments.kind],
            in_order(Store(arguments.folder).records((arguments.kind,))),
        )
        rows = list(map(row, records))
    if arguments.kind == "solves":
        from harness.store.results import RANKING_COLUMNS, ranking_rows

        columns = [*columns, *RANKING_COLUMNS]
        rows = [values | ranking for values, ranking in zip(rows, ranking_rows(records), strict=True)]
    own = parameter_columns(records, columns)
    columns = [*columns, *own]
    rows = [values | {name: own[name][place] for name in own} for place, values in enumerate(rows)]
    keep_output_exact()
    if arguments.format == "json":
        print(json.dumps(rows, indent=1))
    else:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(columns)
        for values in rows:
            writer.writerow(csv_cell(";".join(v) if isinstance(v, list) else v) for v in values.values())
    return 0

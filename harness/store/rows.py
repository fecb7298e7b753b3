"""A record as one flat row: the columns of `export`, of the data frames and of the reports."""

import math
from collections.abc import Sequence
from statistics import median
from typing import Any

from harness.files import fingerprint
from harness.store.records import Record
from harness.studies.cases import Kind

Row = dict[str, Any]

_VARIANT = ["delta", "streamline", "riesz"]
_CONDITIONS = ["peak_memory_mb", "oversubscribed", "shared", "machine", "commit", "started", "message"]
_IDS = ["unused_options", "problem_id", "operator_id", "solver_id", "machine_id", "code_id", "key"]
COLUMNS: dict[Kind, list[str]] = {
    "solves": [
        *("problem", "solver", "mesh", "nu", "ranks", "dofs", "status", "iterations", "riesz_solves"),
        *("residual", "assembly_s", "setup_s", "solve_s", "total_s", *_VARIANT, "inner_iterations"),
        *("refinements", "backward_error", "atol", "rtol", "max_it", "repeat", "weak_mesh"),
        *_CONDITIONS,
        *_IDS,
    ],
    "spectra": [
        *("problem", "preconditioner", "mesh", "nu", "ranks", "dofs", "status", "sigma_min", "sigma_max"),
        *(
            "kappa",
            "sqrt_kappa",
            *_VARIANT,
            "residual_min",
            "residual_max",
            "applications",
            "seconds",
            "full",
        ),
        *_CONDITIONS,
        *_IDS,
    ],
}


def _median(samples: Sequence[float]) -> float | None:
    return median(samples) if samples else None


def row(record: Record) -> Row:
    """Return the record's columns. What was not measured is None."""
    case, origin, spec = record.case, record.provenance, record.case.solver_spec
    values = {**vars(origin), **vars(record), **vars(case)} | {
        "preconditioner": case.solver,
        "riesz": spec.riesz,
        "shared": origin.groups > 1,
        "unused_options": " ".join(record.unused_options),
        "problem_id": case.problem_id(),
        "operator_id": fingerprint(spec.operators()) if spec.g else None,
        "solver_id": fingerprint(spec.identity()),
        "machine_id": origin.machine_id(),
        "code_id": origin.code_id(),
    }
    if solve := record.solve:
        times = {name: _median(getattr(solve, name)) for name in ("assembly_s", "setup_s", "solve_s")}
        values |= vars(solve) | times | {"total_s": median(solve.setup_s) + median(solve.solve_s)}
    if spectrum := record.spectrum:
        values |= vars(spectrum)
        if spectrum.sigma_min and spectrum.sigma_max:
            kappa = spectrum.sigma_max / spectrum.sigma_min
            values |= {"kappa": kappa, "sqrt_kappa": math.sqrt(kappa)}
    return {name: values.get(name) for name in COLUMNS[case.kind]}


def in_order(records: Sequence[Record]) -> list[Record]:
    """Sort records as a reader expects: by problem, solver, ranks, mesh and falling ν."""

    def place(record: Record) -> tuple[Any, ...]:
        case = record.case
        return (
            case.problem,
            case.solver,
            case.delta,
            case.ranks,
            case.mesh or 0,
            -(case.nu or 0),
            record.started,
        )

    return sorted(records, key=place)

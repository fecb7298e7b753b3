"""A record as one flat row: the columns of `export`, of the data frames and of the reports."""

import math
from collections.abc import Sequence
from statistics import median
from typing import Any

from harness.store import validity
from harness.store.bounds import outline
from harness.store.noise import median_interval
from harness.store.records import Record, Solve, Spectrum
from harness.studies.cases import Kind, parameter_order, parameter_text

Row = dict[str, Any]

_VARIANT = ["delta", "streamline", "riesz"]
_CONDITIONS = ["peak_memory_mb", "oversubscribed", "shared", "machine", "commit", "started", "message"]
_IDS = ["unused_options", "problem_id", "operator_id", "solver_id", "machine_id", "code_id", "key"]
_PLACEMENT = ["nodes", "ranks_per_node", "binding", "sharing", "hosts"]
ORIGIN = ["stack", "user_commit", "user_dirty"]
_OF_GMRES = ["bound_rtol", "bound_iterations", "observed_iterations", "ritz", "field_of_values", "hessenberg"]
COLUMNS: dict[Kind, list[str]] = {
    "solves": [
        *("problem", "solver", "mesh", "nu", "ranks", "dofs", "status", "iterations", "riesz_solves"),
        *("residual", "assembly_s", "setup_s", "solve_s", "total_s", *_VARIANT, "inner_iterations"),
        *("refinements", "backward_error", "atol", "rtol", "max_it", "repeat", "weak_mesh"),
        *_CONDITIONS,
        *_IDS,
        *("samples", "total_low_s", "total_high_s", "disturbed", "relative_residual", "error", "inaccurate"),
        *(
            "relative_tolerance",
            "precision",
            "complexity",
            "levels",
            "unfinished",
            "outside_options",
            "notes",
        ),
        *_PLACEMENT,
        *("reductions_per_it", "messages_per_it", "bytes_per_it", "imbalance", "uncounted"),
        *("params", "exact_error", "enough_iterations", "memory_mb", "options"),
        *ORIGIN,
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
        *("outside_options", "kappa_bound", "notes"),
        *_PLACEMENT,
        *(
            "params",
            "operator",
            "method",
            "whole",
            "intervals",
            "extremes",
            "eigenvalues",
            "eigenvalue_residuals",
        ),
        *("outliers", "kappa_effective", "density_points", "density_cumulative", "density_error"),
        *("field_left", *_OF_GMRES, "vectors"),
        *ORIGIN,
        "side",
    ],
    "gmres": [
        *("problem", "solver", "mesh", "nu", "ranks", "dofs", "status", "singular_min", "singular_max"),
        *("field_left", "factor", "whole", "delta", "params", "message", "key", *_OF_GMRES),
    ],
}


def _median(samples: Sequence[float]) -> float | None:
    return median(samples) if samples else None


def _solve_columns(solve: Solve) -> Row:
    values: Row = vars(solve) | {
        name: _median(getattr(solve, name)) for name in ("assembly_s", "setup_s", "solve_s")
    }
    values |= {"samples": len(solve.solve_s), "levels": len(solve.levels) or None}
    if solve.solve_s:
        values["total_s"] = median(solve.setup_s) + median(solve.solve_s)
        interval = median_interval(solve.total_s(), values["total_s"])
        values["total_low_s"], values["total_high_s"] = interval or (None, None)
    if solve.residual is not None and solve.rhs_norm:
        values["relative_residual"] = solve.residual / solve.rhs_norm
    if solve.stages:
        values["enough_iterations"] = solve.stages[-1].iterations
    if solve.levels and solve.levels[0].entries:
        values["complexity"] = sum(level.entries for level in solve.levels) / solve.levels[0].entries
    if (traffic := solve.traffic) and solve.iterations:
        counts = {
            "reductions": traffic.reductions,
            "messages": traffic.messages,
            "bytes": traffic.message_bytes,
        }
        values |= {
            f"{name}_per_it": count / solve.iterations for name, count in counts.items() if count is not None
        }
        values |= {"imbalance": traffic.imbalance, "uncounted": " ".join(traffic.uncounted)}
    return values


def _spectrum_columns(spectrum: Spectrum) -> Row:
    outliers, kappa_effective = spectrum.outliers() or (None, None)
    return vars(spectrum) | {
        "kappa": spectrum.kappa,
        "sqrt_kappa": spectrum.kappa and math.sqrt(spectrum.kappa),
        "singular_min": spectrum.sigma_min,
        "singular_max": spectrum.sigma_max,
        "field_left": spectrum.field_left,
        "factor": spectrum.factor,
        "intervals": spectrum.intervals and list(spectrum.intervals),
        "eigenvalues": spectrum.values() or None,
        "outliers": outliers,
        "kappa_effective": kappa_effective,
        "ritz": [complex(*value) for value in spectrum.ritz] or None,
        "field_of_values": outline(spectrum).tolist() if spectrum.support else None,
        "vectors": list(spectrum.vectors) or None,
    }


def row(record: Record) -> Row:
    """Return the record's columns. What was not measured is None."""
    case = record.case
    origin = record.provenance
    spec = record.case.solver_spec
    values = {**vars(origin), **vars(record), **vars(case)} | {
        "preconditioner": case.solver,
        "riesz": spec.riesz,
        "params": " ".join(
            f"{name}={parameter_text(value)}" for name, value in case.problem_spec.parameters.items()
        ),
        "stack": origin.stack or None,
        "shared": origin.groups > 1,
        "unused_options": " ".join(record.unused_options),
        "problem_id": record.problem_id(),
        "operator_id": record.operator_id(),
        "solver_id": record.solver_id(),
        "machine_id": origin.machine_id(),
        "code_id": origin.code_id(),
        "outside_options": validity.outside_options(record),
        "notes": " ".join([*record.notes, *record.usage]),
        "options": record.solver_parameters,
        "total_low_s": record.least_s,
        "disturbed": validity.is_disturbed(record),
        "inaccurate": validity.is_inaccurate(record),
        "relative_tolerance": validity.relative_tolerance(record),
    }
    if origin.placement:
        values |= origin.placement.columns()
    if record.solve:
        values |= _solve_columns(record.solve)
    if record.spectrum:
        values |= _spectrum_columns(record.spectrum) | {"extremes": case.extremes}
    return {name: values.get(name) for name in COLUMNS[case.kind]}


def in_order(records: Sequence[Record]) -> list[Record]:
    """Sort records as a reader expects: by problem, solver, ranks, mesh and falling ν."""

    def place(record: Record) -> tuple[Any, ...]:
        case = record.case
        return (
            case.problem,
            case.solver,
            case.delta,
            parameter_order(case.problem_spec.parameters),
            case.ranks,
            case.mesh or 0,
            -(case.nu or 0),
            record.provenance.tracked or (),
            record.started,
        )

    return sorted(records, key=place)

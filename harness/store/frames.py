"""Records as pandas data frames."""

from collections.abc import Sequence

import pandas as pd

from harness.store.records import Record
from harness.store.rows import COLUMNS, row
from harness.studies.cases import Kind

_COUNTS = (
    "mesh",
    "dofs",
    "iterations",
    "riesz_solves",
    "inner_iterations",
    "refinements",
    "applications",
    "weak_mesh",
    "samples",
    "levels",
    "enough_iterations",
    "nodes",
    "ranks_per_node",
)
_REALS = ("nu", "residual", "backward_error", "assembly_s", "setup_s", "solve_s", "total_s", "peak_memory_mb")
_QUALITY = (
    "total_low_s",
    "total_high_s",
    "relative_residual",
    "error",
    "relative_tolerance",
    "precision",
    "complexity",
    "exact_error",
    "memory_mb",
    *("reductions_per_it", "messages_per_it", "bytes_per_it", "imbalance"),
)
_SPECTRAL = (
    "sigma_min",
    "sigma_max",
    "kappa",
    "sqrt_kappa",
    "residual_min",
    "residual_max",
    "seconds",
    "kappa_bound",
)


def to_frame(records: Sequence[Record], kind: Kind) -> pd.DataFrame:
    frame = pd.DataFrame(
        [row(record) for record in records if record.case.kind == kind], columns=COLUMNS[kind]
    )
    types = dict.fromkeys(_COUNTS, "Int64") | dict.fromkeys(_REALS + _QUALITY + _SPECTRAL, "float64")
    return frame.astype({name: dtype for name, dtype in types.items() if name in frame})

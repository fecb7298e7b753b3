"""Setting each published figure beside the record that corresponds to it. See data/CREDIT.txt."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from harness.store.cautions import outside_options
from harness.store.dataset import Dataset, best_of
from harness.store.records import Record
from harness.studies import values
from harness.studies.grids import DEFAULT_ATOL
from harness.studies.problem_specs import problem_identity
from harness.studies.study import catalogue

CITATION = "Lazzarino, Nakatsukasa and Zerbinati, arXiv:2502.17626"
SPECTRAL_TOLERANCE = 0.01

_STANDARD = {"delta": "supg", "streamline": True, "riesz": "direct", "atol": DEFAULT_ATOL, "rtol": 0.0}
# The cases that give each table. They are inferred from matching numbers.
_CASES: dict[str, dict[str, Any]] = {
    "one-dimensional": {
        "problem": "one-dimensional",
        "delta": "none",
        "riesz": "identity",
        "atol": 0.0,
        "rtol": 1e-10,
    },
    "projected": {"problem": "horizontal", "solver": "cgnr-projected"},
    "horizontal": {"problem": "horizontal", "solver": "cgnr-gamg"},
    "air": {"problem": "horizontal", "solver": "fgmres-air", "delta": "0.0001", "riesz": ""},
    "diagonal": {"problem": "diagonal-half", "solver": "cgnr-gamg"},
    "mixed": {"problem": "mixed", "solver": "cgnr-gamg", "streamline": False},
    "glazing": {"problem": "glazing", "solver": "cgnr-nested"},
    "spectrum-horizontal": {"problem": "horizontal", "solver": "gamg"},
    "spectrum-mixed": {"problem": "mixed", "solver": "gamg", "streamline": False},
}
_KEY = ["problem", "solver", "mesh", "nu", "delta", "streamline", "riesz", "atol", "rtol"]


class Pair(NamedTuple):
    """A published figure, None for a dash, and ours, None unless `status` is `converged`."""

    table: str
    variant: str
    mesh: int
    nu: float
    quantity: str
    published: float | None
    ours: float | None
    status: str

    @property
    def agrees(self) -> bool:
        if self.published is None:
            return self.status == "not-converged"
        tolerance = SPECTRAL_TOLERANCE if self.table.startswith("spectrum") else 0
        return self.ours is not None and abs(self.ours - self.published) <= tolerance * self.published


def _is_built_in(record: Record) -> bool:
    """A study may give a built-in name to something else, which the paper says nothing about."""
    case, known = record.case, catalogue()
    problem, solver = (
        known.problems.get(case.problem),
        (known.solvers | known.preconditioners).get(case.solver),
    )
    return bool(
        problem
        and solver
        and not outside_options(record)
        and problem_identity(problem) == problem_identity(case.problem_spec)
        and solver.with_riesz(case.solver_spec.riesz).identity() == case.solver_spec.identity()
    )


def _index(frame: pd.DataFrame) -> dict[tuple[Any, ...], Any]:
    """The paper's counts are matched on one rank, since multigrid hierarchies depend on the partition."""
    frame = frame[(frame.ranks == 1) & frame.record.map(_is_built_in).astype(bool)]
    if "atol" not in frame:
        frame = frame.assign(atol=DEFAULT_ATOL, rtol=0.0)
    return {tuple(getattr(item, name) for name in _KEY): item for item in best_of(frame, _KEY).itertuples()}


def pairs(data: Dataset) -> Iterator[Pair]:
    solves, spectra = _index(data.all_solves), _index(data.all_spectra)
    with (Path(__file__).parent / "data" / "published.csv").open(newline="") as file:
        for line in csv.DictReader(file):
            table, variant, quantity = line["table"], line["variant"], line["quantity"]
            case: dict[str, Any] = (
                _STANDARD | _CASES[table] | {"mesh": int(line["mesh"]), "nu": float(line["nu"])}
            )
            if variant.startswith("delta="):
                case["delta"] = values.delta(variant.removeprefix("delta="))
            elif variant:
                case["solver"] = f"cgnr-{variant}"
            item = (spectra if table.startswith("spectrum") else solves).get(
                tuple(case[name] for name in _KEY)
            )
            status = item.record.status if item else "missing"
            ours = (
                getattr(item, quantity.replace("inner", "inner_iterations"))
                if status == "converged"
                else None
            )
            published = None if line["value"] == "-" else float(line["value"])
            yield Pair(
                table,
                variant.replace("delta=", "δ = "),
                case["mesh"],
                case["nu"],
                quantity,
                published,
                ours,
                status,
            )

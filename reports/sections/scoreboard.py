"""Each published figure beside the record that corresponds to it. See data/CREDIT.txt."""

import csv
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from harness.store.dataset import Dataset, best_of, mesh_label, nu_label, place_label
from harness.store.records import Record
from harness.store.validity import outside_options
from harness.studies import values
from harness.studies.cases import PAPERS_ATOL
from harness.studies.problem_specs import problem_id
from harness.studies.study import catalogue
from reports.content import Cell, Part, Section, Table, absent, count, scientific
from reports.report_data import ReportData

CITATION = "Lazzarino, Nakatsukasa and Zerbinati, arXiv:2502.17626"
SPECTRAL_TOLERANCE = 0.01

_STANDARD = {"delta": "supg", "streamline": True, "riesz": "direct", "atol": PAPERS_ATOL, "rtol": 0.0}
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
    problem = known.problems.get(case.problem)
    solver = (known.solvers | known.preconditioners).get(case.solver)
    return bool(
        problem
        and solver
        and not outside_options(record)
        and problem_id(problem) == case.problem_id()
        and solver.with_riesz(case.solver_spec.riesz).solver_id() == case.solver_spec.solver_id()
    )


def _index(frame: pd.DataFrame) -> dict[tuple[Any, ...], Any]:
    """The paper's counts are matched on one rank, since multigrid hierarchies depend on the partition."""
    frame = frame[(frame.ranks == 1) & frame.record.map(_is_built_in).astype(bool)]
    if "atol" not in frame:
        frame = frame.assign(atol=PAPERS_ATOL, rtol=0.0)
    return {tuple(getattr(item, name) for name in _KEY): item for item in best_of(frame, _KEY).itertuples()}


def published_pairs(data: Dataset) -> Iterator[Pair]:
    solves, spectra = _index(data.all_solves), _index(data.all_spectra)
    with (Path(__file__).parents[1] / "data" / "published.csv").open(newline="") as file:
        for line in csv.DictReader(file):
            table = line["table"]
            variant = line["variant"]
            quantity = line["quantity"]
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


PLACE = 80
_QUANTITIES = {
    "iterations": "iterations",
    "inner": "inner iterations",
    "sigma_min": "σ_min",
    "sigma_max": "σ_max",
    "kappa": "κ_T",
}
_SETTINGS = {
    "one-dimensional": "T = I, relative residual 1e-10.",
    "projected": "cgnr-projected on horizontal.",
    "horizontal": "cgnr-gamg, whose finest smoother iterates on AᵀTA.",
    "air": "fgmres-air on horizontal with δ = 1e-4, not on the SUPG matrix that CGNR solves.",
    "diagonal": "cgnr-gamg on diagonal-half: β = (½, ½), cells cut NW–SE.",
    "mixed": "cgnr-gamg with no streamline term in the surrogate.",
    "glazing": "cgnr-nested. The paper's bracketed figures are set beside our inner iterations.",
    "spectrum-horizontal": "G is PETSc's default GAMG cycle on the surrogate, not the cycle of cgnr-gamg.",
    "spectrum-mixed": "G is PETSc's default GAMG cycle on the surrogate with no streamline term.",
}


def _both(pair: Pair) -> tuple[Cell, Cell]:
    show = scientific if pair.table.startswith("spectrum") else count
    return absent(pair.status) if pair.ours is None else show(pair.ours), Cell(
        "dash"
    ) if pair.published is None else show(pair.published)


def _differs(pair: Pair) -> bool:
    return pair.status != "missing" and not pair.agrees


def _side_by_side(table: str, pairs: Sequence[Pair]) -> Table:
    def cell(pair: Pair) -> Cell:
        ours, theirs = _both(pair)
        mark = "differs" if _differs(pair) else ours.mark
        return Cell(f"{ours.text} ({theirs.text}){' ≠' * _differs(pair)}", mark=mark)

    cells = {(pair.nu, pair.variant or _QUANTITIES[pair.quantity], pair.mesh): cell(pair) for pair in pairs}
    meshes = sorted({pair.mesh for pair in pairs})
    rows: list[list[Cell | str]] = [
        [nu_label(nu), what, *(cells[nu, what, mesh] for mesh in meshes)]
        for nu, what in dict.fromkeys(key[:2] for key in cells)
    ]
    caption = f"The {table} table: computed, with the published figure in brackets. {_SETTINGS[table]}"
    return Table(
        f"published-{table}", caption, ["ν", "", *map(mesh_label, meshes)], rows, 2, len(rows) > 4, True
    )


def _summary(tables: dict[str, list[Pair]]) -> Table:
    rows: list[list[Cell | str]] = []
    for table, pairs in tables.items():
        for quantity in dict.fromkeys(pair.quantity for pair in pairs):
            own = [pair for pair in pairs if pair.quantity == quantity]
            tally = (
                sum(pair.agrees for pair in own),
                sum(map(_differs, own)),
                sum(pair.status == "missing" for pair in own),
            )
            rows.append([table, _QUANTITIES[quantity], *map(count, tally)])
    caption = f"Agreement with {CITATION}, on one rank. Counts must be equal, and eigenvalues within 1%."
    return Table("scoreboard", caption, ["table", "quantity", "agree", "differ", "not run"], rows, 2)


def section(report: ReportData) -> Section | None:
    data = report.data
    grouped = {
        table: list(pairs)
        for table, pairs in itertools.groupby(published_pairs(data), key=lambda pair: pair.table)
    }
    tables = {
        table: pairs for table, pairs in grouped.items() if any(pair.status != "missing" for pair in pairs)
    }
    if not tables:
        return None
    run = [pair for pairs in tables.values() for pair in pairs if pair.status != "missing"]
    text = (
        f"{sum(pair.agrees for pair in run)} of the {len(run)} published figures that were computed "
        "here agree. The settings behind each table are inferred from matching numbers. "
        "They are not the authors' statement."
    )
    part = Part(text=[text], tables=[_summary(tables)])
    rows: list[list[Cell | str]] = [
        [
            pair.table,
            pair.variant or _QUANTITIES[pair.quantity],
            place_label(pair.mesh, pair.nu),
            *_both(pair),
        ]
        for pair in run
        if _differs(pair)
    ]
    if rows:
        header = ["table", "quantity", "system", "computed", "published"]
        part.tables.append(
            Table("scoreboard-differences", "Each figure that differs.", header, rows, 3, True)
        )
    part.tables += [_side_by_side(table, pairs) for table, pairs in tables.items()]
    return Section("Against the published tables", [part])

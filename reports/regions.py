"""The verdicts laid out as a map: a row for each problem and mesh, along its ν or its parameters."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from harness import noise
from harness.store.ranking import Race
from harness.studies.cases import parameters_label
from harness.studies.solver_specs import SolverSpec
from reports.content import power

NORMAL = "normal equations"
_BY_PC = {
    "direct": ("lu", "cholesky"),
    "algebraic multigrid": ("hypre", "gamg", "hmg"),
    "geometric multigrid": ("mg",),
    "ILU": ("ilu", "asm", "bjacobi", "ShiftedILU"),
    "Krylov alone": ("none", "jacobi", "sor"),
}


class Region(NamedTuple):
    """One verdict. `normal` is the best normal-equation solver, and `behind` its time over its rival's."""

    place: str
    verdict: Race
    winners: list[Any]
    failed: list[str]
    normal: Any | None
    behind: noise.Ratio | None


def kind_of(item: Any) -> str:
    spec: SolverSpec = item.record.case.solver_spec
    if spec.is_geometric() and pd.isna(item.levels) and item.iterations == 1:
        return "direct"  # Our cycle factorises a small matrix that it cannot smooth.
    if spec.method != "ksp":
        return NORMAL
    pc = "mg" if spec.is_geometric() else spec.options.get("pc_type", "ilu")
    pc = spec.options.get("pc_python_type", pc).rpartition(".")[2]
    return next((kind for kind, types in _BY_PC.items() if pc in types), "other")


def without_parameters(item: Any) -> str:
    """Return the row's setting, less its parameters' values."""
    words = "".join(f", {word}" for word in parameters_label(item.record.case.problem_spec.parameters))
    return item.setting.replace(item.problem + words, item.problem, 1)


def _place(item: Any) -> str:
    words, facts = parameters_label(item.record.case.problem_spec.parameters), item.record.matrix
    if item.nu:
        words.append(
            f"ν = {power(item.nu)}" if float(power(item.nu)) == item.nu < 0.01 else f"ν = {item.nu:g}"
        )
    if facts and facts.peclet and not item.params:
        words.append(f"Pe {float(f'{facts.peclet:.2g}'):g}")
    return ", ".join(words)


def _region(verdict: Race) -> Region:
    solved = sorted((item for item in verdict.items if item.status == "converged"), key=lambda i: i.total_s)
    normal, rival = (
        next((i for i in solved if (kind_of(i) == NORMAL) == is_), None) for is_ in (True, False)
    )
    return Region(
        _place(verdict.items[0]),
        verdict,
        [item for item in solved if item.series in verdict.fastest],
        sorted(item.series for item in verdict.items if item.status != "converged"),
        normal,
        noise.ratio(normal.record.solve.samples(), rival.record.solve.samples())
        if normal and rival
        else None,
    )


def regions(found: Sequence[Race]) -> dict[str, list[Region]]:
    """Return the rows by their labels, which leave out the words that all share."""

    def order(verdict: Race) -> tuple[Any, ...]:
        item = verdict.items[0]
        return (
            without_parameters(item),
            verdict.mesh,
            [*item.record.case.problem_spec.parameters.values()],
            -verdict.nu,
        )

    words = [without_parameters(verdict.items[0]).split(", ") for verdict in found]
    shared = set.intersection(*(set(own[1:]) for own in words)) if words else set()
    rows: dict[str, list[Region]] = {}
    for verdict in sorted(found, key=order):
        own = [word for word in without_parameters(verdict.items[0]).split(", ") if word not in shared]
        rows.setdefault(", ".join(own + [f"n = {verdict.mesh}"] * bool(verdict.mesh)), []).append(
            _region(verdict)
        )
    return rows

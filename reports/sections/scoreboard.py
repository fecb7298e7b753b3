"""How the computed tables agree with the published ones."""

import itertools
from collections.abc import Sequence

from harness.store.dataset import mesh_label, nu_label, place_label
from reports import published
from reports.content import Cell, Part, Section, Table, absent, count, scientific
from reports.material import Material
from reports.published import Pair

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
    caption = (
        f"Agreement with {published.CITATION}, on one rank. Counts must be equal, and eigenvalues within 1%."
    )
    return Table("scoreboard", caption, ["table", "quantity", "agree", "differ", "not run"], rows, 2)


def section(material: Material) -> Section | None:
    data = material.data
    grouped = {
        table: list(pairs)
        for table, pairs in itertools.groupby(published.pairs(data), key=lambda pair: pair.table)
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
        header = ["table", "quantity", "case", "computed", "published"]
        part.tables.append(
            Table("scoreboard-differences", "Each figure that differs.", header, rows, 3, True)
        )
    part.tables += [_side_by_side(table, pairs) for table, pairs in tables.items()]
    return Section("Against the published tables", [part])

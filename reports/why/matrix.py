"""What kind of matrix it is."""

from collections.abc import Sequence

from harness.store.records import Record
from reports.why.words import counted, figure

BADLY_SCALED = 1e6


def describe(records: Sequence[Record]) -> str | None:
    record = next((record for record in records if record.matrix), None)
    if not (record and (facts := record.matrix) and record.dofs):
        return None
    symmetry = (
        f"Its skew part is {facts.asymmetry:.1%} of it" if facts.asymmetry > 1e-12 else "It is symmetric"
    )
    said = [
        f"The matrix has {record.dofs:,} rows, with {figure(facts.entries / record.dofs)} entries a row.",
        f"{symmetry}, and {facts.dominant:.0%} of its rows are diagonally dominant.",
    ]
    if facts.zero_diagonals:
        said.append(f"It has a zero on the diagonal in {counted(facts.zero_diagonals, 'row')}.")
    if facts.peclet is not None:
        regime = "the wind dominates" if facts.peclet > 1 else "diffusion dominates"
        said.append(f"The cell Péclet number reaches {figure(facts.peclet)}, so on this mesh {regime}.")
    if facts.scaling is None:
        said.append("It has a row of zeros, so it is singular.")
    elif facts.scaling > BADLY_SCALED:
        said.append(
            f"It is badly scaled: its rows' sizes differ by {figure(facts.scaling)} times, so the "
            "residual hardly sees the small ones."
        )
    return " ".join(said)

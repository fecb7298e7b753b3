"""strongest.py DIR: race strongest.toml into DIR, and print the table of docs/performance.md."""

import math
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

from common import command, verdict

from harness.store import noise
from harness.store.dataset import Dataset
from harness.store.folder import Store
from harness.store.ranking import Race, races, verdicts
from reports.content import STATUS_WORDS, digits, times

OURS, ILU = ("fgmres-mg", "cgnr-factored"), ("gmres-ilu", "bcgs-ilu")
_LARGE = 250_000


def _cells(case: Race, large: list[float]) -> Iterator[str]:
    """Yield the row. If the case is large, add fgmres-mg's time over the best baseline's to `large`."""
    items = {item.series: item for item in case.items}
    solved = {name: item.record.samples() for name, item in items.items() if item.status == "converged"}
    ranked = sorted(solved, key=lambda name: items[name].total_s)
    best, ilu = next(n for n in ranked if n not in OURS + ILU), next((n for n in ranked if n in ILU), ILU[1])
    label = f"`{items[best].problem}` {case.mesh}, {case.nu:g}"
    yield from (label, ", ".join(case.fastest), f"{best}, {digits(items[best].total_s).text} s")
    for name in (*OURS, ilu, "fgmres-air"):
        if name in solved:
            yield (
                "1" if name == best else str(times(noise.ratio(solved[name], solved[best]))).replace("×", "")
            )
        else:
            yield STATUS_WORDS[items[name].status if name in items else "missing"]
    if items[best].dofs >= _LARGE:
        ours = solved.get("fgmres-mg")
        large.append(noise.ratio(ours, solved[best]).value if ours else math.inf)


def main(out: str) -> None:
    command(f"sweep {Path(__file__).with_suffix('.toml')} --rtol 1e-8 --retake", out)
    header = ["Problem, n, ν", "Fastest", "Best baseline", *OURS, "ILU", "fgmres-air"]
    found = sorted(
        verdicts(races(Dataset.of(Store(Path(out)).records()).solves)), key=lambda v: (v.setting, v.mesh)
    )
    large: list[float] = []
    for cells in (header, ["---"] * len(header), *(list(_cells(case, large)) for case in found)):
        print("|", " | ".join(cells), "|")
    what = f"fgmres-mg over the best baseline, from {_LARGE:,} unknowns"
    verdict(f"{what}, in the geometric mean", geometric_mean(large), at_most=0.5)
    verdict(f"{what}, at most", max(large), at_most=0.8)


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)

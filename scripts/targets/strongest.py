"""strongest.py DIR: race strongest.toml into DIR, and print the table of docs/performance.md."""

import sys
from collections.abc import Iterator
from pathlib import Path

from common import command, verdict

from harness import noise
from harness.store.dataset import Dataset
from harness.store.folder import Store
from harness.store.ranking import Race, races, verdicts
from reports.content import STATUS_WORDS, digits, times

OURS, ILU = ("fgmres-mg", "cgnr-factored"), ("gmres-ilu", "bcgs-ilu")
# The most time over the best baseline's, for a quarter of a million unknowns or more.
TARGETS, CUBE_TARGETS = (0.7, 1.5), (1, 2)


def _cells(case: Race) -> Iterator[str]:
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
    for name, target in zip(OURS, CUBE_TARGETS if items[best].problem == "cube" else TARGETS, strict=True):
        if items[best].dofs >= 250_000:
            ratio = noise.ratio(solved[name], solved[best]).value if name in solved else float("inf")
            verdict(f"{label}, {name}", ratio, at_most=target)


def main(out: str) -> None:
    command(f"sweep {Path(__file__).with_suffix('.toml')} --rtol 1e-8 --retake", out)
    header = ["Problem, n, ν", "Fastest", "Best baseline", *OURS, "ILU", "fgmres-air"]
    found = sorted(
        verdicts(races(Dataset.of(Store(Path(out)).records()).solves)), key=lambda v: (v.setting, v.mesh)
    )
    for cells in (header, ["---"] * len(header), *(list(_cells(case)) for case in found)):
        print("|", " | ".join(cells), "|")


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)

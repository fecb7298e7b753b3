"""strongest.py DIR: race strongest.toml into DIR, and print the tables of docs/performance.md."""

import sys
from collections.abc import Iterator
from pathlib import Path

from common import command

from harness import noise
from harness.store.folder import Store
from reports.content import STATUS_WORDS, digits, power, times
from reports.dataset import Dataset
from reports.ranking import Verdict, finish, verdicts

OURS = ("fgmres-mg", "cgnr-factored", "cgnr-factored-algebraic", "cgnr-gamg")
SHOWN = ("fgmres-air", "fgmres-air-hypre", *OURS[:3])


def _cells(verdict: Verdict) -> Iterator[str]:
    items = {item.series: item for item in verdict.items}
    solved = {name: item.record.solve.samples() for name, item in items.items() if item.status == "converged"}
    best = min(
        finish({n: s for n, s in solved.items() if n not in OURS}).fastest, key=lambda n: items[n].total_s
    )
    yield f"`{items[best].problem}` {verdict.mesh}, {verdict.nu:g}"
    yield power(verdict.accuracy or 0)
    yield ", ".join(verdict.fastest)
    yield f"{best}, {digits(items[best].total_s).text} s"
    for name in SHOWN:
        if name == best:
            yield "1"
        elif name in solved:
            yield str(times(noise.ratio(solved[name], solved[best]))).replace("×", "")
        else:
            yield STATUS_WORDS[items[name].status if name in items else "missing"]


def main(out: str) -> None:
    for tolerance in ("--rtol 1e-8", ""):
        command(f"sweep {Path(__file__).with_suffix('.toml')} {tolerance} --retake", out)
    header = ["Case", "‖r‖/‖b‖", "Fastest", "Strongest baseline", *SHOWN]
    found = sorted(verdicts(Dataset.of(Store(Path(out)).records()).solves), key=lambda v: (v.setting, v.mesh))
    for verdict in found:
        solved = {item.series: item.record.solve.samples() for item in verdict.items}
        if "cgnr-gamg" in solved:
            lag = noise.ratio(solved["cgnr-gamg"], solved["fgmres-air"])
            print(f"To {power(verdict.accuracy or 0)}, cgnr-gamg takes {times(lag)} the time of fgmres-air.")
    for cells in (header, ["---"] * len(header), *map(_cells, found)):
        print("|", " | ".join(cells), "|")


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)

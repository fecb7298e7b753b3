"""tuning.py DIR [MATRIX...]: tune six unlike problems for 120 s each, or else the matrices, into DIR."""

import sys
from pathlib import Path
from statistics import geometric_mean

from common import command, verdict

from harness import noise
from harness.store.folder import Store
from harness.store.search_summary import SUMMARY, Tuning

CHANNEL = Path(__file__).parents[2] / "examples" / "channel.py"
# Each has 50,000 unknowns or more on its first mesh. The second is the next finer one.
PROBLEMS = {
    "glazing": ("glazing --nu 1e-3", 256, 512),
    "cube": ("cube --nu 1e-2", 40, 64),
    "channel": (f"{CHANNEL}:channel --nu 1e-3", 64, 128),
    "hemker": ("hemker", 192, 384),
    "upwind-dg": ("upwind-dg", 96, 192),
    "time-step": ("time-step --param cfl=20", 256, 512),
}


def _tuned(flags: str, out: Path) -> Tuning:
    command(f"tune --problem {flags}", str(out))
    return Tuning.model_validate_json((out / SUMMARY).read_bytes())


def _finer(out: Path, mesh: int, rival: str) -> noise.Ratio | None:
    command(f"sweep {out / 'tuned.toml'} --mesh {mesh} --repeat 4", str(out / "finer"))
    solved = {
        r.case.solver: r.samples()
        for r in Store(out / "finer").records()
        if r.solve and r.status == "converged"
    }
    print(f"On the finer mesh, these converged: {', '.join(solved)}", file=sys.stderr)
    return noise.ratio(solved[rival], solved["tuned"]) if len(solved) == 2 else None


def _shown(value: float | None, interval: noise.Interval | None) -> str:
    return f"{value:.2f} ({interval[0]:.2f}–{interval[1]:.2f})" if value and interval else "n/a"


def problems(out: Path) -> None:
    gains = []
    for name, (flags, mesh, finer_mesh) in PROBLEMS.items():
        tuning = _tuned(f"{flags} --mesh {mesh} --budget 120", out / name)
        choice, rival = tuning.choice, tuning.rival
        assert choice and rival
        finer = _finer(out / name, finer_mesh, rival.name) if choice.tuned else None
        gains.append(choice.gain or 1.0)
        cells = (
            f"`{name}`",
            rival.name,
            choice.name,
            _shown(choice.gain, choice.interval),
            _shown(*finer[:2]) if finer else "n/a",
        )
        print("|", " | ".join(cells), "|", flush=True)
    verdict("least gain", min(gains), at_least=1)
    verdict("geometric mean of the gains", geometric_mean(gains), at_least=1.3)


def matrices(out: Path, paths: list[str]) -> None:
    """A sixth of the budget is enough for small ones."""
    found = {path: _tuned(f"{path} --budget 20", out / Path(path).name).iterative for path in paths}
    for path, solver in found.items():
        print(Path(path).name, solver and (solver.name, solver.table))
    verdict("matrices with no converging iterative solver", list(found.values()).count(None), at_most=1)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    matrices(Path(sys.argv[1]), sys.argv[2:]) if sys.argv[2:] else problems(Path(sys.argv[1]))

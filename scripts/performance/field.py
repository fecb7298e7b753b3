"""field.py DIR [SYSTEM...]: the default race's winner against the best solver that `tune` finds in 120 s.

Finished steps in DIR are not repeated.
"""

import json
import subprocess
import sys
import time
import tomllib
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import tomli_w
from common import command, verdict

import normalbench
from harness.store.search_summary import SUMMARY, Tuning
from harness.studies.study import catalogue

_WRITE = """
import sys, pathlib, numpy, scipy.sparse, field_systems
for system in field_systems.SYSTEMS:
    folder = pathlib.Path(sys.argv[1], system.__name__.replace("_", "-"))
    folder.mkdir(parents=True)
    arrays = system()
    scipy.sparse.save_npz(folder / "A.npz", arrays.pop("A"), compressed=False)
    for name, values in arrays.items():
        numpy.save(folder / name, values)
"""


def _problem(folder: Path) -> str:
    near = folder / "near-nullspace.npy"
    flags = f"--problem {folder / 'A.npz'} --rhs {folder / 'b.npy'}"
    return flags + (f" --near-nullspace {near}" if near.exists() else "")


def default_race(folder: Path, out: Path) -> dict[str, Any]:
    if not (path := out / "race.json").exists():
        start = time.perf_counter()
        command(f"sweep {_problem(folder)}", str(out / "race"))
        wall_s, rows = time.perf_counter() - start, normalbench.load(out / "race").solves
        solved = rows[rows.slowdown.notna()].sort_values("total_s")
        iterative = [name for name in solved.solver if not catalogue().solvers[name].is_direct()]
        found = {"rows": int(rows.dofs.max()), "solvers": len(rows), "wall_s": wall_s}
        path.write_text(json.dumps(found | {"winner": solved.solver.iloc[0], "iterative": iterative[:1]}))
    return json.loads(path.read_text())


def _ratio(winner: str, tuning: Tuning, out: Path) -> float:
    """Race the two side by side. The best of the finals counts, even if its lead was within the noise."""
    if (best := tuning.finalists[0]).table == {"base": winner}:
        return 1.0
    study = tomllib.loads((out / "tune" / "tuned.toml").read_text(encoding="utf-8"))
    study["solvers"] = {"best": best.table}
    (out / "duel.toml").write_text(tomli_w.dumps(study), encoding="utf-8")
    command(f"sweep {out / 'duel.toml'} --solver best {winner} --repeat 7", str(out / f"duel-{winner}"))
    times = normalbench.load(out / f"duel-{winner}").solves.set_index("solver").total_s
    return times[winner] / times["best"]


def main(out: Path, names: list[str]) -> None:
    if not (systems := out / "systems").exists():
        subprocess.run([sys.executable, "-c", _WRITE, systems], cwd=Path(__file__).parent, check=True)
    ratios, missed = [], 0
    for folder in [systems / name for name in names] or sorted(systems.iterdir()):
        race = default_race(folder, own := out / folder.name)
        if not (own / "tune" / SUMMARY).exists():
            command(f"tune {_problem(folder)} --budget 120", str(own / "tune"))
        tuning = Tuning.model_validate_json((own / "tune" / SUMMARY).read_bytes())
        ratios.append(_ratio(race["winner"], tuning, own))
        missed += bool(tuning.iterative and not race["iterative"])
        cells = folder.name, f"{race['rows']:,}", race["solvers"], f"{race['wall_s']:.0f} s", race["winner"]
        more = *(race["iterative"] or ["none"]), tuning.finalists[0].name, f"{ratios[-1]:.2f}"
        print("|", " | ".join(map(str, [*cells, *more])), "|", flush=True)
    verdict("geometric mean of the winner's time over the tuned one's", geometric_mean(ratios), at_most=1.2)
    verdict("the largest", max(ratios), at_most=2)
    verdict("systems on which only `tune` found an iterative solver", missed, at_most=0)


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute(), sys.argv[2:]) if sys.argv[1:] else sys.exit(__doc__)

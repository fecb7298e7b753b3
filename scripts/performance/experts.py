"""experts.py PROGRAMS.toml DIR [NAME...]: `apply` against a program's own solver and an expert's options.

PROGRAMS.toml has a table for each program, with these strings in a shell's quoting: its `command`, the flags
for the `small` run that is tuned, those for a `large` one with four times as many `unknowns`, and the
`expert`'s options. The large run is on two ranks. Finished programs in DIR are not run again.
"""

import json
import shlex
import subprocess
import sys
import time
import tomllib
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from common import verdict

from normalbench.programs.choices import read_choices

NORMALBENCH = [sys.executable, "-P", "-m", "normalbench"]
_BUDGET_S = 15
# A rival is stopped at so many times the time under `apply`, and counts as if it had taken no longer.
_PATIENCE = 1.5


def wall_s(words: list[str], limit_s: float = 600) -> float:
    start = time.perf_counter()
    status = subprocess.run(["timeout", f"{limit_s:.2f}", *words], stdout=sys.stderr).returncode
    if status not in (0, 124):
        sys.exit(f"This failed: {shlex.join(words)}")
    return min(time.perf_counter() - start, limit_s)


def measure(program: dict[str, Any], out: Path) -> dict[str, Any]:
    command, small, large, expert = (
        shlex.split(program[key]) for key in ("command", "small", "large", "expert")
    )
    real = f"--budget {_BUDGET_S} --for-unknowns {program['unknowns']} --for-ranks 2".split()
    found: dict[str, Any] = {
        "tune": wall_s([*NORMALBENCH, "tune", *real, "--out", str(out), "--", *command, *small])
    }
    choices = read_choices(out).solvers
    found["choice"] = ", ".join(f"{each.options['ksp_type']} + {each.options['pc_type']}" for each in choices)
    for size, words in (("small", command + small), ("large", ["mpiexec", "-n", "2", *command, *large])):
        applied_s = wall_s([*NORMALBENCH, "apply", str(out), "--", *words])
        own_s = wall_s(words, _PATIENCE * applied_s) if choices else applied_s
        found[size] = [own_s, wall_s(words + expert, _PATIENCE * applied_s) if expert else own_s, applied_s]
    return found


def main(programs: Path, out: Path, *names: str) -> None:
    results = {}
    for name, program in tomllib.loads(programs.read_text()).items():
        if not (path := out / name / "times.json").exists() and name in (names or [name]):
            path.write_text(json.dumps(measure(program, path.parent)))
        if path.exists():
            results[name] = found = json.loads(path.read_text())
            cells = [
                ", ".join(f"{'>' * (each >= _PATIENCE * found[size][2])}{each:.1f}" for each in found[size])
                for size in ("small", "large")
            ]
            print(
                "|",
                " | ".join([name, found["choice"] or "its own", f"{found['tune']:.0f}", *cells]),
                "|",
                flush=True,
            )
    for size in ("small", "large"):
        times = [found[size] for found in results.values()]
        ratios = [applied_s / min(own_s, expert_s) for own_s, expert_s, applied_s in times]
        verdict(
            f"{size}: `apply` over the better rival, in the geometric mean",
            geometric_mean(ratios),
            at_most=1.1,
        )
        verdict(
            f"{size}: `apply` over the program's own, at worst", max(t[2] / t[0] for t in times), at_most=1.05
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]).absolute(), *sys.argv[3:]) if sys.argv[2:] else sys.exit(
        __doc__
    )

"""asv_trials.py [TRIALS]: how often `asv continuous` finds a planted slowdown, and flags what did not change.

In a scratch clone, a commit makes one solver 20% slower. Each trial also compares two unchanged solvers.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from common import verdict

SLOWED, UNCHANGED = "fgmres-air", ("cgnr-factored", "fgmres-air-hypre")
GRID = {"SOLVERS": " ".join([SLOWED, *UNCHANGED]), "MESH": "128", "NU": "1e-2", "RANKS": "1"}
PLANTED = f"""

def _slowed(method):
    def slowly(self, *arguments, **keywords):
        start = perf_counter()
        result = method(self, *arguments, **keywords)
        share = 0.2 if _SLOWED.items() <= self.configuration.options.items() else 0
        end = start + (1 + share) * (perf_counter() - start)
        while perf_counter() < end:
            pass
        return result

    return slowly


from harness.studies.study import catalogue
_SLOWED = catalogue().solvers[{SLOWED!r}].options
KrylovSolver.setup, KrylovSolver.solve = _slowed(KrylovSolver.setup), _slowed(KrylovSolver.solve)
"""


def plant(clone: Path) -> None:
    git = ["git", "-C", str(clone), "-c", "user.name=benchmark", "-c", "user.email=benchmark@example.com"]
    subprocess.run([*git, "clone", "--quiet", str(Path(__file__).parents[2]), "."], check=True)
    with (clone / "harness" / "solvers" / "krylov.py").open("a") as file:
        file.write(PLANTED)
    subprocess.run([*git, "commit", "--quiet", "--all", "-m", "Plant a slowdown"], check=True)
    subprocess.run([sys.executable, "scripts/register_machine.py"], cwd=clone, check=True)


def trial(clone: Path) -> dict[str, str]:
    """Return asv's mark for each solver that it flags: + for slower, - for faster and ! for failed."""
    command = [sys.executable, "-m", "asv", "continuous", "--bench", "track_total_time", "HEAD~1", "HEAD"]
    environment = os.environ | {f"NORMALBENCH_ASV_{name}": value for name, value in GRID.items()}
    said = subprocess.run(command, cwd=clone, env=environment, stdout=subprocess.PIPE, text=True).stdout
    if not re.search("CHANGED|PERFORMANCE", said):
        sys.exit(said)
    lines = re.findall(r"^\| ([-+!]) .*", said, re.M), re.findall(r"^\| [-+!] .*?\('(.*?)'", said, re.M)
    print(*re.findall(r"^\| [-+!] .*", said, re.M) or ["nothing was flagged"], sep="\n", flush=True)
    return dict(zip(*reversed(lines), strict=True))


def main(trials: int) -> None:
    with tempfile.TemporaryDirectory() as clone:
        plant(Path(clone))
        marks = [trial(Path(clone)) for _ in range(trials)]
    found = sum(own.get(SLOWED) == "+" for own in marks)
    alarms = sum(name in own for own in marks for name in UNCHANGED)
    verdict(f"trials of {trials} that found the slowdown", found, at_least=0.9 * trials)
    verdict(f"false alarms in {2 * trials} comparisons", alarms, at_most=2 * trials / 20)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10)

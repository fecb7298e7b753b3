"""asv_trials.py [TRIALS]: how often `asv continuous` finds a planted slowdown, and flags what did not change.

In a scratch clone, a commit makes one solver 20% slower. Each trial also compares two unchanged solvers, and
all three run on one and on two ranks. No rule of the suite was fitted to the noise of the slowed solver.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from common import verdict

SLOWED, UNCHANGED = "cgnr-gamg", ("cgnr-factored", "fgmres-air")
RANKS = ("1", "2")
GRID = {"SOLVERS": " ".join([SLOWED, *UNCHANGED]), "MESH": "128", "NU": "1e-2", "RANKS": " ".join(RANKS)}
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
NormalSolver.setup, NormalSolver.solve = _slowed(NormalSolver.setup), _slowed(NormalSolver.solve)
"""


def plant(clone: Path) -> None:
    git = ["git", "-C", str(clone), "-c", "user.name=benchmark", "-c", "user.email=benchmark@example.com"]
    subprocess.run([*git, "clone", "--quiet", str(Path(__file__).parents[2]), "."], check=True)
    with (clone / "harness" / "solvers" / "krylov.py").open("a") as file:
        file.write(PLANTED)
    subprocess.run([*git, "commit", "--quiet", "--all", "-m", "Plant a slowdown"], check=True)
    subprocess.run([sys.executable, "scripts/register_machine.py"], cwd=clone, check=True)


def trial(clone: Path) -> dict[tuple[str, str], str]:
    """Return asv's mark for each solver and rank count that it flags: + slower, - faster or ! failed."""
    command = [sys.executable, "-m", "asv", "continuous", "--bench", "track_total_time", "HEAD~1", "HEAD"]
    environment = os.environ | {f"NORMALBENCH_ASV_{name}": value for name, value in GRID.items()}
    said = subprocess.run(command, cwd=clone, env=environment, stdout=subprocess.PIPE, text=True).stdout
    if not re.search("CHANGED|PERFORMANCE", said):
        sys.exit(said)
    print(*re.findall(r"^\| [-+!] .*", said, re.M) or ["nothing was flagged"], sep="\n", flush=True)
    flagged = re.findall(r"^\| ([-+!]) .*?\('(.*?)'.*, (\d+)\)", said, re.M)
    return {(solver, ranks): mark for mark, solver, ranks in flagged}


def main(trials: int) -> None:
    with tempfile.TemporaryDirectory() as clone:
        plant(Path(clone))
        marks = [trial(Path(clone)) for _ in range(trials)]
    for ranks in RANKS:
        found = sum(own.get((SLOWED, ranks)) == "+" for own in marks)
        verdict(f"trials of {trials} that found the slowdown, ranks = {ranks}", found, at_least=0.9 * trials)
    alarms = [(name, ranks) in own for own in marks for name in UNCHANGED for ranks in RANKS]
    verdict(f"false alarms in {len(alarms)} comparisons", sum(alarms), at_most=len(alarms) / 20)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10)

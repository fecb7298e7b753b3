"""programs.py COMMANDS DIR [BUDGET]: what `tune -- COMMAND` gains, and what `record` and `apply` cost.

COMMANDS is a text file with a name and a command on each line, in a shell's quoting. A program that has a
folder in DIR is not tuned again.
The cost of `apply` itself is measured with a choice that matches none of the program's solvers.
"""

import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import geometric_mean

from common import verdict

from normalbench.programs.choices import CHOICES, Choice, Choices, read_choices, write_choices

NORMALBENCH = [sys.executable, "-P", "-m", "normalbench"]
IDLE = Choices(verdict="", solvers=[Choice(name="absent", key="absent", own_rtol=1, options={"a": "b"})])


def wall_s(command: list[str]) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def main(commands: Path, out: Path, budget: str = "120") -> None:
    gains, slowest, recording, applying = [], 0.0, 0.0, 0.0
    for name, *command in map(shlex.split, commands.read_text().splitlines()):
        if not ((own := out / name) / CHOICES).exists():
            tune = [*NORMALBENCH, "tune", "--budget", budget, "--out", str(own), "--", *command]
            subprocess.run(tune, check=True, stdout=sys.stderr)
        choices = read_choices(own)
        with tempfile.TemporaryDirectory(dir=out) as scratch:
            write_choices(Path(scratch), IDLE)
            idle_s = wall_s([*NORMALBENCH, "apply", scratch, "--", *command])
            plain_s = wall_s(command)
            recorded_s = wall_s([*NORMALBENCH, "record", "--out", scratch, "--", *command])
        applied_s = wall_s([*NORMALBENCH, "apply", str(own), "--", *command]) if choices.solvers else idle_s
        gains.append(choices.own_linear_s / choices.linear_s if choices.linear_s else 1.0)
        slowest, recording = max(slowest, applied_s / plain_s), max(recording, recorded_s / plain_s)
        applying = max(applying, (idle_s - 1) / plain_s)
        times = (f"{seconds:.3g} s" for seconds in (plain_s, applied_s, idle_s, recorded_s))
        print("|", " | ".join([name, *times, f"{gains[-1]:.2g}"]), "|", flush=True)
    verdict("geometric mean of the gains in linear solves", geometric_mean(gains), at_least=2)
    verdict("the largest time under `apply`, over the program's own", slowest, at_most=1.05)
    verdict("the largest time under `record`, over the program's own", recording, at_most=1.3)
    verdict("the largest time of an idle `apply`, less 1 s, over the program's own", applying, at_most=1.02)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), *sys.argv[3:4]) if sys.argv[2:] else sys.exit(__doc__)

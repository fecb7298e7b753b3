"""programs.py COMMANDS DIR [BUDGET]: what `tune -- COMMAND` gains, and what `record` and `apply` cost.

COMMANDS is a text file with a name and a command on each line, in a shell's quoting. A program that has a
folder in DIR is not tuned again.
"""

import shlex
import subprocess
import sys
import time
from pathlib import Path
from statistics import geometric_mean

from common import verdict

from harness.programs.choices import CHOICES, read_choices
from harness.studies.recordings import read_manifest

NORMALBENCH = [sys.executable, "-P", "-m", "normalbench"]


def wall_s(command: list[str]) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def main(commands: Path, out: Path, budget: str = "120") -> None:
    gains, slowest, recording = [], 0.0, 0.0
    for name, *command in map(shlex.split, commands.read_text().splitlines()):
        if not ((own := out / name) / CHOICES).exists():
            subprocess.run(
                [*NORMALBENCH, "tune", "--budget", budget, "--out", str(own), "--", *command],
                check=True,
                stdout=sys.stderr,
            )
        choices, recorded_s = read_choices(own), read_manifest(own / "recording").seconds or 0
        plain_s, applied_s = wall_s(command), wall_s([*NORMALBENCH, "apply", str(own), "--", *command])
        gains.append(choices.own_linear_s / choices.linear_s if choices.linear_s else 1.0)
        slowest, recording = max(slowest, applied_s / plain_s), max(recording, recorded_s / plain_s)
        cells = f"{plain_s:.3g} s", f"{applied_s:.3g} s", f"{gains[-1]:.2g}", f"{recorded_s / plain_s:.2f}"
        print("|", " | ".join([name, *cells]), "|", flush=True)
    verdict("geometric mean of the gains in linear solves", geometric_mean(gains), at_least=2)
    verdict("the largest time under `apply`, over the program's own", slowest, at_most=1.05)
    verdict("the largest time under `record`, over the program's own", recording, at_most=1.3)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), *sys.argv[3:4]) if sys.argv[2:] else sys.exit(__doc__)

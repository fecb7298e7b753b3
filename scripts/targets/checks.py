"""checks.py COMMANDS: what `apply` adds to the time of the solves that it replaces.

Each line of COMMANDS has a name, a choice as one quoted string of PETSc options, and a command, in a shell's
quoting. The choice is for the program's costliest solver, which must read PETSc's options. Its solves are
timed in turns under `apply`, and with the same options given to the program itself, where nothing is tested.
"""

import os
import shlex
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean, median

from common import verdict

from harness.formats.recording import ProgramSolver, read_solvers
from harness.programs.choices import Choice, for_the_library
from harness.programs.running import Program

ROUNDS = 7


def solvers_of(command: list[str], choices: list[Choice]) -> dict[str, ProgramSolver]:
    with tempfile.TemporaryDirectory() as log, tempfile.TemporaryFile() as output:
        Program(command, os.environ).run({"log": log} | for_the_library(choices), output)
        return {each.settings.prefix: each for each in read_solvers(Path(log))}


def cost(name: str, text: str, command: list[str]) -> float:
    own = max(solvers_of(command, []).values(), key=lambda each: each.seconds).settings
    words = text.split()
    options = {option.lstrip("-"): value for option, value in zip(words[::2], words[1::2], strict=True)}
    flags = [word for option, value in options.items() for word in (f"-{own.prefix}{option}", value)]
    choice = Choice(name=name, key=own.key, own_rtol=0, options=options)
    ratios = []
    for _ in range(ROUNDS):
        plain = solvers_of([*command, *flags], [])[own.prefix]
        applied = solvers_of(command, [choice])[own.prefix]
        assert all(call.replaced for call in applied.calls), name
        ratios.append(applied.seconds / plain.seconds)
    iterations = (sum(call.iterations for call in each.calls) for each in (plain, applied))
    spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
    cells = [name, len(plain.calls), f"{plain.seconds:.2f} s", *iterations, f"{median(ratios):.2f}", spread]
    print("|", " | ".join(map(str, cells)), "|", flush=True)
    return median(ratios)


def main(commands: Path) -> None:
    print("| Program | Solves | Time by options | Iterations by options | Under apply | Ratio | Range |")
    lines = map(shlex.split, commands.read_text().splitlines())
    ratios = [cost(name, text, command) for name, text, *command in lines]
    verdict("the geometric mean of the ratios", geometric_mean(ratios), at_most=1.05)
    verdict("the largest ratio", max(ratios), at_most=1.05)


if __name__ == "__main__":
    main(Path(sys.argv[1])) if sys.argv[1:] else sys.exit(__doc__)

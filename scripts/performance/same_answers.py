"""same_answers.py COMMANDS [RANKS...]: whether `apply` changes what programs compute, under forced choices.

COMMANDS is a text file with a name and a command on each line, in a shell's quoting and without mpiexec. Each
command runs on each number of RANKS, which are 1 and 3 by default: once with its own solvers, and once with
each of three choices for all its solvers. Its results are compared as `tune` compares them. So are the
numbers that it prints, and the lines that differ go to standard error, to be read. MPIEXEC names another
launcher.
"""

import os
import shlex
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from common import verdict

from harness.formats.recording import ProgramSolver, read_solvers
from normalbench.programs.choices import Choice, for_the_library
from normalbench.programs.printed import differing_lines
from normalbench.programs.results import Results, differences, read_results
from normalbench.programs.running import Program

ITERATIVE = {"ksp_type": "gmres", "ksp_gmres_restart": "200", "ksp_norm_type": "unpreconditioned"}
CHOICES = {
    "iterative": ITERATIVE | {"pc_type": "asm", "sub_pc_factor_levels": "2", "ksp_max_it": "1000"},
    "direct": {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
    # It runs, and returns something that is no solution.
    "failing": {"ksp_type": "richardson", "ksp_richardson_scale": "-1", "pc_type": "none", "ksp_max_it": "2"},
}
LIMIT_S = 90
# The program's own answer is only as good as its tolerance. It may differ by so many times that, and by this.
TOLERANCES, LEAST_DIFFERENCE = 100, 1e-7


def run(
    command: list[str], choices: list[Choice], output: Path
) -> tuple[int | None, list[ProgramSolver], Results]:
    with tempfile.TemporaryDirectory() as log, output.open("wb") as file:
        ended = Program(command, os.environ).run({"log": log} | for_the_library(choices), file, LIMIT_S)
        return ended.status, read_solvers(Path(log)), read_results(Path(log))


def compare(name: str, command: list[str], counts: Counter[str]) -> None:
    status, solvers, results = run(command, [], own_output := Path("own.log"))
    if status != 0 and not subprocess.run(command, capture_output=True, timeout=LIMIT_S).returncode:
        counts["crash"] += 1
        print(f"| {name} | CRASH under the library, with its own solvers |", flush=True)
        return
    if status != 0 or not solvers:
        print(f"| {name} | {'it solves nothing' if status == 0 else 'it fails by itself'} |", flush=True)
        return
    counts["runs"] += 1
    allowed = max(TOLERANCES * max(each.least_rtol for each in solvers), LEAST_DIFFERENCE)
    cells = []
    for kind, options in CHOICES.items():
        options = options | {"ksp_rtol": "1e-10"}
        choices = [
            Choice(name=each.name, key=each.settings.key, own_rtol=0, options=options) for each in solvers
        ]
        status, seen, changed = run(command, choices, output := Path("chosen.log"))
        calls = [call for solver in seen for call in solver.calls]
        replaced = sum(call.replaced for call in calls)
        difference = max(differences(results, changed).values(), default=0)
        lines = differing_lines([own_output], output)
        # Where nothing was replaced, only the order of parallel sums may differ.
        is_wrong = difference > (allowed if replaced else 1e-12)
        fault = "hang" if status is None else "crash" if status else "difference" if is_wrong else ""
        counts.update({f"{kind} solves": len(calls), f"{kind} replaced": replaced, fault: 1})
        counts[f"{kind} runs with a replacement"] += replaced > 0
        cells.append(f"{replaced} of {len(calls)}, {difference:.0e} {fault.upper()}".strip())
        notes = [line for line in output.read_text(errors="replace").splitlines() if "normalbench:  " in line]
        print(
            f"{name}, {kind}:",
            *notes[:3],
            *(line.describe() for line in lines[:8]),
            sep="\n",
            file=sys.stderr,
        )
    print("|", " | ".join([name, *cells]), "|", flush=True)


def main(commands: Path, *ranks: str) -> None:
    counts = Counter[str]()
    launcher = shlex.split(os.environ.get("MPIEXEC", "mpiexec"))
    lines = commands.read_text().splitlines()
    print("| Program |", " | ".join(f"{kind}: replaced, difference" for kind in CHOICES), "|")
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for name, *command in map(shlex.split, lines):
            for count in ranks or ("1", "3"):
                compare(f"{name} on {count}", [*launcher, "-n", count, *command], counts)
    for kind in CHOICES:
        print(
            f"{kind}: {counts[f'{kind} replaced']} of {counts[f'{kind} solves']} solves were replaced, in "
            f"{counts[f'{kind} runs with a replacement']} of {counts['runs']} runs"
        )
    for fault in ("difference", "hang", "crash"):
        verdict(f"runs with a {fault}", counts[fault], at_most=0)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:]) if sys.argv[1:] else sys.exit(__doc__)

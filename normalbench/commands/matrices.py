"""Write a problem's A, b, Riesz matrix and surrogate as Matrix Market or PETSc binary files."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from normalbench import flags


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("study", nargs="?", metavar="FILE.toml", help="a study that defines the problem")
    flags.add_problem_flags(parser)
    parser.add_argument("--format", type=str.lower, choices=["mtx", "mtx.gz", "petsc"], default="mtx")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.set_defaults(solver=["lu"], ranks=["1"], riesz=None)


def run(arguments: Namespace) -> int:
    from harness.errors import InputError
    from harness.files import writable_folder
    from harness.launching import stack
    from harness.launching.environment import launched_world
    from harness.studies.grids import SweepGrid
    from normalbench import worker
    from normalbench.request import read_request

    if (world := launched_world()) and world.size > 1:
        raise InputError("matrices runs on one rank: drop mpiexec")
    cases = read_request(arguments, [SweepGrid]).cases
    if (
        len(
            {
                (case.problem_id(), case.problem, case.mesh, case.nu, case.delta, case.streamline)
                for case in cases
            }
        )
        > 1
    ):
        raise InputError("give one --problem, one --mesh and one --nu, and one value of any --param")
    stack.require(cases)
    folder = writable_folder(arguments.out)
    print("Wrote", *worker.export(cases[0], folder, arguments.format), sep="\n  ", file=sys.stderr)
    return 0

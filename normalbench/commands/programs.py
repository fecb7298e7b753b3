"""The commands that run a user's own program, which is given after `--`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from harness.base.errors import InputError
from harness.base.wording import notice
from normalbench import flags

if TYPE_CHECKING:
    from harness.studies.study import Study
    from normalbench.programs.real_run import RealRun
    from normalbench.programs.running import Program

_DISK_LIMIT_GB = 2


def refuse_ranks() -> None:
    from harness.launching.environment import launched_world

    if (world := launched_world()) and world.size > 1:
        raise InputError("put mpiexec or srun after --, with the program, and not before normalbench")


def _program_of(arguments: Namespace) -> "Program":
    from normalbench.programs.environment import for_the_program
    from normalbench.programs.running import Program

    refuse_ranks()
    command = arguments.command or ()
    program = Program(command, for_the_program(command, arguments.environment))
    program.check()
    return program


def _disk_limit(arguments: Namespace) -> float:
    """Return the limit in bytes."""
    from harness.studies import values
    from harness.studies.study import located

    with located("--disk-limit"):
        return max(1e9 * values.positive(arguments.disk_limit or _DISK_LIMIT_GB), 1)


def _real_run(arguments: Namespace) -> "RealRun":
    from harness.studies import values
    from harness.studies.study import located
    from normalbench.programs.real_run import RealRun

    def read(flag: str, text: str | None, most: int) -> int | None:
        with located(flag):
            return None if text is None else values.whole(1, most)(text)

    return RealRun(
        read("--for-unknowns", arguments.for_unknowns, 10**13),
        read("--for-ranks", arguments.for_ranks, 10**7),
    )


def tune(arguments: Namespace, study: "Study", budget_s: float) -> list[Path]:
    from normalbench.programs.tuning import tune_program
    from normalbench.request import read_job

    program, limit_bytes, real = _program_of(arguments), _disk_limit(arguments), _real_run(arguments)
    return tune_program(program, study, read_job(arguments), arguments.out, budget_s, limit_bytes, real)


def add_record_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s --out DIR [--disk-limit GB] -- COMMAND..."
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="the folder for the recording, which other commands take as --problem",
    )
    flags.add_disk_limit_flag(parser)


def run_record(arguments: Namespace) -> int:
    """Run a PETSc program unchanged, and save a sample of its linear systems."""
    from harness.formats.recording import why_no_solves
    from harness.launching.processes import how_it_ended
    from normalbench.programs.recording import record, usable_output

    program, limit_bytes = _program_of(arguments), _disk_limit(arguments)
    try:
        with usable_output(arguments.out).exclusively():
            status = record(program, arguments.out, limit_bytes).status
    except KeyboardInterrupt as stop:
        notice(f"interrupted. What was recorded is in {arguments.out}, and can be used.")
        return 128 + (stop.args[0] if stop.args else 2)
    from normalbench.programs.recording_summary import describe_recording

    solvers = describe_recording(arguments.out)
    if status:
        kept = "What was recorded can be used" if solvers else "No solve had finished"
        notice(f"the program failed: {how_it_ended(status)}. {kept}.")
    elif not solvers:
        raise InputError(why_no_solves(arguments.out))
    return 1 if status else 0


def add_apply_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s DIR -- COMMAND..."
    parser.add_argument("folder", type=Path, metavar="DIR", help="the --out folder of `tune -- COMMAND`")


def run_apply(arguments: Namespace) -> int:
    """Run a PETSc program unchanged, with the solvers that `tune` chose for it."""
    from normalbench.programs.choices import for_the_library, read_choices

    choices, program = read_choices(arguments.folder), _program_of(arguments)
    if not choices.solvers:
        notice(f"nothing is applied. {choices.verdict}")
    program.become(for_the_library(choices.solvers))

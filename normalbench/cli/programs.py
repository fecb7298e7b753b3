"""The commands that run a user's own program, which is given after `--`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from harness.base.errors import InputError
from harness.base.wording import notice
from normalbench.running import flags

if TYPE_CHECKING:
    from harness.studies.study import Study
    from normalbench.programs.running import Program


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


def tune(arguments: Namespace, study: "Study", budget_s: float) -> list[Path]:
    from normalbench.programs.real_run import RealRun
    from normalbench.programs.tuning import tune_program
    from normalbench.running.settings import ProgramSettings, RunSettings

    program, own = _program_of(arguments), flags.read(ProgramSettings, arguments)
    real = RealRun(own.for_unknowns, own.for_ranks)
    return tune_program(
        program, study, RunSettings.of(arguments), arguments.out, budget_s, own.limit_bytes, real
    )


def add_record_arguments(parser: ArgumentParser) -> None:
    from normalbench.running.settings import ProgramSettings

    parser.usage = "%(prog)s --out DIR [--disk-limit GB] -- COMMAND..."
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="the folder for the recording, which other commands take as --problem",
    )
    flags.add(parser, ProgramSettings, "disk_limit")


def run_record(arguments: Namespace) -> int:
    """Run a PETSc program unchanged, and save a sample of its linear systems."""
    from harness.formats.recording import why_no_solves
    from harness.launching.processes import how_it_ended
    from normalbench.programs.recording import record, usable_output
    from normalbench.running.settings import ProgramSettings

    program, limit_bytes = _program_of(arguments), flags.read(ProgramSettings, arguments).limit_bytes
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

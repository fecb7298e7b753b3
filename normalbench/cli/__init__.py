"""The command line: choosing a sub-command, and turning errors into one line and an exit status."""

import argparse
import io
import os
import re
import signal
import sys
import time
from collections.abc import Collection, Sequence
from importlib import metadata
from typing import Any, NoReturn

from harness.base.errors import InputError, RunError, suggestion
from harness.base.wording import notice
from harness.launching.environment import launched_world, prepare_environment
from normalbench.cli import analyse, changes, inform, measure, programs, publish, slurm

COMMANDS = {
    **dict.fromkeys(["study", "sweep", "spectra", "tune"], measure),
    **dict.fromkeys(["record", "apply"], programs),
    **dict.fromkeys(["explain", "report", "export"], analyse),
    **dict.fromkeys(["table", "plot", "bundle", "reproduce"], publish),
    **dict.fromkeys(["compare", "track"], changes),
    "matrices": measure,
    "slurm": slurm,
    **dict.fromkeys(["list", "doctor"], inform),
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **kwargs: Any) -> None:
        super().__init__(allow_abbrev=False, **kwargs)
        # Otherwise `--nu -1e-2` is taken for an unknown flag, and the message misses the cause.
        # So is the value in `--eps-options -eps_view`.
        self._negative_number_matcher = re.compile(r"-(\d|\.\d|inf|nan|[a-z]+_)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        if found := re.match(r"argument COMMAND: invalid choice: '(.*?)'", message):
            raise InputError(f"unknown command {found[1]!r}. {suggestion(found[1], COMMANDS)}")
        raise InputError(f"{message} (see `{self.prog} --help`)")


def build_parser(wanted: Collection[str] = COMMANDS) -> argparse.ArgumentParser:
    """Only the `wanted` commands get their flags, since those take time to import."""
    parser = _Parser(prog="normalbench", description="Which solver is really faster on your PDE, and why.")
    parser.add_argument(
        "--version", action="version", version=f"normalbench {metadata.version('normalbench')}"
    )
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, module in COMMANDS.items():
        run = getattr(module, f"run_{name}")
        command = commands.add_parser(name, help=run.__doc__, description=run.__doc__)
        if name in wanted:
            getattr(module, f"add_{name}_arguments")(command)
        command.set_defaults(run=run)
    return parser


def _terminated(number: int, _frame: object) -> NoReturn:
    raise KeyboardInterrupt(number)


def _fail(message: object, status: int) -> int:
    world = launched_world()
    if world and world.rank > 0:
        # Rank 0 is saying the same, and its exit ends this rank. If it does not, the fault is this node's.
        time.sleep(10)
    notice(" ".join(str(message).splitlines()))
    return status


def _split(argv: Sequence[str]) -> tuple[Sequence[str], Sequence[str] | None]:
    """Return our own arguments, and the user's program that follows `--`."""
    if "--" not in argv or argv[0] not in ("record", "tune", "apply", "track"):
        return argv, None
    own, command = argv[: argv.index("--")], argv[argv.index("--") + 1 :]
    names_a_study = (
        argv[0] in ("tune", "track") and len(command) == 1 and command[0].lower().endswith(".toml")
    )
    return (argv, None) if names_a_study else (own, command)


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (each for each in (sys.stdout, sys.stderr) if isinstance(each, io.TextIOWrapper)):
        stream.reconfigure(encoding="utf-8", errors="surrogateescape")
    environment = dict(os.environ)  # A user's program gets it without our settings.
    prepare_environment()
    argv = sys.argv[1:] if argv is None else argv
    if not launched_world():
        signal.signal(signal.SIGTERM, _terminated)
    try:
        own, command = _split(argv or ["--help"])
        known = argparse.Namespace(argv=argv, command=command, environment=environment)
        arguments = build_parser(own[:1]).parse_args(own, known)
        status = arguments.run(arguments)
        sys.stdout.flush()
    except InputError as error:
        return _fail(error, 2)
    except RunError as error:
        return _fail(error, 1)
    except KeyboardInterrupt as stop:
        number = stop.args[0] if stop.args else signal.SIGINT
        return _fail(
            "interrupted. Finished cases are safe: run the same command again to resume.", 128 + number
        )
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else error.strerror or error, 1)
    return status

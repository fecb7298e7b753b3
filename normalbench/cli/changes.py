"""The commands that find what has changed: between two runs, and across a repository's commits."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from harness.base.errors import InputError

if TYPE_CHECKING:
    from reports.comparing.comparison import Change


def add_compare_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("before", type=Path, metavar="A", help="the reference results, or a recording")
    parser.add_argument("after", type=Path, metavar="B", help="the results or the recording to judge")
    parser.add_argument(
        "--threshold", default="0.1", metavar="X", help="the rise to tolerate, as a fraction (default 0.1)"
    )
    parser.add_argument(
        "--judge",
        nargs="+",
        type=str.lower,
        choices=["time", "counts", "kappa", "memory"],
        default=[],
        help="what to judge (default: time, counts and kappa); a lost or failed case always counts",
    )
    parser.add_argument(
        "--format",
        type=str.lower,
        choices=["text", "markdown"],
        default="text",
        help="the output's format (default text)",
    )


def _changes(before: Path, after: Path, threshold: float) -> tuple[list["Change"], list[str]]:
    from harness.formats.recording import MANIFEST, check_whole
    from harness.store.results import only_the_newest, read_records
    from reports.comparing import comparison

    are_recordings = [
        (folder / MANIFEST).is_file() and not (folder / "solves").is_dir() for folder in (before, after)
    ]
    if all(are_recordings):
        check_whole(before)
        check_whole(after)
        return comparison.compare_recordings(before, after, threshold)
    if any(are_recordings):
        raise InputError(
            f"only {(before, after)[are_recordings[1]]} is a recording. Give two recordings, or two results "
            "folders."
        )
    old, new = (only_the_newest(read_records([folder])) for folder in (before, after))
    return comparison.compare(old, new, threshold)


def run_compare(arguments: Namespace) -> int:
    """Compare two results folders or recordings. Exit with status 1 on a regression, or with no verdict."""
    from harness.studies.study import located
    from harness.studies.values import non_negative
    from normalbench.terminal.tables import show
    from reports.comparing import comparison
    from reports.tables import files as table_files
    from reports.text import escaping

    with located("--threshold"):
        threshold = non_negative(arguments.threshold)
    changes, notes = _changes(arguments.before, arguments.after, threshold)
    judge = list(dict.fromkeys(arguments.judge))
    table = comparison.table("", f"{arguments.before} → {arguments.after}", changes, judge)
    conclusion = comparison.conclusion(changes, judge)
    if arguments.format == "markdown":
        shown = [table_files.to_markdown(table).rstrip()] if changes else []
        print(f"**{escaping.markdown(conclusion)}**", *shown, *map(escaping.markdown, notes), sep="\n\n")
    else:
        if changes:
            show(table)
        print("", *notes, conclusion, sep="\n")
    is_idle = not any(change.is_judged(judge) for change in changes)
    return 1 if is_idle or any(change.judged(judge)[1] for change in changes) else 0


def add_track_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s STUDY.toml [--build COMMAND]\n       %(prog)s [--build COMMAND] -- COMMAND..."
    parser.add_argument(
        "study", nargs="?", type=Path, metavar="STUDY.toml", help="a study file in the repository"
    )
    parser.add_argument(
        "--build",
        metavar="COMMAND",
        help="a shell command that builds each commit, run in the current folder",
    )
    parser.add_argument(
        "--link",
        action="store_true",
        help="only tell a repository that is set up already to use this installation of normalbench",
    )


def run_track(arguments: Namespace) -> int:
    """Set up the current git repository, so that `asv run` tracks a study or a program across its commits."""
    from normalbench.cli.programs import refuse_ranks
    from normalbench.commits import setting_up

    refuse_ranks()
    if arguments.link + (arguments.study is not None) + (arguments.command is not None) != 1:
        raise InputError(
            "give a study file, or a program after --, as in `track -- mpiexec -n 2 ./simulation`"
        )
    root = setting_up.repository()
    if arguments.link:
        setting_up.link(root, arguments.environment)
    elif arguments.study:
        setting_up.track_study(root, arguments.study, arguments.build, arguments.environment)
    else:
        setting_up.track_program(root, arguments.command, arguments.build, arguments.environment)
    return 0

"""Batch scripts for Slurm."""

import os
import re
import shlex
import shutil
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path

from harness.base.errors import InputError
from harness.base.flags import LAUNCHING
from harness.base.wording import notice
from harness.launching.environment import STEP_PREFIXES
from normalbench.running import flags


def add_slurm_arguments(parser: ArgumentParser) -> None:
    from harness.studies.grids import Grid
    from normalbench.running.settings import QUEUE, RunSettings

    parser.add_argument("study", metavar="NAME|FILE.toml", help="a built-in study, or your study file")
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("results"),
        metavar="DIR",
        help="a folder that all nodes see (default results)",
    )
    parser.add_argument("--time", default="04:00:00", help="each job's time limit (default 04:00:00)")
    parser.add_argument("--partition", help="the Slurm partition to run in")
    parser.add_argument("--account", help="the Slurm account to charge")
    flags.add(parser, Grid, "ranks")
    flags.add(parser, RunSettings, "groups", "timeout", "max_mesh", groups=[QUEUE, LAUNCHING])
    parser.set_defaults(launcher="srun")


def _mpi_folders() -> list[str]:
    """Return where mpiexec and mpicc are, unless every shell finds them: sbatch may be run from another."""
    found = (Path(path).parent for path in map(shutil.which, ("mpiexec", "mpicc")) if path)
    return [folder for folder in dict.fromkeys(map(str, found)) if folder not in os.defpath.split(os.pathsep)]


def run_slurm(arguments: Namespace) -> int:
    """Write a Slurm batch script or job array for a study, to standard output."""
    from harness.launching import stack
    from harness.studies.grids import SpectraGrid, SweepGrid
    from harness.studies.study import builtin_studies
    from normalbench.running import capacity
    from normalbench.running.request import read_request

    request = read_request(arguments, [SweepGrid, SpectraGrid])
    capacity.check_indices(request.cases)
    run, counts = request.run, [count for grid in request.study.grids for count in grid.ranks]
    # With `cores`, the job counts its own, and so it must not be held to a number of tasks.
    tasks = None if 0 in counts else max(counts)
    needed = -(-max(counts) // run.ranks_per_node) if run.ranks_per_node else None
    if run.nodes and needed and needed > run.nodes:
        raise InputError(
            f"{max(counts)} ranks at {run.ranks_per_node} per node need {needed} nodes, not {run.nodes}"
        )
    nodes = run.nodes or needed or (None if tasks else 1)
    # Cases for `cores` were counted on this machine, so nothing is known of their ranks.
    if tasks and not arguments.force and (queued := capacity.queued_nodes(run, arguments.partition)):
        capacity.without_oversized(request.cases, queued)
    stack.install_for(request.cases)  # The job's nodes may have no network.
    if not tasks and not run.nodes:
        notice("the job will use at most the cores of one node. For more, give --nodes or --ranks.")

    source = (
        arguments.study
        if arguments.study.casefold() in builtin_studies()
        else Path(arguments.study).absolute()
    )
    command = [
        sys.executable,
        "-P",
        "-m",
        "normalbench",
        "study",
        str(source),
        f"--out={arguments.out.absolute()}",
    ]
    for name in ("launcher", "groups", "timeout", "max_mesh", "ranks_per_node", "bind"):
        if value := getattr(arguments, name):
            command.append(f"--{name.replace('_', '-')}={value}")
    command += ["--force"] if arguments.force else []
    if arguments.ranks:
        command += ["--ranks", *arguments.ranks]
    directives = {name: getattr(arguments, name) for name in ("time", "partition", "account")}
    sys.stdout.write(
        batch_script(
            command,
            {"job-name": "normalbench", "ntasks": tasks and max(tasks, nodes or 1), "nodes": nodes}
            | directives,
            run.array,
            _mpi_folders(),
        )
    )
    return 0


# sbatch reads its directives itself, with no shell quoting, so their values are restricted instead.
_NAME = r"[\w.,:+@-]+"
_PATTERNS = {"time": r"(\d+-)?\d+(:\d+){0,2}"}
# Whole nodes, with all their memory, and a core for each task.
_ALWAYS = ("--exclusive", "--mem=0", "--ntasks-per-core=1")
_OF_A_JOB = (
    *("SLURM_NTASKS_PER_NODE", "SLURM_CPUS_PER_TASK", "SLURM_TRES_PER_TASK", "SLURM_THREADS_PER_CORE"),
    *("SLURM_MEM_PER_CPU", "SLURM_DISTRIBUTION"),
)


def batch_script(
    command: Sequence[str], directives: Mapping[str, object], array: int | None, folders: Sequence[str]
) -> str:
    """Return a script that runs `command`, as one job or as `array` shards, with `folders` on the PATH."""
    lines = ["#!/bin/bash"]
    for name, value in directives.items():
        if value is None:
            continue
        if not re.fullmatch(_PATTERNS.get(name, _NAME), str(value), re.ASCII):
            raise InputError(f"--{name}: sbatch would not accept {value!r}")
        lines.append(f"#SBATCH --{name}={value}")
    lines += [f"#SBATCH {flag}" for flag in _ALWAYS]
    run = shlex.join(command)
    if array:
        lines.append(f"#SBATCH --array=1-{array}")
        run += f' --shard "$SLURM_ARRAY_TASK_ID/{array}"'
    body = ["", "set -euo pipefail", "export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1"]
    # sbatch passes on the variables of the job that it is run from, and replaces only those that it sets.
    inherited = [*_OF_A_JOB, *(() if directives.get("ntasks") else ("SLURM_NTASKS", "SLURM_NPROCS"))]
    of_a_step = f"$(compgen -v | grep -E '^({'|'.join(STEP_PREFIXES)})' | grep -v _MCA_)"
    body += ["# Forget the settings of any interactive job that this was submitted from."]
    body += [f"unset {' '.join(inherited)}", f"unset {of_a_step}"]
    body += [f'export PATH={shlex.quote(folder)}:"$PATH"' for folder in folders]
    return "\n".join(
        [*lines, *body, "", "# Submitting this again skips the finished cases.", f"exec {run}", ""]
    )

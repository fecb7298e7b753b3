"""Writing a Slurm batch script."""

import re
import shlex
from collections.abc import Mapping, Sequence

from harness.errors import InputError

# sbatch reads its directives itself, with no shell quoting, so their values are restricted instead.
_NAME = r"[\w.,:+@-]+"
_PATTERNS = {"time": r"(\d+-)?\d+(:\d+){0,2}"}
# Whole nodes, with all their memory, and a core for each task.
_ALWAYS = ("--exclusive", "--mem=0", "--ntasks-per-core=1")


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
    body += [f'export PATH={shlex.quote(folder)}:"$PATH"' for folder in folders]
    return "\n".join(
        [*lines, *body, "", "# Submitting this again skips the finished cases.", f"exec {run}", ""]
    )

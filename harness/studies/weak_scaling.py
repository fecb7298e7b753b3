"""The meshes with which each rank keeps the same number of unknowns."""

import functools
import os
import re
import subprocess
import sys

from harness.base.errors import InputError
from harness.studies.problem_specs import ProblemSpec, PythonProblem

# With these, a process that a rank starts would try to join that rank's MPI job.
_OF_A_JOB = re.compile(r"PMIX?_|SLURM_|PRTE_|OMPI_(?!ALLOW_RUN_AS_ROOT|PREFIX)|HYDI_|MPI_LOCAL")


@functools.cache
def _dimension_of_the_mesh(problem: str, mesh: int) -> int:
    """Build the problem in another process, because this one must not start MPI."""
    done = subprocess.run(
        [sys.executable, "-P", "-m", "harness.problems.fem.mesh_dimension", problem, str(mesh)],
        env={name: value for name, value in os.environ.items() if not _OF_A_JOB.match(name)},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        cause = done.stderr.strip().rpartition("\n")[2]
        raise InputError(f"weak scaling needs the dimension of the mesh, and building it failed: {cause}")
    return int(done.stdout.split()[-1])


def grown_mesh(spec: ProblemSpec, mesh: int, ranks: int) -> int:
    """`mesh` is that of one rank."""
    if isinstance(spec, PythonProblem) and ranks > 1:
        return round(mesh * ranks ** (1 / _dimension_of_the_mesh(spec.model_dump_json(), mesh)))
    return round(mesh * ranks ** (1 / spec.space_dimension()))

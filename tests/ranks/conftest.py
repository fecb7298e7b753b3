"""These tests run inside MPI: `mpiexec -n R pytest tests/ranks -m "parallel[R]"`."""

from harness import parallel

parallel.start(firedrake=True)

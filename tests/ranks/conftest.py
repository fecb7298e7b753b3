"""These tests run inside MPI: `mpiexec -n R pytest tests/ranks -m "parallel[R]"`."""

from harness import ranks

ranks.start(firedrake=True)

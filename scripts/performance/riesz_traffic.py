"""The most that a rank sends in one Riesz solve by transforms, with 30,000 unknowns a rank."""

import subprocess
import sys

import numpy as np

from harness.launching.launcher import Launcher

_PER_RANK, _RANKS = 30_000, (2, 8, 32)


def _count() -> None:
    from harness import parallel

    parallel.start(firedrake=True)
    from mpi4py import MPI

    from harness.parallel.petsc_log import counters
    from harness.solvers.poisson.exact import by_transforms
    from harness.solvers.poisson.nodes import NODES
    from harness.studies.expand import expand
    from harness.studies.grids import SweepGrid
    from harness.studies.study import Study, catalogue
    from harness.tasks.workspace import Workspace

    comm = MPI.COMM_WORLD
    for problem, dimension in (("horizontal", 2), ("cube", 3)):
        mesh = round((_PER_RANK * comm.size) ** (1 / dimension)) + 1
        grid = SweepGrid(problem=(problem,), solver=("cgnr-gamg",), mesh=(mesh,), nu=(1e-2,))
        (case,) = expand(Study(problems=catalogue().problems, solvers=catalogue().solvers, grids=(grid,)))
        K = Workspace(comm).system(case).matrix("riesz")
        transforms, (b, x) = by_transforms(K, K.getAttr(NODES)), K.createVecs()
        assert transforms
        before = counters()
        transforms.apply(b, x)
        reductions, messages, sizes, _ = np.max(comm.allgather(counters() - before), axis=0)
        if not comm.rank:
            said = f"{messages:.0f} messages, {sizes / 1e3:.0f} kB, {reductions:.0f} reductions"
            print(f"{problem}, n = {mesh}, {comm.size} ranks: {said}", flush=True)


def main() -> None:
    for ranks in _RANKS:
        words = Launcher().command(ranks, [sys.executable, __file__, "count"])
        subprocess.run(words, check=True, env=Launcher().environment(ranks))


if __name__ == "__main__":
    _count() if sys.argv[1:] else main()

"""The busiest rank's work for set-up and solve, with 30,000 unknowns a rank. Counts need no cores to spare.

Our C kernels and our NumPy code add their flops to PETSc's counters. MUMPS's are read from MUMPS. Its
messages are not counted.
"""

import json
import subprocess
import sys
from functools import partial
from typing import Any

import pandas as pd
from common import verdict

from harness.launching.launcher import Launcher

_PER_RANK, _RANKS = 30_000, (1, 32)
_PROBLEMS = {"horizontal": 2, "glazing": 2, "cube": 3, "ifiss-skew": 2}
_SOLVERS, _NU = ("fgmres-mg", "cgnr-factored"), (1e-2, 1e-4)
_ELIMINATION_FLOPS = 3  # In MUMPS's RINFO.


def _note_unseen_work(found: list[float], solver: Any) -> None:
    """Note this rank's flops in MUMPS's factorisations, and the unknowns of all P's subdomains."""
    flops, unknowns = 0.0, 0
    ksps = solver.equation.parts().values() if hasattr(solver, "equation") else [solver.ksp]
    for cycle in (ksp.getPC() for ksp in ksps):
        for pc in (cycle.getMGSmoother(level).getPC() for level in range(cycle.getMGLevels())):
            if pc.getType() == "lu":
                flops += pc.getFactorMatrix().getMumpsRinfo(_ELIMINATION_FLOPS)
            elif pc.getType() == "python":
                unknowns += getattr(
                    pc.getPythonContext()._schwarz, "unknowns", pc.getOperators()[1].local_size[0]
                )
    found += [flops, unknowns]


def _count() -> None:
    from harness import parallel

    parallel.start(firedrake=True)
    from mpi4py import MPI

    from harness.parallel.petsc_log import counters
    from harness.studies.expand import expand
    from harness.studies.grids import SweepGrid
    from harness.studies.study import Study, catalogue
    from harness.tasks.workspace import Workspace
    from harness.timing.loop.timed_solver import TimedSolver

    comm, workspace = MPI.COMM_WORLD, Workspace(MPI.COMM_WORLD)
    for problem, dimension in _PROBLEMS.items():
        mesh = round((_PER_RANK * comm.size) ** (1 / dimension)) + 1
        grid = SweepGrid(problem=(problem,), solver=_SOLVERS, mesh=(mesh,), nu=_NU, rtol=1e-8, max_it=200)
        for case in expand(Study(problems=catalogue().problems, solvers=catalogue().solvers, grids=(grid,))):
            workspace.make_room_for(case)
            timed, unseen = TimedSolver(case, workspace.system(case)), list[float]()
            with timed.options():
                before = counters()
                run = timed.run(before_destroying=partial(_note_unseen_work, unseen))
                reductions, messages, _, flops = counters() - before
            own = {"Mflop": (flops + unseen[0]) / 1e6, "unknowns": unseen[1], "messages": messages}
            row = {name: comm.allreduce(float(value), MPI.MAX) for name, value in own.items()}
            row |= {"reductions": reductions, "iterations": run.iterations if timed.has_converged() else None}
            if not comm.rank:
                print(
                    json.dumps(row | {"solver": case.solver, "problem": problem, "nu": case.nu}), flush=True
                )


def main() -> None:
    rows = []
    for ranks in _RANKS:
        words = Launcher().command(ranks, [sys.executable, __file__, "count"])
        said = subprocess.check_output(words, text=True, env=Launcher().environment(ranks))
        rows += [json.loads(line) | {"ranks": ranks} for line in said.splitlines() if line.startswith("{")]
    table = pd.DataFrame(rows).pivot(index=["solver", "problem", "nu"], columns="ranks")
    print(table.to_string(float_format="{:.0f}".format))
    for case, growth in (table.Mflop[_RANKS[-1]] / table.Mflop[1]).items():
        verdict(f"{case}: flops on {_RANKS[-1]} ranks over those on one", growth, at_most=2)


if __name__ == "__main__":
    _count() if sys.argv[1:] else main()

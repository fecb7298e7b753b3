"""`normalbench.tune`: a search on one system, in the program that has it. The first rank steers."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from harness.base.files import writable_folder
from harness.base.output import Output
from harness.base.wording import notice
from harness.jobs.executor import Executor
from harness.launching.outcomes import records_among, run_job
from harness.launching.plan import Job, Listener, Plan
from harness.parallel.collective import on_rank0
from harness.problems.systems.system import System
from harness.store.records import Record
from harness.studies import values
from harness.studies.given_solvers import CURRENT
from harness.studies.grids import SweepGrid
from harness.studies.study import Study, catalogue, located
from harness.tuning.whole import Tuned, Tuner
from normalbench.api.given_systems import given_system, own_solver
from normalbench.api.race import (
    Folder,
    given_cases,
    given_solvers,
    in_a_folder,
    inside_a_program,
    solves_frame,
)


class _OwnRanks:
    """Rank 0 calls `run`, and the others `follow`. With no supervisor, a job can have no time limit."""

    has_ranks = True

    def __init__(self, executor: Executor, system: System) -> None:
        self._executor = executor
        self._system = system

    def run(self, job: Job, listener: Listener) -> None:
        provided, comm = self._system.provides(), self._system.comm
        cases = [
            case.model_copy(update={"solver_spec": case.solver_spec.fitted(provided, comm.size)})
            for case in job.cases
        ]
        self._executor.run(comm.bcast(job.model_copy(update={"cases": cases, "timeout": None})), listener)

    def records(self, plan: Plan) -> list[Record]:
        return records_among(run_job(self, plan))

    def follow(self) -> None:
        while job := self._system.comm.bcast(None):
            self._executor.run(job, lambda _: None)


def _tuned(system: System, study: Study, plan: Plan, budget_s: float, solves: int) -> Tuned:
    comm = system.comm
    with closing(Executor(plan, supervised=False, world=comm, given=system)) as executor:
        ranks = _OwnRanks(executor, system)

        def steer() -> Tuned:
            tuner = Tuner(study, plan, ranks, lambda search, s: search.run(s, lambda _: None), ranks.records)
            try:
                with Output(plan.out).exclusively():
                    return tuner.tune(budget_s, solves, CURRENT if CURRENT in study.solvers else None)
            finally:
                comm.bcast(None)

        if comm.rank:
            ranks.follow()
        return on_rank0(comm, steer)


def tune(
    problem: Any,
    budget: float = 120.0,
    rtol: float = 1e-8,
    out: Folder = None,
    *,
    b: Any = None,
    name: str = "problem",
    atol: float = 0.0,
    max_it: int = 1000,
    solves: int = 1,
    **keywords: Any,
) -> pd.DataFrame:
    """Search for the fastest solver of one system, as the command `tune` does. Every rank must call it.

    Parameters
    ----------
    problem, b, rtol, atol, max_it, out, name
        As for `race`. The options of a solver object or a KSP take part in the finals as `current`.
    budget
        The seconds to spend.
    solves
        Makes one set-up plus so many solves fastest.
    **keywords
        The `appctx`, null spaces, `guess` and `block_size` of `race`.

    Returns
    -------
    pandas.DataFrame
        The finalists, with the columns of `race`. The first row is the choice, and its `options` have been
        checked in a plain solve. It is empty if no solver converged.

    Raises
    ------
    InputError
        For bad input, before anything is timed.

    Examples
    --------
    >>> import normalbench, scipy.sparse
    >>> A = scipy.sparse.diags_array([-1.5, 3, -0.5], offsets=[-1, 0, 1], shape=(99, 99))
    >>> "pc_type" in normalbench.tune(A, budget=0.2).options[0]
    True
    """
    with located("tune"):
        grid = SweepGrid(rtol=rtol, atol=atol, max_it=max_it)
    with located("budget"):
        budget = values.seconds(budget)
    with located("solves"):
        solves = values.whole(1, 1_000_000)(solves)
    with inside_a_program(problem), in_a_folder(out) as folder:
        system, study = given_system(problem, b, keywords), catalogue()
        given = given_solvers(["lu"], own_solver(problem), system)
        if CURRENT in given:
            study = replace(study, solvers=study.solvers | {CURRENT: given[CURRENT].spec})
        case = given_cases(system, str(name), given, grid)[-1].model_copy(update={"solver": ""})
        root = on_rank0(system.comm, lambda: writable_folder(Path(folder).absolute()))
        plan = Plan(out=root, cases=[case], command="normalbench.tune", bind=False, afresh=True)
        summary, records = tuned = _tuned(system, study, plan, budget, solves)
    if system.comm.rank == 0:
        notice(summary.verdict())
    if not summary.choice:
        return solves_frame([], system)
    chosen = tuned.record_of(summary.choice.name)
    return solves_frame([chosen, *(record for record in records if record is not chosen)], system)

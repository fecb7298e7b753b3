"""`normalbench.race`: a sweep of one system, in the program that has it."""

import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from harness.errors import InputError, RunError, choose
from harness.files import fingerprint, writable_folder
from harness.launching.plan import Event, Plan
from harness.ranks.measuring.given import Given, given_system
from harness.ranks.measuring.worker import Worker
from harness.ranks.parallel.collective import on_leader
from harness.ranks.problems.system import System
from harness.store.cautions import warnings
from harness.store.folder import Store
from harness.store.results import results_frame
from harness.studies.cases import Case
from harness.studies.dictionaries import Entered, from_dictionary
from harness.studies.grids import SweepGrid
from harness.studies.problem_specs import GivenProblem
from harness.studies.study import catalogue
from harness.studies.values import first_fault

Solvers = Mapping[str, str | Mapping[str, Any]] | Sequence[str]


@contextmanager
def _blaming(who: str) -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        raise InputError(": ".join(filter(None, (who, *first_fault(error))))) from None
    except InputError as error:
        raise InputError(f"{who}: {error}") from None


def _entered(solvers: Solvers, system: System) -> dict[str, Entered]:
    if not isinstance(solvers, Mapping):
        solvers = {name: name for name in ([solvers] if isinstance(solvers, str) else solvers)}
    if not solvers:
        raise InputError("there are no solvers to race")
    known, found = catalogue().solvers, {}
    for name, solver in solvers.items():
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise InputError(f"a solver's name must be a line of text, not {name!r}")
        with _blaming(name):
            if isinstance(solver, str):
                found[name] = Entered(known[choose("solver", solver, known)], {}, [])
            elif isinstance(solver, Mapping):
                found[name] = from_dictionary(solver, system.has_forms)
            else:
                raise InputError("a solver must be a built-in name or a dictionary of solver parameters")
    return found


def _cases(system: System, name: str, entered: dict[str, Entered], grid: SweepGrid) -> list[Case]:
    A, cases = system.matrix("matrix"), []
    # It must be the same on any number of ranks, which number the unknowns differently.
    invariants = [f"{value:.7g}" for value in (A.norm(), A.getDiagonal().norm(), system.b.norm())]
    problem = GivenProblem(rows=system.size, content=fingerprint(invariants))
    for solver, (spec, objects, _) in entered.items():
        where: dict[str, Any] = {"mesh": None, "nu": None, "ranks": system.comm.size}
        spec, system.objects[solver] = spec.fitted(system.provides(), system.comm.size), objects
        cases.append(
            Case(
                kind="solves",
                problem=name,
                problem_spec=problem,
                solver=solver,
                solver_spec=spec,
                **where,
                **grid.settings(),
            )
        )
        system.check(cases[-1])
    return cases


def race(
    problem: Any,
    solvers: Solvers,
    rtol: float = 1e-8,
    out: str | PathLike[str] | None = None,
    *,
    b: Any = None,
    name: str = "problem",
    atol: float = 0.0,
    max_it: int = 1000,
    repeat: int | None = None,
    precision: float | None = None,
    budget: float | None = None,
    appctx: dict[str, Any] | None = None,
    nullspace: Any = None,
    transpose_nullspace: Any = None,
    near_nullspace: Any = None,
) -> pd.DataFrame:
    """Time solvers on one system, as `sweep` does, and return a row for each. Every rank must call it.

    Parameters
    ----------
    problem
        A `LinearVariationalProblem`, a `NonlinearVariationalProblem` for its Newton system at the current
        state, a PETSc matrix, or a SciPy sparse matrix. None is changed.
    solvers
        Names, each with a built-in solver's name or a `solver_parameters` dictionary.
    rtol, atol, max_it
        The test for all of them: ‖b − Ax‖₂ < max(`atol`, `rtol` ‖b‖₂), from x = 0.
    out, name
        A results folder to add the records to, and the problem's name in them.
    b
        A matrix's right-hand side. By default, A times ones.
    repeat, precision, budget
        The number of samples, as for `sweep`.
    appctx, nullspace, transpose_nullspace, near_nullspace
        As for Firedrake's `solve`.
    """
    with _blaming("race"):
        grid = SweepGrid(
            rtol=rtol, atol=atol, max_it=max_it, repeat=repeat, precision=precision, budget=budget
        )
    spaces = {
        "nullspace": nullspace,
        "transpose_nullspace": transpose_nullspace,
        "near_nullspace": near_nullspace,
    }
    system = given_system(
        problem, b, {key: value for key, value in (spaces | {"appctx": appctx}).items() if value}
    )
    comm, entered, events = system.comm, _entered(solvers, system), list[Event]()
    cases = _cases(system, str(name), entered, grid)
    with tempfile.TemporaryDirectory() if out is None else nullcontext(out) as folder:
        root = on_leader(comm, lambda: writable_folder(Path(folder).absolute()))
        plan = Plan(out=root, cases=cases, command="normalbench.race", bind=False, afresh=True)
        Worker(plan, events.append, supervised=False, world=comm, workspace=Given(system)).run()
        events = comm.bcast(events)
        for event in events:
            if event.what in ("refused", "stopped"):
                raise (InputError if event.what == "refused" else RunError)(event.text)
        keys = sorted((event.place, event.text) for event in events if event.what == "measured")
        records = on_leader(
            comm, lambda: [record for _, key in keys if (record := Store(root).get("solves", key))]
        )
    said = [
        f"{solver}: the race sets {', '.join(own.dropped)} itself."
        for solver, own in entered.items()
        if own.dropped
    ]
    said += [
        f"{record.case.solver} crashed: {record.message}" for record in records if record.status == "error"
    ]
    for line in (
        dict.fromkeys(said + [line for record in records for line in warnings(record)])
        if comm.rank == 0
        else ()
    ):
        print(f"normalbench: {line}", file=sys.stderr)
    return results_frame(records, "solves")

"""`normalbench.race`: a sweep of one system, in the program that has its problem or matrix."""

import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from harness.base.errors import InputError
from harness.base.files import fingerprint, writable_folder
from harness.base.wording import notice
from harness.interface import Solver
from harness.jobs.executor import Executor
from harness.jobs.spectrum import Measure
from harness.launching.outcomes import outcomes, records_among
from harness.launching.plan import Event, Plan
from harness.parallel.collective import on_rank0, together
from harness.parallel.sparse import size_of
from harness.parallel.vectors import norm
from harness.problems.systems.contents import companion_hash
from harness.problems.systems.system import System
from harness.store.records import Record
from harness.store.results import results_frame
from harness.store.validity import warnings
from harness.studies.cases import CASE_TYPES, Case
from harness.studies.default_solvers import with_candidates
from harness.studies.definitions import define_solver
from harness.studies.expand import find_solver
from harness.studies.given_solvers import CURRENT, GivenSolver, from_dictionary, from_object
from harness.studies.grids import Grid, SweepGrid
from harness.studies.problem_specs import AUTO, GivenProblem
from harness.studies.solver_arguments import columns_of, filled_in
from harness.studies.solver_specs import OBJECT, SolverSpec
from harness.studies.study import catalogue, located
from harness.tasks.workspace import factory_of
from harness.user.modules import is_the_users
from normalbench.api.given_systems import OwnSolver, communicator_of, given_system, own_solver

Solvers = Mapping[str, str | Mapping[str, Any] | Solver] | Sequence[str | Solver]
Folder = str | PathLike[str] | None


def given_solvers(
    solvers: Solvers | None,
    current: OwnSolver | None,
    system: System,
    more: Mapping[str, SolverSpec] | None = None,
) -> dict[str, GivenSolver]:
    """`current` is the solver object that was given, if one was. `more` are further names."""
    picked: list[str] = []
    if not isinstance(solvers, Mapping):
        listed = [AUTO] if solvers is None else [solvers] if isinstance(solvers, str | Solver) else solvers
        names = with_candidates(each for each in listed if isinstance(each, str))
        picked = [name for name, is_picked in names.items() if is_picked]
        listed = [each for each in listed if not isinstance(each, str) or each in names] + picked
        solvers = {type(each).__name__ if isinstance(each, Solver) else each: each for each in listed}
        if len(solvers) < len(set(map(id, listed))) and any(isinstance(each, Solver) for each in listed):
            raise InputError("two solvers have the same name. Give a dictionary that names each.")
    if current is not None and CURRENT in solvers:
        raise InputError(f"the name {CURRENT} is that of the given solver's own options. Choose another.")
    if not solvers and current is None:
        raise InputError(
            "there are no solvers to race. Name some, or leave the argument out to have them picked."
        )
    known, found = {**catalogue().solvers, **(more or {})}, {}
    if current is not None:
        with located(CURRENT):
            own = from_dictionary(current.options, system.is_galerkin)
        uses_p = system.has_own_p and not system.has_forms and not own.spec.is_normal
        changes = {"nearby": own.spec.nearby or uses_p, "shows": current.shows}
        found[CURRENT] = GivenSolver(own.spec.model_copy(update=changes), own.objects, [])
    for name, solver in solvers.items():
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise InputError(f"a solver's name must be a line of text, not {name!r}")
        with located(name):
            if isinstance(solver, str):
                found[name] = GivenSolver(
                    find_solver("solver", solver, known, Path())[1], {}, [], name in picked
                )
            elif isinstance(solver, Solver):
                found[name] = from_object(solver)
            elif isinstance(solver, Mapping) and {"method", "base"} & set(solver):  # As in a study file.
                found[name] = GivenSolver(define_solver(solver, known), {}, [])
            elif isinstance(solver, Mapping):
                found[name] = from_dictionary(solver, system.is_galerkin)
            else:
                raise InputError(
                    "a solver must be a built-in name, a dictionary of solver parameters, or an instance of "
                    "a subclass of normalbench.Solver"
                )
    return found


def given_cases(system: System, name: str, given: dict[str, GivenSolver], grid: Grid) -> list[Case]:
    A = system.matrix("matrix")
    cases: list[Case] = []
    # It must be the same on any number of ranks, which number the unknowns differently.
    has_diagonal = system.is_galerkin if system.has_forms else system.is_square and system.has_entries
    diagonal = [norm(A.getDiagonal())] if has_diagonal else []
    invariants = [f"{value:.7g}" for value in (size_of(A), *diagonal, norm(system.b))]
    problem = GivenProblem(rows=system.size, content=fingerprint(invariants))
    for solver, (spec, objects, _, picked) in given.items():
        where: dict[str, Any] = {"mesh": None, "nu": None, "ranks": system.comm.size}
        with located(solver):
            spec = filled_in(spec)
        spec, system.objects[solver] = spec.fitted(system.provides(), system.comm.size), objects
        if matrices := factory_of(system.as_given()).companions(spec):
            hashes = {role: companion_hash(matrix, system) for role, matrix in matrices.items()}
            spec = spec.model_copy(update={"content": fingerprint([spec.content, hashes])})
        cases.append(
            CASE_TYPES[grid.KIND](
                problem=name,
                problem_spec=problem,
                solver=solver,
                solver_spec=spec,
                **where,
                picked=picked,
                arguments=columns_of(spec),
                **grid.settings(problem),
            )
        )
    _require_one_that_suits(cases, system)
    return cases


def _require_one_that_suits(cases: Sequence[Case], system: System) -> None:
    """The others get rows that say why they do not suit the system."""
    system.singularity.check_solvable(cases[0])
    refusals = []
    for case in cases:
        try:
            return factory_of(system).check(case)
        except InputError as error:
            refusals.append(error)
    raise refusals[0]


@contextmanager
def inside_a_program(problem: Any) -> Iterator[None]:
    """Keep our work off pyadjoint's tape, and keep an error on one rank from leaving the others waiting."""
    adjoint = sys.modules.get("pyadjoint")
    with adjoint.stop_annotating() if adjoint else nullcontext(), together(communicator_of(problem)):
        yield


def in_a_folder(out: Folder) -> AbstractContextManager[str | PathLike[str]]:
    return tempfile.TemporaryDirectory() if out is None else nullcontext(out)


def measure(system: System, cases: list[Case], out: Folder, spectrum: Measure | None = None) -> list[Record]:
    comm, events = system.comm, list[Event]()

    def hear(event: Event) -> None:
        events.append(event)
        if event.what == "said":
            notice(event.text)

    script = Path(file).absolute() if (file := getattr(sys.modules["__main__"], "__file__", None)) else None
    script = script if script and is_the_users(str(script)) else None
    with in_a_folder(out) as folder:
        root = on_rank0(comm, lambda: writable_folder(Path(folder).absolute()))
        plan = Plan(out=root, cases=cases, command="normalbench.race", bind=False, afresh=True, study=script)
        with closing(Executor(plan, False, spectrum, world=comm, given=system)) as executor:
            executor.run(plan, hear)
        return on_rank0(comm, lambda: records_among(outcomes(plan, events)))


def solves_frame(records: Sequence[Record], system: System) -> pd.DataFrame:
    """Return the rows, with the program's own Python objects back in their options."""
    frame = results_frame(records, "solves")
    for options, solver in zip(frame.options, frame.solver, strict=True):
        options.update(
            {key: system.objects[solver][key] for key, value in options.items() if value == OBJECT}
        )
    return frame


def _messages(given: dict[str, GivenSolver], records: Sequence[Record], fastest: Sequence[bool]) -> list[str]:
    said = [
        f"{solver}: the race sets {', '.join(own.dropped)} itself."
        for solver, own in given.items()
        if own.dropped
    ]
    for record, is_fastest in zip(records, fastest, strict=True):
        solver = record.case.solver
        if record.status == "error":
            said.append(f"{solver} crashed: {record.message}")
        elif record.status == "unsuitable":
            said.append(f"{solver} was not run: {record.message}")
        if record.solver_parameters and (is_fastest or record.case.solver_spec.as_given):
            said += [f"{solver}: {line}" for line in record.usage]
    said += [
        f"the verdict does not cover {record.case.solver}: {record.message}."
        for record in records
        if record.was_left_out
    ]
    return list(dict.fromkeys(said + [line for record in records for line in warnings(record)]))


def race(
    problem: Any,
    solvers: Solvers | None = None,
    rtol: float = 1e-8,
    out: Folder = None,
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
    guess: Any = None,
    block_size: int | None = None,
) -> pd.DataFrame:
    """Time solvers on one system, as `sweep` does, and return a row for each. Every rank must call it.

    Parameters
    ----------
    problem
        A Firedrake solver or a PETSc KSP, for the system that its next solve begins with. Its own options
        then take part as `current`. Or a `LinearVariationalProblem`, a `NonlinearVariationalProblem` for its
        Newton system at the current state, a `Problem`, a PETSc matrix, or a SciPy sparse matrix or
        `LinearOperator`. None is changed. One with more rows than columns is solved by least squares.
    solvers
        Names, each with a built-in solver's name, a `solver_parameters` dictionary or a `Solver`. A
        dictionary with the key `method` or `base` is read as a solver's table in a study file. The
        default, "auto", is the built-in solvers that suit the matrix. Clear losers among those are stopped.
    rtol, atol, max_it
        The test for all of them: ‖b − Ax‖₂ < max(`atol`, `rtol` ‖b‖₂).
    out, name
        A results folder to add the records to, and the problem's name in them.
    b
        A matrix's right-hand side, or several as a list or as columns. The default, "random", is A times a
        random vector, and "row-sums" is A times ones.
    guess, block_size
        A matrix's initial guess, and the number of unknowns of each node. A BSR matrix has its own.
    repeat, precision, budget
        The number of samples, as for `sweep`.
    appctx, nullspace, transpose_nullspace, near_nullspace
        As for Firedrake's `solve`. For a matrix, a null space is given as `b` is. `appctx` may also hold
        the forms `riesz`, `surrogate`, `unstabilised`, `streamline` and `nearby`, and any others that
        solvers name. For a matrix, these are matrices.

    Returns
    -------
    pandas.DataFrame
        A row for each solver, in the order given, with the columns of `load(...).solves`. `fastest` marks the
        solvers that cannot be told from the best, and `slowdown` is each time over the best. `options` is
        the dictionary that runs the same solver in your program, and `notes` says what else that takes.

    Raises
    ------
    InputError
        For bad input, before anything is timed, and if no solver suits the system. Otherwise one that does
        not suit it is a row with the status `unsuitable`, and one that raises is a row with `error`.

    Examples
    --------
    >>> import normalbench, scipy.sparse
    >>> A = scipy.sparse.diags_array([-1.5, 3, -0.5], offsets=[-1, 0, 1], shape=(99, 99))
    >>> frame = normalbench.race(A, {"ilu": "gmres-ilu", "mine": {"pc_type": "jacobi"}})
    >>> list(frame.status)
    ['converged', 'converged']
    """
    with located("race"):
        grid = SweepGrid(
            rtol=rtol, atol=atol, max_it=max_it, repeat=repeat, precision=precision, budget=budget
        )
    keywords = {
        "appctx": appctx,
        "nullspace": nullspace,
        "transpose_nullspace": transpose_nullspace,
        "near_nullspace": near_nullspace,
        "guess": guess,
        "block_size": block_size,
    }
    with inside_a_program(problem):
        system = given_system(problem, b, keywords)
        given = given_solvers(solvers, own_solver(problem), system)
        records = measure(system, given_cases(system, str(name), given, grid), out)
    frame = solves_frame(records, system)
    for line in _messages(given, records, list(frame.fastest)):
        if system.comm.rank == 0:
            notice(line)
    return frame

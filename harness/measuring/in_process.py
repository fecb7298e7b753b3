"""`normalbench.race`: a sweep of one system, in the program that has its problem or matrix."""

import sys
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import closing, nullcontext
from operator import attrgetter
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from mpi4py import MPI
from petsc4py import PETSc

from harness.errors import InputError, RunError
from harness.files import fingerprint, writable_folder
from harness.interface import Solver
from harness.launching.plan import Event, Plan
from harness.measuring.executor import Executor
from harness.parallel.collective import on_all, on_leader
from harness.parallel.sparse import own_rows
from harness.store.folder import Store
from harness.store.results import results_frame
from harness.store.validity import warnings
from harness.studies.cases import Case
from harness.studies.expand import find_solver
from harness.studies.grids import SweepGrid
from harness.studies.problem_specs import GivenProblem
from harness.studies.solver_parameters import GivenSolver, from_dictionary, from_object
from harness.studies.study import catalogue, located
from harness.systems.fixed_rows import find_fixed_rows
from harness.systems.importing import distributed, made_up_rhs, row_shares
from harness.systems.system import System


def _is_firedrakes(value: object, *classes: str) -> bool:
    """Say whether it is of one of these classes of Firedrake's, without importing Firedrake."""
    firedrake = sys.modules.get("firedrake")
    return firedrake is not None and isinstance(value, tuple(attrgetter(name)(firedrake) for name in classes))


def _own_copy(matrix: Any) -> PETSc.Mat:
    """Return an AIJ copy. Every rank must have the whole of a SciPy matrix, and keeps its share."""
    shape = matrix.getSize() if isinstance(matrix, PETSc.Mat) else matrix.shape
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise InputError(f"the matrix must be square, not {' × '.join(map(str, shape))}")
    if isinstance(matrix, PETSc.Mat):
        if matrix.getType() in ("python", "shell") or not matrix.assembled:
            raise InputError(
                "the matrix has no entries to read. Assemble it, or give the variational problem."
            )
        rows = own_rows(matrix.convert("aij", PETSc.Mat()))
        return distributed(rows, matrix.getOwnershipRange()[0], matrix.getBlockSize(), matrix.comm.tompi4py())
    if np.iscomplexobj(matrix):
        raise InputError("the matrix is complex, and only real ones can be raced")
    own = row_shares(shape[0], 1, MPI.COMM_WORLD)[MPI.COMM_WORLD.rank]
    return distributed(scipy.sparse.csr_array(matrix, dtype=float)[own], own.start, 1, MPI.COMM_WORLD)


def _rhs(b: Any, A: PETSc.Mat) -> PETSc.Vec:
    if _is_firedrakes(b, "Function", "Cofunction"):
        with b.dat.vec_ro as vector:
            return _rhs(vector, A)
    found = A.createVecLeft()

    def fill() -> None:
        values = (
            b.array_r
            if isinstance(b, PETSc.Vec)
            else np.squeeze(b.toarray() if scipy.sparse.issparse(b) else b)
        )
        if values.shape == (found.getSize(),):
            values = values[slice(*found.getOwnershipRange())]
        elif not isinstance(b, PETSc.Vec) or len(values) != found.getLocalSize():
            raise InputError(f"b must be a vector of {found.getSize()} entries, laid out as the matrix is")
        if values.dtype.kind not in "biuf":
            raise InputError("b must hold real numbers")
        found.array[:] = values

    on_all(A.comm.tompi4py(), fill)
    return found


def _matrix_system(matrix: Any, b: Any) -> System:
    A = _own_copy(matrix)
    system = System({"matrix": A}, made_up_rhs(A) if b is None else _rhs(b, A), A.comm.tompi4py())
    if count := find_fixed_rows(A, system.comm)[1]:
        system.notes.append(
            f"A has {count}, which can spoil the residual test. A variational problem has none."
        )
    return system


def given_system(problem: Any, b: Any, arguments: dict[str, Any]) -> System:
    """`arguments` are those of a Firedrake solver that were given: `appctx` and the null spaces."""
    if _is_firedrakes(problem, "matrix.MatrixBase"):
        problem = problem.petscmat
    system: System | None = None
    if isinstance(problem, PETSc.Mat | np.ndarray) or scipy.sparse.issparse(problem):
        if arguments:
            raise InputError(f"{min(arguments)} goes with a Firedrake problem, not with a matrix")
        system = _matrix_system(problem, b)
    elif sys.modules.get("firedrake"):
        from harness.fem.building import variational_system

        system = variational_system(problem, b, arguments)
    if not system:
        raise InputError(
            "the problem must be a Firedrake variational problem, a PETSc matrix or a SciPy sparse matrix, "
            f"not a {type(problem).__name__}"
        )
    if not np.isfinite([system.b.norm(), system.matrix("matrix").norm()]).all():
        raise InputError("some entries of the matrix or of b are not finite (NaN or infinity)")
    if not system.b.norm():
        raise InputError("the right-hand side is zero, so there is nothing to solve")
    return system


Solvers = Mapping[str, str | Mapping[str, Any] | Solver] | Sequence[str | Solver]


def _given_solvers(solvers: Solvers, system: System) -> dict[str, GivenSolver]:
    if not isinstance(solvers, Mapping):
        listed = [solvers] if isinstance(solvers, str | Solver) else solvers
        solvers = {type(each).__name__ if isinstance(each, Solver) else each: each for each in listed}
        if len(solvers) < len(set(map(id, listed))) and any(isinstance(each, Solver) for each in listed):
            raise InputError("two solvers have the same name. Give a dictionary that names each.")
    if not solvers:
        raise InputError("there are no solvers to race")
    known, found = catalogue().solvers, {}
    for name, solver in solvers.items():
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise InputError(f"a solver's name must be a line of text, not {name!r}")
        with located(name):
            if isinstance(solver, str):
                found[name] = GivenSolver(find_solver("solver", solver, known, Path())[1], {}, [])
            elif isinstance(solver, Solver):
                found[name] = from_object(solver)
            elif isinstance(solver, Mapping):
                found[name] = from_dictionary(solver, system.has_forms)
            else:
                raise InputError(
                    "a solver must be a built-in name, a dictionary of solver parameters, or an instance of "
                    "a subclass of normalbench.Solver"
                )
    return found


def _cases(system: System, name: str, given: dict[str, GivenSolver], grid: SweepGrid) -> list[Case]:
    A, cases = system.matrix("matrix"), []
    # It must be the same on any number of ranks, which number the unknowns differently.
    invariants = [f"{value:.7g}" for value in (A.norm(), A.getDiagonal().norm(), system.b.norm())]
    problem = GivenProblem(rows=system.size, content=fingerprint(invariants))
    for solver, (spec, objects, _) in given.items():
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
        Names, each with a built-in solver's name, a `solver_parameters` dictionary or a `Solver`.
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

    Returns
    -------
    pandas.DataFrame
        A row for each solver, in the order given, with the columns of `load(...).solves`. `fastest` marks the
        solvers that cannot be told from the best, and `slowdown` is each time over the best.

    Raises
    ------
    InputError
        For bad input, before anything is timed. A solver that raises becomes a row with the status `error`.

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
    spaces = {
        "nullspace": nullspace,
        "transpose_nullspace": transpose_nullspace,
        "near_nullspace": near_nullspace,
    }
    system = given_system(
        problem, b, {key: value for key, value in (spaces | {"appctx": appctx}).items() if value}
    )
    comm = system.comm
    given = _given_solvers(solvers, system)
    events = list[Event]()
    cases = _cases(system, str(name), given, grid)
    with tempfile.TemporaryDirectory() if out is None else nullcontext(out) as folder:
        root = on_leader(comm, lambda: writable_folder(Path(folder).absolute()))
        plan = Plan(out=root, cases=cases, command="normalbench.race", bind=False, afresh=True)
        with closing(Executor(plan, supervised=False, world=comm, given=system)) as executor:
            executor.run(plan, events.append)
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
        for solver, own in given.items()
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

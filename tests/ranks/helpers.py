from contextlib import contextmanager

import numpy as np
import scipy.sparse
from mpi4py import MPI
from petsc4py import PETSc

from harness.parallel.vectors import filled
from harness.problems.systems.system import System
from harness.solvers.factory import built
from harness.studies.cases import CASE_TYPES
from harness.studies.study import catalogue
from harness.tasks.workspace import Workspace, factory_of
from harness.timing.loop.timed_solver import TimedSolver

COMM = MPI.COMM_WORLD


def make_case(
    problem="horizontal", solver="lu", mesh=12, nu=1e-2, riesz=None, kind="solves", param=None, **settings
):
    known = catalogue()
    spec = (known.solvers | known.preconditioners)[solver] if isinstance(solver, str) else solver
    problem = known.problems[problem] if isinstance(problem, str) else problem
    return CASE_TYPES[kind](
        problem="test",
        problem_spec=problem.with_parameters(param) if param else problem,
        solver=solver if isinstance(solver, str) else "own",
        solver_spec=spec.with_riesz(riesz).on_ranks(COMM.size),
        mesh=mesh,
        nu=nu,
        ranks=COMM.size,
        **settings,
    )


def system_of(case):
    return Workspace(COMM).system(case)


@contextmanager
def set_up(case, system):
    """Yield the case's solver as it is timed, with its options in the database."""
    host = factory_of(system)
    with built(host.configuration(case.solver_spec), host.operators(case)) as (solver, _):
        yield solver


def solve(case, system=None):
    """Return the timed solver, the solver that it ran, and that one's convergence monitor."""
    timed = TimedSolver(case, system or system_of(case))
    with timed.options():
        solver = timed.run().solver
    return timed, solver, solver.monitor


def whole_vector(vector):
    return np.concatenate(COMM.allgather(vector.array_r.copy()))


def whole_matrix(matrix):
    shape = matrix.getLocalSize()[0], matrix.getSize()[1]
    return np.vstack(
        COMM.allgather(scipy.sparse.csr_array(matrix.getValuesCSR()[::-1], shape=shape).toarray())
    )


def tabulate(apply, like):
    """Return the dense matrix of `apply(x, y)`."""
    x, y = like.createVecs()
    columns = []
    for unit in np.eye(x.getSize()):
        x.array[:] = unit[slice(*x.getOwnershipRange())]
        apply(x, y)
        columns.append(whole_vector(y))
    return np.array(columns).T


def system_from(A, b, null_vector=None):
    """Return the system of a dense matrix that every rank has."""
    rhs = PETSc.Vec().createMPI(len(b), comm=COMM)
    own = slice(*rhs.getOwnershipRange())
    rhs.array[:], rows = b[own], scipy.sparse.csr_array(A[own])
    matrix = PETSc.Mat().createAIJ(
        (rhs.getSizes(),) * 2, csr=(rows.indptr, rows.indices, rows.data), comm=COMM
    )
    null = [] if null_vector is None else [filled(matrix, null_vector[own])]
    return System({"matrix": matrix}, [rhs], COMM, null)


def matrix_with_tiny_pivots():
    """Every pivot that MUMPS plans for is tiny, so it must delay them all."""
    random = np.random.default_rng(1)
    A = scipy.sparse.random_array((600, 600), density=0.002, rng=random).toarray() / 9
    order = random.permutation(600)
    A[order, np.roll(order, 1)] += 1
    np.fill_diagonal(A, 1e-30)
    return A

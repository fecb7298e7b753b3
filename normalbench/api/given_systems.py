"""From what a program gives to `race`, a matrix, a KSP, a problem or a solver, to its linear system."""

import sys
from contextlib import suppress
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse.linalg import LinearOperator

from harness.base.errors import InputError, choose, suggestion
from harness.base.ksp_view import settings_in, shown_options
from harness.base.petsc_names import OF_A_SOLVER
from harness.formats.numpy_files import block_size_of
from harness.parallel.collective import on_all
from harness.parallel.sparse import has_entries, has_whole_blocks, is_square, own_rows, size_of
from harness.parallel.vectors import filled, norm, of_unknowns, orthonormalised, remove_span
from harness.problems.systems.bare_matrix import bare_system, distributed, row_shares
from harness.problems.systems.elimination import with_a_sound_test
from harness.problems.systems.null_space import attach_near_null_space, attach_null_space, attached_vectors
from harness.problems.systems.products import as_shell
from harness.problems.systems.system import System
from harness.solvers.diagnostics import view
from harness.studies.definitions import checked_block_size
from harness.studies.form_names import check_form_names
from harness.studies.problem_specs import MADE_UP

_NULL_SPACES = ("nullspace", "transpose_nullspace", "near_nullspace")
_KEYWORDS = (*_NULL_SPACES, "appctx", "guess", "block_size")


def _is_firedrakes(value: object, *classes: str) -> bool:
    """Say whether it is of one of these classes of Firedrake's, without importing Firedrake."""
    firedrake = sys.modules.get("firedrake")
    return firedrake is not None and isinstance(value, tuple(attrgetter(name)(firedrake) for name in classes))


def _is_matrix(value: object) -> bool:
    return isinstance(value, PETSc.Mat | np.ndarray | LinearOperator) or scipy.sparse.issparse(value)


def _own_copy(matrix: Any, block_size: int | None) -> PETSc.Mat:
    """Return an AIJ copy, or a shell. Every rank must have all of a SciPy matrix, and keeps its share."""
    is_petscs = isinstance(matrix, PETSc.Mat)
    shape = matrix.getSize() if is_petscs else matrix.shape
    if len(shape) != 2 or min(shape) < 1 or min(shape) == 1 < max(shape):
        raise InputError(f"the matrix must have several rows and columns, not {' × '.join(map(str, shape))}")
    if not is_petscs and np.iscomplexobj(matrix):
        raise InputError("the matrix is complex, and only real ones can be raced")
    if isinstance(matrix, LinearOperator) or (is_petscs and not has_entries(matrix)):
        return as_shell(matrix)
    if block_size is None:
        block_size = matrix.getBlockSizes()[1] if is_petscs else block_size_of(matrix)
    block_size = checked_block_size(block_size, shape[1])
    of_rows = block_size if shape[0] == shape[1] else 1
    if is_petscs:
        if not matrix.assembled:
            raise InputError(
                "the matrix has no entries to read. Assemble it, or give the variational problem."
            )
        if not has_whole_blocks(matrix, of_rows):
            raise InputError(f"the ranks' rows do not divide into blocks of {block_size}")
        rows, columns = own_rows(matrix.convert("aij", PETSc.Mat())), slice(*matrix.getOwnershipRangeColumn())
        return distributed(rows, matrix.getOwnershipRange()[0], block_size, matrix.comm.tompi4py(), columns)
    comm = MPI.COMM_WORLD
    own = row_shares(shape[0], of_rows, comm)[comm.rank]
    return distributed(scipy.sparse.csr_array(matrix, dtype=float)[own], own.start, block_size, comm)


def _companion(name: str, given: Any, A: PETSc.Mat, block_size: int | None) -> PETSc.Mat:
    """It may be on the rows of A, or on its columns."""
    given = given.petscmat if _is_firedrakes(given, "matrix.MatrixBase") else given
    if _is_matrix(given) and not isinstance(given, LinearOperator):
        size = (given.getSize() if isinstance(given, PETSc.Mat) else given.shape)[-1]
        own = _own_copy(given, (block_size or A.getBlockSizes()[1]) if size == A.getSize()[1] else 1)
        layouts = A.getOwnershipRanges(), A.getOwnershipRangesColumn()
        if (
            is_square(own)
            and has_entries(own)
            and any(np.array_equal(own.getOwnershipRanges(), each) for each in layouts)
        ):
            return own
    raise InputError(
        f"appctx: {name} must be a square matrix that fits the rows or the columns of A, laid out as A is"
    )


def _vectors(given: Any, name: str, A: PETSc.Mat) -> list[PETSc.Vec]:
    """Return copies of a vector, of a list of them, or of an array's columns."""
    if isinstance(given, PETSc.NullSpace):
        given = attached_vectors(A, given)
    if given is None:
        return []
    if isinstance(given, list | tuple) and not any(map(np.isscalar, given)):
        return [vector for each in given for vector in _vectors(each, name, A)]
    if _is_firedrakes(given, "Function", "Cofunction"):
        with given.dat.vec_ro as vector:
            return _vectors(vector, name, A)
    size, (first, end) = A.getSize()[0], A.getOwnershipRange()
    wrong = f"{name} must be a vector of {size} entries, or have such columns, laid out as the matrix is"

    def own_part() -> np.ndarray:
        if isinstance(given, PETSc.Vec) and given.getSizes() == (end - first, size):
            return given.array_r[:, None]
        values = given.array_r if isinstance(given, PETSc.Vec) else given
        values = np.atleast_2d(values.toarray() if scipy.sparse.issparse(values) else values)
        values = values if len(values) == size else values.T
        if values.ndim != 2 or len(values) != size or not 0 < values.shape[1] < max(size, 2):
            raise InputError(wrong)
        if values.dtype.kind not in "biuf":
            raise InputError(f"{name} must hold real numbers")
        return values[first:end]

    return [filled(A, column) for column in on_all(A.comm.tompi4py(), own_part).T]


def _matrix_system(matrix: Any, b: Any, arguments: dict[str, Any], own_p: PETSc.Mat | None = None) -> System:
    """The `arguments` take the place of any null spaces that are attached to the matrix."""
    companions = arguments.get("appctx", {})
    check_form_names(set(companions) - {"riesz", "surrogate", "nearby"})
    A = _own_copy(matrix, arguments.get("block_size"))
    matrices = {"matrix": A} | ({"nearby": _own_copy(own_p, arguments.get("block_size"))} if own_p else {})
    matrices |= {
        name: _companion(name, given, A, arguments.get("block_size")) for name, given in companions.items()
    }
    if isinstance(matrix, PETSc.Mat):
        attached = matrix.getNullSpace(), matrix.getTransposeNullSpace(), matrix.getNearNullSpace()
        arguments = dict(zip(_NULL_SPACES, attached, strict=True)) | arguments
    vectors = {
        name: _vectors(arguments.get(name), name, A if name == "transpose_nullspace" else of_unknowns(A))
        for name in (*_NULL_SPACES, "guess")
    }
    vectors["rhs"] = [] if isinstance(b, str) else _vectors(b, "b", A)
    left = orthonormalised(vectors["transpose_nullspace"] if is_square(A) else ())
    for vector in vectors["rhs"]:
        remove_span(vector, left)
    if own_p:
        attach_near_null_space(matrices["nearby"], _vectors(own_p.getNearNullSpace(), "near_nullspace", A))
    system = bare_system(matrices, vectors, choose("b", b, MADE_UP) if isinstance(b, str) else MADE_UP[0])
    attach_null_space(A, vectors["nullspace"])
    system.has_own_p = bool(own_p)
    return with_a_sound_test(system)


def _ksp_system(ksp: PETSc.KSP, b: Any, arguments: dict[str, Any]) -> System:
    A, P = ksp.getOperators()
    if not A.getType():
        raise InputError("the KSP has no matrix. Call its setOperators first.")
    if ksp.getInitialGuessNonzero() and ksp.getSolution():
        arguments = {"guess": ksp.getSolution()} | arguments
    own_p = P if P != A and is_square(A) and has_entries(P) else None
    system = _matrix_system(A, (ksp.getRhs() or None) if b is None else b, arguments, own_p)
    if ksp.getInitialGuessNonzero() and not system.guesses:
        system.notes.append(
            "the KSP has not been given its initial guess yet, so the solvers start from zero."
        )
    return system


def _view(ksp: PETSc.KSP) -> str:
    """A Python preconditioner may fail to describe itself before it is set up."""
    with suppress(PETSc.Error):
        return view(ksp)
    return ""


def _options_of_ksp(ksp: PETSc.KSP) -> dict[str, Any]:
    pc = ksp.getPC()
    everything = PETSc.Options(ksp.prefix).getAll()
    options = {name: value for name, value in everything.items() if OF_A_SOLVER.match(name)}
    options |= {name: kind for name, kind in (("ksp_type", ksp.getType()), ("pc_type", pc.getType())) if kind}
    if pc.getType() in ("lu", "cholesky") and pc.getFactorSolverType():
        options["pc_factor_mat_solver_type"] = pc.getFactorSolverType()
    for name, part in (("ksp", ksp), ("pc", pc)):
        if part.getType() == "python" and part.getPythonType():
            options[f"{name}_python_type"] = part.getPythonType()
    if pc.getType() == "hypre" and pc.getHYPREType():
        options["pc_hypre_type"] = pc.getHYPREType()
    return options


class OwnSolver(NamedTuple):
    """The options of a program's solver object, and the settings that its view `shows`, if it is a KSP."""

    options: dict[str, Any]
    shows: tuple[str, ...] | None = None


def own_solver(problem: Any) -> OwnSolver | None:
    """Return None unless the problem is a Firedrake solver or a KSP."""
    if _is_firedrakes(problem, "NonlinearVariationalSolver"):
        return OwnSolver(dict(problem.parameters))
    if not isinstance(problem, PETSc.KSP):
        return None
    shown = problem.comm.tompi4py().bcast(_view(problem))
    return OwnSolver(_options_of_ksp(problem) | shown_options(shown), settings_in(shown) or None)


def communicator_of(problem: Any) -> MPI.Comm:
    """Return the ranks that have the problem. Those of the whole job have a SciPy matrix."""
    for path in ("comm", "snes.comm", "u.comm"):
        with suppress(AttributeError, PETSc.Error):
            comm = attrgetter(path)(problem)
            return (comm.tompi4py() if isinstance(comm, PETSc.Comm) else comm) or MPI.COMM_WORLD
    return MPI.COMM_WORLD


def given_system(problem: Any, b: Any, arguments: dict[str, Any], needs_b: bool = True) -> System:
    """`arguments` are the keywords of `race` that describe the system."""
    for name in set(arguments) - set(_KEYWORDS):
        raise InputError(f"unknown keyword {name!r}. {suggestion(name, _KEYWORDS)}")
    arguments = {name: value for name, value in arguments.items() if value is not None}
    if not arguments.get("appctx"):
        arguments.pop("appctx", None)
    if _is_firedrakes(problem, "matrix.MatrixBase"):
        problem = problem.petscmat
    system: System | None = None
    if isinstance(problem, PETSc.KSP):
        system = _ksp_system(problem, b, arguments)
    elif _is_matrix(problem):
        system = _matrix_system(problem, b, arguments)
    elif sys.modules.get("firedrake"):
        from harness.problems.fem.building import variational_system

        found = variational_system(problem, b, arguments)
        system = _matrix_system(*found, {}) if isinstance(found, tuple) else found
    if not system:
        raise InputError(
            "the problem must be a Firedrake variational problem or solver, a PETSc KSP or matrix, or a "
            f"SciPy sparse matrix or LinearOperator, not a {type(problem).__name__}"
        )
    if not np.isfinite([norm(system.b), size_of(system.matrix("matrix"))]).all():
        raise InputError("some entries of the matrix or of b are not finite (NaN or infinity)")
    if needs_b and not norm(system.b):
        raise InputError("the right-hand side is zero, so there is nothing to solve")
    return system

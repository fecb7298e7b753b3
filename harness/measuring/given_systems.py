"""From what a program gives to `race`, a matrix, a KSP, a problem or a solver, to its linear system."""

import re
import sys
from contextlib import suppress
from operator import attrgetter
from typing import Any

import numpy as np
import scipy.sparse
from mpi4py import MPI
from petsc4py import PETSc

from harness.errors import InputError
from harness.parallel.collective import on_all
from harness.parallel.sparse import own_rows
from harness.solvers.diagnostics import view
from harness.systems.fixed_rows import find_fixed_rows
from harness.systems.importing import distributed, made_up_rhs, row_shares
from harness.systems.null_space import attach_near_null_space, attached_vectors
from harness.systems.system import System

# What PETSc's view shows of settings that a program may have made by calls, and that have no getter.
_SHOWN = {"ksp_gmres_restart": r"^ {4}restart=(\d+)", "pc_factor_levels": r"^ {4}(\d+) levels? of fill"}
# The lines of a view that say nothing of a solver's own settings, or that the race sets for all.
_NO_SETTING = re.compile(
    r"Object|tolerances|maximum iterations|initial guess|preconditioning|norm type|set ?up|not yet|"
    r"rows=|total|fill ratio|INFO|linear system|type: (seq|mpi)|I-node|Use -|prefix",
    re.IGNORECASE,
)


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


def _matrix_system(matrix: Any, b: Any, preconditioning: PETSc.Mat | None = None) -> System:
    A = _own_copy(matrix)
    matrices = {"matrix": A} | ({"nearby": _own_copy(preconditioning)} if preconditioning else {})
    rhs, null = made_up_rhs(A) if b is None else _rhs(b, A), []
    if isinstance(matrix, PETSc.Mat):
        null = attached_vectors(matrix, matrix.getNullSpace())
        if left := matrix.getTransposeNullSpace():
            left.remove(rhs)
        for own, given in zip(matrices.values(), (matrix, preconditioning or matrix), strict=False):
            attach_near_null_space(
                own, [_rhs(each, A) for each in attached_vectors(given, given.getNearNullSpace())]
            )
    system = System(matrices, rhs, A.comm.tompi4py(), _rhs(null[0], A) if len(null) == 1 else None)
    if isinstance(matrix, PETSc.Mat) and null:
        A.setNullSpace(matrix.getNullSpace())
    system.has_own_p = bool(preconditioning)
    if count := find_fixed_rows(A, system.comm)[1]:
        system.notes.append(
            f"A has {count}, which can spoil the residual test. A variational problem has none."
        )
    return system


def _ksp_system(ksp: PETSc.KSP, b: Any) -> System:
    """Return the system for the correction to the KSP's initial guess."""
    A, P = ksp.getOperators()
    if not A.getType():
        raise InputError("the KSP has no matrix. Call its setOperators first.")
    system = _matrix_system(A, (ksp.getRhs() or None) if b is None else b, P if P != A else None)
    if ksp.getInitialGuessNonzero() and ksp.getSolution():
        guess = _rhs(ksp.getSolution(), system.matrix("matrix"))
        system.whole_rhs_norm = system.b.norm()
        system.b.axpy(-1, system.matrix("matrix") * guess)
        system.note_if_solved(guess)
    elif ksp.getInitialGuessNonzero():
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
    pc, shown = ksp.getPC(), ksp.comm.tompi4py().bcast(_view(ksp))
    everything = PETSc.Options(ksp.prefix).getAll()
    options = {
        name: value for name, value in everything.items() if re.match("(ksp|pc|sub|mg|fieldsplit|mat)_", name)
    }
    options |= {name: kind for name, kind in (("ksp_type", ksp.getType()), ("pc_type", pc.getType())) if kind}
    options |= {
        name: found[1] for name, pattern in _SHOWN.items() if (found := re.search(pattern, shown, re.M))
    }
    if pc.getType() in ("lu", "cholesky") and pc.getFactorSolverType():
        options["pc_factor_mat_solver_type"] = pc.getFactorSolverType()
    for name, part in (("ksp", ksp), ("pc", pc)):
        if part.getType() == "python" and part.getPythonType():
            options[f"{name}_python_type"] = part.getPythonType()
    if pc.getType() == "hypre" and pc.getHYPREType():
        options["pc_hypre_type"] = pc.getHYPREType()
    return options


def own_options(problem: Any) -> dict[str, Any] | None:
    """Return the options of a Firedrake solver or a KSP, and None for anything else."""
    if _is_firedrakes(problem, "NonlinearVariationalSolver"):
        return dict(problem.parameters)
    return _options_of_ksp(problem) if isinstance(problem, PETSc.KSP) else None


def missed_setting(ksp: PETSc.KSP, raced: str) -> str | None:
    """Return a line of the KSP's view that the `raced` solver's lacks. The program set that by a call."""
    ours = {line.strip() for line in raced.splitlines()}
    shown = _view(ksp)
    if "not been set up" in shown:  # Until then, a preconditioner shows placeholders.
        shown = shown.partition("PC Object")[0]
    lines = (line.strip() for line in shown.splitlines())
    return next((line for line in lines if line and line not in ours and not _NO_SETTING.search(line)), None)


def given_system(problem: Any, b: Any, arguments: dict[str, Any]) -> System:
    """`arguments` are those of a Firedrake solver that were given: `appctx` and the null spaces."""
    if _is_firedrakes(problem, "matrix.MatrixBase"):
        problem = problem.petscmat
    system: System | None = None
    if isinstance(problem, PETSc.KSP | PETSc.Mat | np.ndarray) or scipy.sparse.issparse(problem):
        if arguments:
            raise InputError(f"{min(arguments)} goes with a Firedrake problem, not with a matrix")
        system = _ksp_system(problem, b) if isinstance(problem, PETSc.KSP) else _matrix_system(problem, b)
    elif sys.modules.get("firedrake"):
        from harness.fem.building import variational_system

        found = variational_system(problem, b, arguments)
        system = _matrix_system(*found) if isinstance(found, tuple) else found
    if not system:
        raise InputError(
            "the problem must be a Firedrake variational problem or solver, a PETSc KSP or matrix, or a "
            f"SciPy sparse matrix, not a {type(problem).__name__}"
        )
    if not np.isfinite([system.b.norm(), system.matrix("matrix").norm()]).all():
        raise InputError("some entries of the matrix or of b are not finite (NaN or infinity)")
    if not system.b.norm():
        raise InputError("the right-hand side is zero, so there is nothing to solve")
    return system

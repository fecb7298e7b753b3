"""The public KSP and PC classes that a solver's options name. They work with or without Firedrake."""

import ctypes
import sys
from contextlib import suppress
from typing import TYPE_CHECKING

from petsc4py import PETSc

from harness.base.errors import InputError
from harness.parallel.libpetsc import call
from harness.problems.systems.null_space import attached_vectors, find_null_space, suits, with_raised_diagonal

if TYPE_CHECKING:
    from harness.problems.fem.solve_context import SolveContext


def firedrake_context(pc: PETSc.PC) -> "SolveContext | None":
    """Return the Firedrake `solve` that a preconditioner belongs to, if it belongs to one."""
    dm = pc.getDM()
    if not (
        dm and (firedrake := sys.modules.get("firedrake")) and (context := firedrake.dmhooks.get_appctx(dm))
    ):
        return None
    from harness.problems.fem.solve_context import SolveContext

    return SolveContext(context)


def reuses_preconditioner(pc: PETSc.PC) -> bool:
    """Say whether the program, or its SNES, keeps the preconditioner of an earlier matrix."""
    call("PCGetReusePreconditioner", pc, ctypes.byref(found := ctypes.c_int()))
    return bool(found.value)


def regularised(matrix: PETSc.Mat, operator: PETSc.Mat, prefix: str) -> PETSc.Mat | None:
    """Return `matrix` made regular, if the option `raised_row` or the operator's null space says to.

    Rows that do not suit, such as those that were chosen on another mesh, are replaced.
    """
    options, null = PETSc.Options(prefix), attached_vectors(operator, operator.getNullSpace())
    if not null and "raised_row" not in options:
        return None
    rows = [int(row) for row in options.getString("raised_row", "-1").split(",")]
    if suits(rows, null, matrix):
        return with_raised_diagonal(matrix, rows)
    with suppress(InputError):  # The operator is singular, and this approximation of it is not.
        found = find_null_space(matrix, null, suspect=True)
        return found.regular if found else None
    return None

"""The public KSP and PC classes that a solver's options name. They work with or without Firedrake."""

import sys
from contextlib import suppress
from typing import TYPE_CHECKING

from petsc4py import PETSc

from harness.errors import InputError
from harness.systems.null_space import attached_vectors, find_null_space, with_raised_diagonal

if TYPE_CHECKING:
    from harness.fem.solve_context import SolveContext


def firedrake_context(pc: PETSc.PC) -> "SolveContext | None":
    """Return the Firedrake `solve` that a preconditioner belongs to, if it belongs to one."""
    dm = pc.getDM()
    if not (
        dm and (firedrake := sys.modules.get("firedrake")) and (context := firedrake.dmhooks.get_appctx(dm))
    ):
        return None
    from harness.fem.solve_context import SolveContext

    return SolveContext(context)


def regularised(matrix: PETSc.Mat, operator: PETSc.Mat, prefix: str) -> PETSc.Mat | None:
    """Return `matrix` made regular, if the option `raised_row` or the operator's null space says to.

    A row that does not suit, such as one that was chosen on another mesh, is replaced.
    """
    options, null = PETSc.Options(prefix), attached_vectors(operator, operator.getNullSpace())
    if len(null) != 1 and "raised_row" not in options:
        return None
    row, (first, end) = options.getInt("raised_row", -1), matrix.getOwnershipRange()
    suits = first <= row < end and (len(null) != 1 or null[0].array_r[row - first] != 0)
    if any(matrix.comm.tompi4py().allgather(suits)):
        return with_raised_diagonal(matrix, row)
    with suppress(InputError):  # The operator is singular, and this approximation of it is not.
        found = find_null_space(matrix, null[0] if len(null) == 1 else None)
        return found.regular if found else None
    return None

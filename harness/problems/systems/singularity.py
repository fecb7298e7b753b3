"""Whether a system's matrix is singular, and whether the system has a solution all the same."""

from collections.abc import Sequence
from functools import cached_property

from petsc4py import PETSc

from harness.base.errors import InputError
from harness.parallel.sparse import has_entries, is_square, magnitudes
from harness.parallel.vectors import filled, norm, remove_span
from harness.problems.systems.null_space import NullSpace, TooManyNullVectorsError, find_null_space
from harness.studies.cases import Case

# A part of b outside the range of A that is up to this share of it comes from quadrature or printing.
ROUNDING, _NEARLY_CONSISTENT = 1e-12, 1e-3
# The most unknowns for which a factorisation is worth its time, off the clock and on a mere suspicion.
LARGEST_LU = 400_000


class Singularity:
    """`null_vectors` came with A, and are `declared` if its author gave them.

    Findings are added to `notes`. Only a square matrix with entries is examined. Its null space `is_large`
    if a search has found too many vectors to keep.
    """

    def __init__(
        self,
        A: PETSc.Mat,
        rhs: Sequence[PETSc.Vec],
        null_vectors: Sequence[PETSc.Vec],
        declared: bool,
        notes: list[str],
    ) -> None:
        self._A = A
        self._rhs = rhs
        self._null_vectors = null_vectors
        self._declared = declared
        self._notes = notes
        self._size = A.getSize()[1]
        self._is_examined = is_square(A) and has_entries(A)
        self._was_searched = self.is_large = False

    @cached_property
    def empty_rows(self) -> PETSc.Vec:
        """Return 1 in each row of A that has only zeros, and 0 in the others."""
        return filled(self._A, self._is_examined and magnitudes(self._A).getRowSum().array_r == 0)

    @cached_property
    def null_space(self) -> NullSpace | None:
        return self._find_null_space(suspect=self.empty_rows.sum() > 0)

    def search(self, most_rows: float = LARGEST_LU) -> bool:
        """Search by a factorisation, once something suggests that there is more to find. Say if that did."""
        earlier = self.null_space
        is_known = earlier.was_searched if earlier else self.empty_rows.sum()
        if self._was_searched or is_known or self._size > most_rows:
            return False
        self._was_searched = True
        if found := self._find_null_space(suspect=True):
            self.null_space = found
        return bool(found)

    def _find_null_space(self, suspect: bool) -> NullSpace | None:
        try:
            is_possible = self._is_examined and self._size > 1
            found = find_null_space(self._A, self._null_vectors, suspect) if is_possible else None
        except TooManyNullVectorsError:
            found, self.is_large = None, True
        if not found:
            return None
        if not (self._declared and len(self._null_vectors) == len(found.z)):
            self._notes[:] = (note for note in self._notes if not note.startswith("A is singular, with"))
            self._notes.append(
                f"A is singular, with {found.name} as null space. Errors and κ_T are measured on the "
                "complement of that space."
            )
        shares = [found.outside_range(b) / (norm(b) or 1) for b in self._rhs]
        if ROUNDING < max(shares) <= _NEARLY_CONSISTENT:
            self._notes.append(
                f"a fraction {max(shares):.2g} of b lay outside the range of A, and was removed. To remove "
                "it in your own program, give the transpose_nullspace."
            )
            for b in self._rhs:
                remove_span(b, found.w)
        return found

    def check_solvable(self, case: Case) -> None:
        if not (self._size and (rows := self._A.getSize()[0])):
            raise InputError(f"{case.label()}: the boundary conditions leave no unknowns. Use a finer mesh.")
        if rows < self._size and case.kind == "solves":
            raise InputError(
                f"{case.system_label()} has {rows:,} equations for {self._size:,} unknowns, so it has no "
                "unique solution to check a solver against. `spectra` can still analyse it."
            )
        for b in self._rhs if case.kind == "solves" else ():
            gap = self.null_space.outside_range(b) if self.null_space else 0
            in_empty_rows, size = norm(self.empty_rows * b), norm(b)
            if max(gap, in_empty_rows) > case.test.threshold(size):
                where = "is not zero in the empty rows of A" if in_empty_rows else "is outside its range"
                raise InputError(
                    f"{case.system_label()} has no solution: A is singular, and b {where}, so ‖b − Ax‖₂ "
                    f"cannot fall below {max(gap, in_empty_rows) / size:.2g} ‖b‖₂. Remove that part of b. "
                    "In `race`, a transpose_nullspace does that."
                )

    @cached_property
    def smallest_row(self) -> float:
        """Return the least 1-norm of a row. An empty one counts as 1."""
        return (magnitudes(self._A).getRowSum() + self.empty_rows).min()[1] if self._is_examined else 1.0

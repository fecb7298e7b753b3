"""A system whose fixed unknowns have been eliminated. Their values are moved to the right-hand side."""

from collections.abc import Mapping
from pathlib import Path

from petsc4py import PETSc

from harness.parallel.sparse import chosen_rows, part_of
from harness.problems.systems.fixed_rows import FixedRows
from harness.problems.systems.null_space import attach_near_null_space, attached_vectors
from harness.problems.systems.steps import LoadedStep, Steps
from harness.problems.systems.system import System


class ReducedSystem(System):
    """The smaller system of the free unknowns."""

    fixed_rows = None

    def __init__(self, whole: System, fixed: FixedRows) -> None:
        A, self._free = whole.matrix("matrix"), ~fixed.mask
        rows = chosen_rows(whole.b, self._free, A.getBlockSize())
        matrices = {name: whole.matrix(name).createSubMatrix(rows, rows) for name in sorted(whole.provides())}
        near = attached_vectors(A, A.getNearNullSpace())
        rhs, null, guesses, near = (
            [part_of(vector, self._free, matrices["matrix"]) for vector in vectors]
            for vectors in (map(fixed.lifted, whole.rhs), whole.null_vectors, whole.guesses, near)
        )
        attach_near_null_space(matrices["matrix"], near)
        super().__init__(matrices, rhs, whole.comm, null, guesses)
        self._values = fixed.values(whole.b)
        self.notes = whole.notes
        self.objects = whole.objects

    def users_row(self, row: int) -> int:
        return -1

    def _extended(self, x: PETSc.Vec, values: PETSc.Vec) -> PETSc.Vec:
        values.array[self._free] = x.array_r
        return values

    def _save(self, x: PETSc.Vec, stem: Path) -> None:
        super()._save(self._extended(x, self._values.copy()), stem)

    def _save_vectors(self, vectors: Mapping[str, PETSc.Vec], stem: Path) -> None:
        super()._save_vectors(
            {name: self._extended(x, 0 * self._values) for name, x in vectors.items()}, stem
        )


def _decoupled_steps(sequence: Steps) -> Steps:
    """Steps that share a matrix go on sharing it."""
    found: dict[int, FixedRows] = {}
    copies: dict[tuple[int, int], PETSc.Mat] = {}
    steps = []
    for step in sequence.steps:
        A, matrices = step.matrices["matrix"], {}
        fixed = found[A.id] = found[A.id] if A.id in found else FixedRows(A)
        for name, matrix in step.matrices.items():
            matrices[name] = copies[A.id, matrix.id] = copies.get((A.id, matrix.id)) or fixed.decoupled(
                matrix
            )
        guess = step.guess and fixed.free_part(step.guess)
        steps.append(LoadedStep(step.number, step.fresh, matrices, fixed.lifted(step.b), guess))
    return Steps(steps, fixed.free_part(sequence.solution), sequence.traits)


class DecoupledSystem(System):
    """The system that `normalbench.FixedRowsKSP` gives to its solver: the fixed unknowns stay, as zeros."""

    is_decoupled = True

    def __init__(self, given: System, fixed: FixedRows) -> None:
        matrices = {name: fixed.decoupled(given.matrix(name)) for name in sorted(given.provides())}
        rhs, guesses = list(map(fixed.lifted, given.rhs)), list(map(fixed.free_part, given.guesses))
        super().__init__(matrices, rhs, given.comm, given.null_vectors, guesses)
        self._given = given
        self._values = fixed.values(given.b)
        self.fixed_rows = fixed
        self.sequence = given.sequence and _decoupled_steps(given.sequence)
        given.sequence = None  # Its steps would double the memory.
        self.fields = given.fields
        self.field_sets = given.field_sets
        self.has_own_p = given.has_own_p
        self.notes = given.notes

    def as_given(self) -> System:
        return self._given

    def prepare(self) -> None:
        A = self._given.matrix("matrix")
        FixedRows(A).decoupled(A).destroy()

    def _save(self, x: PETSc.Vec, stem: Path) -> None:
        assert self.fixed_rows
        super()._save(self.fixed_rows.free_part(x) + self._values, stem)


def with_a_sound_test(system: System) -> System:
    """Return the system, with its fixed unknowns eliminated if they would spoil the stopping test."""
    if not (fixed := system.fixed_rows):
        return system
    earlier = system.sequence.steps[:-1] if system.sequence else ()
    is_spoilt = any(map(fixed.spoil_the_test, system.rhs)) or any(
        FixedRows(step.matrices["matrix"]).spoil_the_test(step.b) for step in earlier
    )
    return DecoupledSystem(system, fixed) if is_spoilt else system

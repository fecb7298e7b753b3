"""A program's systems one after another, in the matrices and vectors of one `System`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from petsc4py import PETSc

from harness.systems.null_space import with_raised_diagonal

if TYPE_CHECKING:
    from harness.systems.system import System

_SAME = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


class LoadedStep(NamedTuple):
    """Steps with the same matrix share one object. The program made a new KSP for one that is `fresh`."""

    number: int
    fresh: bool
    matrices: dict[str, PETSc.Mat]
    b: PETSc.Vec
    guess: PETSc.Vec | None


class Steps:
    """The system holds one step at a time, and at first the last. `solution` is the program's own of that."""

    def __init__(self, steps: Sequence[LoadedStep], solution: PETSc.Vec, traits: set[str]) -> None:
        self.traits = traits
        self.steps = steps
        self.solution = solution
        self.loaded = steps[-1]

    def load(self, system: "System", step: LoadedStep) -> bool:
        """Copy the step into the system. Say whether that has changed a matrix."""
        changed = [name for name, new in step.matrices.items() if new is not self.loaded.matrices[name]]
        for name in changed:
            step.matrices[name].copy(system.matrix(name), _SAME)
        if changed and (null := system.null_space):
            with_raised_diagonal(system.matrix("matrix"), null.rows).copy(null.regular, _SAME)
        step.b.copy(system.b)
        for guess in system.guesses:
            guess.array[:] = step.guess.array_r if step.guess else 0
        self.loaded = step
        return bool(changed)

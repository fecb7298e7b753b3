"""The systems that a recorded program solved one after another."""

from collections.abc import Sequence
from typing import NamedTuple

from petsc4py import PETSc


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

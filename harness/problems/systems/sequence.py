"""Moving a system from one step of its sequence to another, in the same matrices and vectors."""

from petsc4py import PETSc

from harness.problems.systems.null_space import with_raised_diagonal
from harness.problems.systems.steps import LoadedStep
from harness.problems.systems.system import System

_SAME = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


def load_step(system: System, step: LoadedStep) -> bool:
    """Copy the step into the system. Say whether that has changed a matrix."""
    assert system.sequence
    changed = [
        name for name, new in step.matrices.items() if new is not system.sequence.loaded.matrices[name]
    ]
    for name in changed:
        step.matrices[name].copy(system.matrix(name), _SAME)
    if changed and (null := system.null_space):
        with_raised_diagonal(system.matrix("matrix"), null.rows).copy(null.regular, _SAME)
    step.b.copy(system.b)
    for guess in system.guesses:
        guess.array[:] = step.guess.array_r if step.guess else 0
    system.sequence.loaded = step
    return bool(changed)

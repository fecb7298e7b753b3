"""`current` stands for a program's own solver. It is measured only if it has that solver's settings."""

from petsc4py import PETSc

from harness.base.ksp_view import settings_in
from harness.base.wording import counted
from harness.problems.systems.system import System
from harness.studies.cases import Case
from harness.timing.loop.timed_solver import TimedSolver

_NO_SUCH_FACTORISATION = 92  # PETSC_ERR_MISSING_FACTOR


def why_not_the_programs(case: Case, system: System) -> str | None:
    """Compare PETSc's views of the two. That takes one set-up, off the clock."""
    if (shown := case.solver_spec.shows) is None:
        return None
    if not shown:
        return "the program's settings were not saved, so this may be another solver. Record it again"
    solver = TimedSolver(case.model_copy(update={"solver_spec": case.solver_spec.without_viewers()}), system)
    try:
        with solver.options():
            built = settings_in(system.comm.bcast(solver.warm_up()[0].view))
    except PETSc.Error as error:
        if error.ierr != _NO_SUCH_FACTORISATION:
            raise
        return f"PETSc does not have the program's factorisation on {counted(system.comm.size, 'rank')}"
    if line := next((line for line in shown if line not in built), None):
        return f"it is not the program's solver, whose view has “{line}”. Give that setting as an option"
    return None

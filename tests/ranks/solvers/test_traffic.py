import pytest
from helpers import make_case, system_of
from mpi4py import MPI
from petsc4py import PETSc

from harness.parallel.petsc_log import traffic
from harness.timing.loop.timed_solver import TimedSolver


@pytest.mark.parallel([2, 3])
@pytest.mark.parametrize(
    ("solver", "uncounted"), [("cgnr-factored-l2", []), ("fgmres-air", ["hypre"]), ("lu", ["mumps"])]
)
def test_the_counts_are_those_of_petscs_own_log(solver, uncounted):
    case, world = make_case(solver=solver, mesh=24), MPI.COMM_WORLD
    trial = TimedSolver(case, system_of(case))
    PETSc.Log.begin()
    stage = PETSc.Log.Stage(f"traffic of {solver}")
    with trial.options():
        built, _ = trial.warm_up()
        run = trial.run(100, around=stage)
    logged = world.allgather(PETSc.Log.Event("NB_solve").getPerfInfo(stage.id))
    found, flops = (
        traffic(world, run.counters, world.bcast(built.view)),
        [info["flops"] for info in logged],
    )
    if MPI.get_vendor()[0] == "Open MPI" or found.reductions is not None:
        assert found.reductions == max(info["numReductions"] for info in logged) > 0
    assert found.messages == sum(info["numMessages"] for info in logged) / 2 > 0  # It counts both ends.
    assert found.imbalance == pytest.approx(max(flops) * world.size / sum(flops))
    assert found.uncounted == uncounted

"""A timed solve against the same PETSc calls made bare: no stopping test, history or counters of ours."""

from statistics import median
from time import perf_counter

from common import verdict

from harness import parallel

parallel.start(firedrake=True)

from mpi4py import MPI  # noqa: E402
from petsc4py import PETSc  # noqa: E402

from harness.solvers.factory import PREFIX  # noqa: E402
from harness.solvers.inverses import inverse  # noqa: E402
from harness.solvers.normal_equation import Operators, shell  # noqa: E402
from harness.studies.expand import expand  # noqa: E402
from harness.studies.grids import SweepGrid  # noqa: E402
from harness.studies.study import Study, catalogue  # noqa: E402
from harness.tasks.workspace import Workspace  # noqa: E402
from harness.timing.loop.timed_solver import TimedSolver  # noqa: E402

PAIRS = 21


def _ksp(matrix: PETSc.Mat, kind: str) -> PETSc.KSP:
    ksp = PETSc.KSP().create()
    ksp.setOptionsPrefix(PREFIX)
    ksp.setOperators(matrix)
    ksp.setType(kind)
    ksp.setFromOptions()
    return ksp


class _BareFactored:
    """Building the levels and their cycles is the solver's own work, so both sides do it with one code."""

    def __init__(self, operators: Operators) -> None:
        hierarchy = operators.hierarchy()
        assert hierarchy and operators.riesz
        self.A, self.K = operators.matrix, operators.riesz
        self.T = inverse(self.K, PREFIX + "riesz_", levels=hierarchy.levels(self.K, advective=False))
        self.P = inverse(self.A, PREFIX + "factor_", levels=hierarchy.levels(self.A, advective=True))
        self.u, self.v = self.A.createVecs()

    def mult(self, _: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.A.mult(x, self.u)
        self.T.solve(self.u, self.v)
        self.A.multTranspose(self.v, y)

    def apply(self, _: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.P.solveTranspose(x, self.u)
        self.K.mult(self.u, self.v)
        self.P.solve(self.v, y)


def bare_seconds(timed: TimedSolver, iterations: int) -> float:
    A, b = timed.operators.matrix, timed.system.b
    x, rhs = A.createVecs()
    timed.factory.forget_setup(timed.case)
    start = perf_counter()
    timed.factory.assemble_for(timed.case)
    if timed.case.solver_spec.method == "ksp":
        ksp, rhs = _ksp(A, "fgmres"), b
    else:
        parts = _BareFactored(timed.operators)
        ksp = _ksp(shell(A, parts), "cg")
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(parts)
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        parts.T.solve(b, parts.v)
        A.multTranspose(parts.v, rhs)
    ksp.setConvergenceTest(lambda _ksp, done, _norm: done >= iterations)
    ksp.solve(rhs, x)
    seconds = perf_counter() - start
    assert (b - A * x).norm() < timed.case.test.threshold(b.norm()), "the bare solve is not the same solve"
    return seconds


def main() -> None:
    grid = SweepGrid(solver=("fgmres-air", "cgnr-factored"), mesh=(256,), nu=(1.25e-3,))
    workspace = Workspace(MPI.COMM_WORLD)
    for case in expand(Study(problems=catalogue().problems, solvers=catalogue().solvers, grids=(grid,))):
        timed, ratios = TimedSolver(case, workspace.system(case)), []
        with timed.options():
            for _ in range(PAIRS):
                run = timed.run()
                ratios.append(run.times.total_s / bare_seconds(timed, run.iterations))
        verdict(f"{case.label()}, timed over bare", median(ratios), at_most=1.05)


if __name__ == "__main__":
    main()

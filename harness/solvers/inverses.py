"""Setting a PETSc solver up from its options, with nothing left over for its first solve."""

from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from harness.parallel.options import OptionsManager
from harness.solvers.multigrid import Hierarchy, Levels
from harness.studies.petsc_options import factorisation_defaults

# No check or diagnosis factorises a larger matrix, so that no run depends on that being possible.
MAX_FACTORISED_ROWS = 1_000_000
# Up to this size PETSc's default, a copy of the coarse factors on every rank, saves a distributed solve.
_MAX_REDUNDANT_ROWS = 5000
_ALGEBRAIC_MULTIGRID = ("hypre", "hmg", "gamg")
# MUMPS's error codes in INFOG(1), its control ICNTL(14), and ICNTL(7) with one of its values.
_NO_WORKSPACE = (-8, -9, -14, -15, -17, -20)
_SPARE_PERCENT = 14
_ORDERING, _MINIMUM_DEGREE = 7, 0
_RETRIES = 7
_noted_workspaces: list[dict[str, str]] = []


def choose_factorisation(pc: PETSc.PC) -> None:
    """Give a factorisation the best package and ordering there is, where its options name none."""
    if pc.getType() not in ("cholesky", "lu"):  # Looking an option up would mark it as used.
        return
    setters = {
        "pc_factor_mat_solver_type": pc.setFactorSolverType,
        "pc_factor_mat_ordering_type": pc.setFactorOrdering,
    }
    database = PETSc.Options(pc.prefix)
    options = {name: database.getString(name) for name in setters if name in database}
    by_cholmod = pc.comm.size == 1 and PETSc.Sys.hasExternalPackage("cholmod")
    for name, value in factorisation_defaults(options | {"pc_type": pc.getType()}, by_cholmod).items():
        setters[name](value)


def _short_of_workspace(pc: PETSc.PC) -> bool:
    by_mumps = pc.getType() in ("cholesky", "lu") and pc.getFactorSolverType() == "mumps"
    return by_mumps and pc.getFactorMatrix().getMumpsInfog(1) in _NO_WORKSPACE


@contextmanager
def noting_workspaces() -> Iterator[dict[str, str]]:
    """Yield a dictionary that collects the options with which no factorisation needs a second attempt."""
    _noted_workspaces.append({})
    try:
        yield _noted_workspaces[-1]
    finally:
        _noted_workspaces.pop()


def _factorise_with_room(pc: PETSc.PC) -> None:
    """MUMPS sizes its workspace before it pivots, and its manual says to try again with more."""
    for _ in range(_RETRIES):
        if not _short_of_workspace(pc):
            return
        spare, operators = pc.getFactorMatrix().getMumpsIcntl(_SPARE_PERCENT), pc.getOperators()
        pc.reset()  # A failed factor cannot be used again.
        pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
        pc.setOperators(*operators)
        pc.setFactorSetUpSolverType()
        spare = 4 * max(spare, 20)
        pc.getFactorMatrix().setMumpsIcntl(_SPARE_PERCENT, spare)
        for noted in _noted_workspaces:
            noted[f"{pc.prefix or ''}mat_mumps_icntl_{_SPARE_PERCENT}"] = str(spare)
        pc.setUp()


def finish_setup(pc: PETSc.PC) -> None:
    """Factorise blocks and smoothers now. PETSc would leave them to the first solve, and to its time."""
    pc.setUp()
    _factorise_with_room(pc)
    pc.setUpOnBlocks()
    if pc.getType() in ("mg", "gamg", "hmg"):
        for level in range(pc.getMGLevels()):
            finish_setup(pc.getMGSmoother(level).getPC())


def factorised(matrix: PETSc.Mat) -> PETSc.PC | None:
    """Return LU by MUMPS with two steps of refinement, or None if the matrix is singular."""
    pc = PETSc.PC().create(matrix.comm)
    pc.setOptionsPrefix("nblu_")
    pc.setOperators(matrix)
    pc.setType("lu")
    choose_factorisation(pc)
    finish_setup(pc)
    if pc.getFailedReason():
        return None
    pc.getFactorMatrix().setMumpsIcntl(10, -2)
    return pc


def with_inertia(matrix: PETSc.Mat, finds_zero_pivots: bool = False) -> PETSc.PC | None:
    """Return LDLᵀ by MUMPS, whose factor knows the signs of its pivots, or None if that fails."""
    # ScaLAPACK would leave the last block's pivots uncounted.
    options = {"mat_mumps_icntl_13": "1", "mat_mumps_icntl_24": str(int(finds_zero_pivots))}
    pc = PETSc.PC().create(matrix.comm)
    pc.setOptionsPrefix("nbldlt_")
    pc.setOperators(matrix)
    pc.setType("cholesky")
    pc.setFactorSolverType("mumps")
    pc.setFactorOrdering("external")
    with OptionsManager(options, pc.prefix).inserted_options():
        finish_setup(pc)
    return None if pc.getFailedReason() else pc


def negative_pivots(factors: PETSc.PC) -> int:
    return factors.getFactorMatrix().getMumpsInfog(12)


def geometric_levels(
    matrix: PETSc.Mat, prefix: str, hierarchy: Hierarchy | None, advective: bool = True
) -> Levels | None:
    """Return the levels that the option `geometric` puts on top of an algebraic multigrid."""
    options = PETSc.Options(prefix)
    wanted = options.getBool("geometric", False) and options.getString("pc_type", "") in _ALGEBRAIC_MULTIGRID
    return hierarchy.levels(matrix, advective) if wanted and hierarchy else None


def _stack_levels(ksp: PETSc.KSP, levels: Levels) -> None:
    """Give the KSP a cycle on these levels. Its own preconditioner solves the last, unless LU does."""
    algebraic, matrix = ksp.getPC(), ksp.getOperators()[1]
    cycle = PETSc.PC().create(ksp.comm)
    cycle.setOptionsPrefix(ksp.prefix + "geometric_")
    cycle.setOperators(*ksp.getOperators())
    cycle.setType("mg")
    cycle.setMGLevels(len(levels.coarse) + 1)
    for number, level in zip(range(len(levels.coarse), 0, -1), levels.coarse, strict=True):
        cycle.getMGSmoother(number).setOperators(matrix)
        cycle.setMGInterpolation(number, level.interpolation)
        matrix = level.matrix
    coarsest = cycle.getMGCoarseSolve()
    if not levels.direct:
        algebraic.reset()
        coarsest.setPC(algebraic)
    elif ksp.comm.size == 1 or matrix.getSize()[0] > _MAX_REDUNDANT_ROWS:
        coarsest.getPC().setType("lu")
        choose_factorisation(coarsest.getPC())
        coarsest.setOperators(matrix)
        # MUMPS would take longer to find a dissection than to factorise.
        coarsest.getPC().setFactorSetUpSolverType()
        coarsest.getPC().getFactorMatrix().setMumpsIcntl(_ORDERING, _MINIMUM_DEGREE)
    coarsest.setOperators(matrix)
    cycle.setFromOptions()
    ksp.setPC(cycle)


def set_up(ksp: PETSc.KSP, levels: Levels | None = None) -> PETSc.KSP:
    """Set up a KSP that has read its options, block solvers included."""
    if levels and levels.coarse:
        _stack_levels(ksp, levels)
    elif levels and levels.direct:
        ksp.getPC().setType("lu")
    choose_factorisation(ksp.getPC())
    return set_up_with_blocks(ksp)


def set_up_with_blocks(ksp: PETSc.KSP) -> PETSc.KSP:
    finish_setup(ksp.getPC())
    ksp.setUp()
    return ksp


def inverse(
    matrix: PETSc.Mat, prefix: str, approximation: PETSc.Mat | None = None, levels: Levels | None = None
) -> PETSc.KSP:
    """Return a set-up solver for `matrix`: one application of its preconditioner, unless options say more."""
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOptionsPrefix(prefix)
    ksp.setOperators(matrix, approximation)
    ksp.setType("preonly")
    ksp.setFromOptions()
    return set_up(ksp, levels)

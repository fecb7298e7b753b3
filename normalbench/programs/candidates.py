"""What changes in a search when its choice is to run inside a program that was recorded."""

from collections.abc import Mapping
from contextlib import suppress

from harness.base.errors import InputError
from harness.formats.recording import Call, ProgramSolver
from harness.studies.cases import Case
from harness.studies.definitions import define_solver
from harness.studies.problem_specs import Recorded, sequence_traits
from harness.studies.solver_parameters import SystemFacts, parameters_of
from harness.studies.solver_specs import SolverSpec
from harness.studies.spaces import Space
from normalbench.programs.lagging import LAG, PERSISTS, REUSE, kept_in_a_snes

_PACKAGES = {"hypre", "mumps", "superlu_dist", "umfpack", "cholmod"}
_GUESSES = ({"ksp_guess_type": "fischer", "ksp_guess_fischer_model": "2,10"}, {"ksp_guess_type": "pod"})
# Deflation keeps approximate eigenvectors for the next solve, and LGMRES keeps errors across restarts.
_RECYCLING = ({"ksp_type": "dgmres", "ksp_dgmres_eigen": "2"}, {"ksp_type": "lgmres"})
# What an expert would try first. Those that do not suit a system are left out.
OBVIOUS = (
    *("cg-cholesky-kept", "cg-boomeramg", "fgmres-schur-mass", "bcgs-ilu", "fgmres-lu-kept", "cg-icc"),
    *("fgmres-amg-hmis", "cholesky", "lu-amf", "cg-boomeramg-aggressive", "gmres-lu-lagged", "ldlt-amf"),
    *("bcgs-block-ilu", "bcgs-ilu1-lagged", "fgmres-amg-lagged", "fgmres-schur-amg", "cg-jacobi"),
)
# A trial of the program's own solver should take this share of the budget, but lagging needs some systems.
_TRIAL_SHARE, _LEAST_STEPS = 1 / 40, 3


def as_the_program_runs_it(spec: SolverSpec, case: Case) -> SolverSpec:
    """Return the solver as plain options, or raise InputError if the program's PETSc could not run it."""
    recorded = case.recorded
    assert recorded
    installed = {*recorded.packages, *(("umfpack", "cholmod") if "suitesparse" in recorded.packages else ())}
    options = parameters_of(spec, SystemFacts(case.ranks == 1, "cholmod" in installed))
    if "python" in options.values() or spec.nearby:
        raise InputError("it needs more than PETSc's options")
    if missing := _PACKAGES.intersection(options.values()) - installed:
        raise InputError(f"the program's PETSc has no {min(missing)}")
    if LAG in options and not recorded.in_snes:  # A KSP by itself has no option for a lag.
        options = {name: value for name, value in options.items() if name not in (LAG, PERSISTS)}
        options[REUSE] = "true"
    options = kept_in_a_snes(options) if recorded.in_snes else options
    if recorded.steps[-1].nullspace and options.get("pc_factor_mat_solver_type") == "mumps":
        options["mat_mumps_icntl_24"] = "1"
    added = (name for name in options if name not in spec.options)
    return SolverSpec(options=options, as_given=True, built_in=(*spec.built_in, *added))


def spaces_for(
    spaces: Mapping[str, Space], solvers: Mapping[str, SolverSpec], case: Case
) -> dict[str, Space]:
    """Return the families that the program can run, with axes for what a sequence allows."""
    assert case.recorded
    axes, found = _sequence_axes(case.recorded), {}
    for name, space in spaces.items():
        with suppress(InputError):
            if space.solver:
                as_the_program_runs_it(define_solver(space.table({}), solvers).on_ranks(case.ranks), case)
            found[name] = space.model_copy(update={"vary": axes | space.vary}) if space.solver else space
    return found


def _sequence_axes(recorded: Recorded) -> dict[str, tuple[dict[str, object], ...]]:
    traits = sequence_traits(recorded.steps)
    axes: dict[str, tuple[dict[str, object], ...]] = {}
    if "changing" in traits:
        axes["lag"] = tuple({LAG: lag, PERSISTS: True} for lag in ((10, 3) if recorded.in_snes else (10,)))
    if "repeated" in traits:
        axes["guess"] = tuple(map(dict, _GUESSES))
    if traits & {"changing", "repeated"}:
        axes["recycling"] = tuple(map(dict, _RECYCLING))
    return axes


def calls_to_search(solver: ProgramSolver, budget_s: float) -> tuple[list[Call], int]:
    """Return as many saved calls as a trial can afford, and how many times the program solves so many.

    They are the first one, for whose matrix a lagged preconditioner is built, and the last ones.
    """
    saved, for_each_ksp = solver.saved, solver.solves / max(sum(call.fresh for call in solver.calls), 1)
    if for_each_ksp < 1.5:
        return saved[-1:], 1
    affordable = int(_TRIAL_SHARE * budget_s * len(solver.calls) / solver.seconds)
    count = min(max(affordable, _LEAST_STEPS), len(saved))
    return saved[:1] + saved[len(saved) - count + 1 :], max(round(for_each_ksp / count), 1)

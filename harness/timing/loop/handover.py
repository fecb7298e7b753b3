"""The options that the user is handed for a timed solver, and the check that they run the same solver."""

from harness.problems.systems.solver_factory import SolverFactory
from harness.studies.cases import Case
from harness.studies.configuration import configuration_of
from harness.studies.petsc_options import Options
from harness.studies.solver_parameters import (
    TRUE_RESIDUAL_KSP,
    eliminating_fixed_rows,
    parameters_of,
    with_tolerances,
)
from harness.studies.solver_specs import OBJECT
from harness.user.code import describe_error

# Firedrake's matrix has identity rows where the timed one has none, which moves a multigrid's count a little.
_SPARE_ITERATIONS, _SPARE_SHARE = 2, 0.2


def handed_over(case: Case, factory: SolverFactory) -> tuple[Options, list[str]]:
    """Return the options, and sentences on what else it takes to use them."""
    spec = case.solver_spec
    if spec.python:
        eliminated = [
            "It was given A and b with the fixed unknowns eliminated."
        ] * factory.system.is_decoupled
        return {}, ["It is a Python class, so it has no PETSc options.", *eliminated]
    facts, usage = factory.facts(spec), factory.usage(spec)
    options = parameters_of(spec, facts)
    if factory.system.is_decoupled:
        options = eliminating_fixed_rows(options)
    options = with_tolerances(options, case.test, bool(factory.system.guesses))
    configuration = configuration_of(spec, facts)
    if configuration.cell_size > 1:
        usage.append(f"It is scaled by cells, so `solver_parameters` needs cell_size={facts.cell_size}.")
    if configuration.regularised:
        usage.append("It allows for the singular A, so `solver_parameters` needs singular=True.")
    if spec.as_given and options.get("ksp_python_type") == TRUE_RESIDUAL_KSP:
        usage.append(
            f"It was timed with the stopping test of {TRUE_RESIDUAL_KSP}, so use the column `options`."
        )
    usage += [f"Set {name} to your own Python object." for name, value in options.items() if value == OBJECT]
    return options, usage


def verify_exported_options(case: Case, factory: SolverFactory, options: Options, iterations: int) -> str:
    """Run the options as a user's program would. Return how that differs from the timed solve, if it does."""
    system = factory.system
    try:
        x, own = factory.solve_plainly(case.solver_spec, options)
    except Exception as error:
        return describe_error(error)
    norm = system.test_norm(system.weight_of(case))
    size, rhs_norm = norm(system.b - system.matrix("matrix") * x), norm(system.b)
    if not size < 2 * case.test.threshold(rhs_norm):
        return f"they leave a relative residual of {size / rhs_norm:.2g}"
    if abs(own - iterations) > max(_SPARE_ITERATIONS, _SPARE_SHARE * iterations):
        return f"they take {own} iterations, and not {iterations}"
    return ""

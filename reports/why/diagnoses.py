"""Why a solver failed, and what may mend that. The first diagnosis whose measurement is there is given."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from harness.base.details import Probe
from harness.base.petsc_names import APPLIED_ONCE
from harness.base.wording import counted, percent
from harness.store.records import MEASURED, Record, Solve
from harness.store.validity import is_inaccurate, relative_tolerance
from harness.studies.cases import Case
from harness.studies.study import catalogue
from reports.content import figure

BADLY_SCALED = 1e6
# A sound preconditioner keeps ‖AP⁻¹v‖/‖v‖ within a few tens. Rounding keeps it this symmetric and linear.
_UNSTABLE, _ASYMMETRIC, _NONLINEAR = 1e4, 1e-5, 1e-5
# A restart cycle that leaves this much of the residual has stalled.
_STALLED = 0.95
# Convergence is steady if the last quarter of the iterations gains this share of what the one before did.
_STEADY = 0.85
# A backward error that rounding alone can leave, and a residual that is too large to be only rounding.
_ROUNDING, _NOT_ROUNDING = 1e-14, 1e-5
_ILL_CONDITIONED = 1e4
# The residual of a guess that is far off, relative to b.
_FAR = 1e3
_FLEXIBLE = ("fgmres", "gcr", "fcg", "fbcgs", "pipefgmres", "pipegcr", "pipefcg", "richardson")


class Remedy(NamedTuple):
    """A change to a case: to its PETSc `options`, its own `fields`, or its solver's other `keys`."""

    words: str
    options: tuple[tuple[str, str], ...] = ()
    fields: tuple[tuple[str, Any], ...] = ()
    keys: tuple[tuple[str, Any], ...] = ()

    @property
    def can_be_tried(self) -> bool:
        return bool(self.options or self.fields or self.keys) or self == LU

    def applied_to(self, case: Case) -> Case:
        spec = catalogue().solvers["lu"] if self == LU else case.solver_spec
        spec = spec.with_options(dict(self.options)).model_copy(update=dict(self.keys))
        once = {"repeat": 1, "precision": None, "save_solution": False, "log_events": False}
        solver = {"solver": f"{case.solver} with {self.words}", "solver_spec": spec}
        return case.model_copy(update=once | solver | dict(self.fields))


LU = Remedy("the direct solver lu")


def _option(name: str, value: str) -> Remedy:
    return Remedy(f"-{name} {value}", options=((name, value),))


def _rtol(value: float) -> Remedy:
    exponent = round(math.log10(value))
    fields = ("rtol", 10.0**exponent), ("atol", 0.0)
    return Remedy(f"--rtol 1e{exponent}", fields=fields)


class Diagnosis(NamedTuple):
    """`evidence` is what was measured. `cause` is empty if that shows none."""

    cause: str
    evidence: str
    remedies: tuple[Remedy, ...] = (LU,)


class _Run(NamedTuple):
    """`norms` are the residuals over the first, and `goal` the test likewise."""

    record: Record
    solve: Solve
    probe: Probe
    norms: list[float]
    goal: float

    @property
    def ilu_prefix(self) -> str | None:
        """Return the prefix of the options of PETSc's ILU, if that is the preconditioner."""
        found = re.search(r"^  type: (ilu|asm|bjacobi)", self.solve.view, re.M)
        if not (found and "type: ilu" in self.solve.view) or self.record.case.solver_spec.is_normal:
            return None
        return "" if found[1] == "ilu" else "sub_"

    @property
    def method(self) -> str:
        """Return the KSP type, or nothing for a solver that is not PETSc's on A itself."""
        found = re.search(r"^  type: (\w+)", self.solve.view, re.M)
        return found[1] if found and self.record.case.solver_spec.method == "ksp" else ""

    @property
    def reached(self) -> float:
        """Return the recomputed relative residual."""
        residual = self.solve.residual
        return math.inf if residual is None else residual / (self.solve.rhs_norm or 1)

    def instead(self, method: str) -> tuple[Remedy, ...]:
        return (_option("ksp_type", method),) if self.method not in ("", method) else ()


def _zero_row(run: _Run) -> Diagnosis | None:
    if not run.record.matrix or run.record.matrix.scaling is not None:
        return None
    remedy = Remedy("removing those rows and their unknowns, or putting ones on their diagonal")
    if run.probe.failure:
        return Diagnosis(
            "A is singular", f"it has a row of zeros, and PETSc gave {run.probe.failure}", (remedy,)
        )
    return Diagnosis(
        "", f"{run.record.message or 'its solution is wrong'}, and A has a row of zeros", (remedy,)
    )


def _inaccurate(run: _Run) -> Diagnosis | None:
    if not is_inaccurate(run.record):
        return None
    error, scaling = run.solve.error or 0, (run.record.matrix and run.record.matrix.scaling) or 0
    evidence = f"it passed the residual test with a solution that is off by {percent(error)}"
    remedies: tuple[Remedy, ...] = (_rtol(max(run.goal * 1e-4, 1e-14)),)
    # The error is at most the condition number times the relative residual.
    if (least := error / max(run.reached, 1e-16)) < _ILL_CONDITIONED:
        return Diagnosis(
            "the tolerance is too loose", f"{evidence}, at a residual of {figure(run.reached)}", remedies
        )
    whose = " of its normal equation" if run.record.weight else ""
    evidence += f", so the condition number{whose} is at least {figure(least)}"
    if scaling > BADLY_SCALED:
        evidence += f". The rows are badly scaled, by a factor of {figure(scaling)}"
        remedies += (Remedy("scaling the rows"),)
    return Diagnosis("the matrix is ill conditioned", evidence, remedies)


def _zero_pivot(run: _Run) -> Diagnosis | None:
    if not run.probe.failure:
        return None
    zeros = run.record.matrix.zero_diagonals if run.record.matrix else 0
    evidence = f"PETSc gave {run.probe.failure}"
    evidence += f", and the diagonal has {counted(zeros, 'zero')}" if zeros else ""
    if "ZEROPIVOT" not in run.probe.failure:
        return Diagnosis("its preconditioner could not be set up", evidence)
    prefix = run.ilu_prefix
    shift = () if prefix is None else (_option(f"{prefix}pc_factor_shift_type", "positive_definite"),)
    return Diagnosis("its factorisation met a zero pivot", evidence, (*shift, LU))


def _rounding(run: _Run) -> Diagnosis | None:
    backward = run.solve.backward_error
    if backward is None or backward > _ROUNDING or not 0 < run.reached < _NOT_ROUNDING:
        return None
    evidence = (
        f"it reached {figure(run.reached)} where the test is {figure(run.goal)}, and its backward error is "
        f"only {figure(backward)}"
    )
    return Diagnosis("the tolerance is below what rounding allows", evidence, (_rtol(30 * run.reached),))


def _far_guess(run: _Run) -> Diagnosis | None:
    """No residual can fall far below the rounding errors in the first one."""
    if not (run.norms[0] > _FAR and run.goal < run.reached < 100 * _ROUNDING * run.norms[0]):
        return None
    evidence = (
        f"the guess has a residual of {figure(run.norms[0])} times b, and rounding at that size left "
        f"{figure(run.reached)}"
    )
    return Diagnosis(
        "its initial guess is too far from the solution", evidence, (Remedy("no initial guess"),)
    )


def _zero_diagonal(run: _Run) -> Diagnosis | None:
    zeros = run.record.matrix.zero_diagonals if run.record.matrix else 0
    if (
        not zeros
        or not re.search(r"type: (hypre|gamg|mg|jacobi|sor)\b", run.solve.view)
        or run.reached < _STALLED
    ):
        return None
    evidence = f"the diagonal of A, by which its preconditioner divides, has {counted(zeros, 'zero')}"
    remedies = Remedy("ordering the rows so that the diagonal has no zeros"), LU
    if run.probe.growth == 0:
        return Diagnosis("its preconditioner returns zero", evidence, remedies)
    return Diagnosis("", f"it did not reduce the residual, and {evidence}", remedies)


def _no_iteration(run: _Run) -> Diagnosis | None:
    if run.method not in APPLIED_ONCE or not math.isfinite(run.reached):
        return None
    evidence = f"-ksp_type {run.method} applies it once, which left a residual of {figure(run.reached)}"
    return Diagnosis("its preconditioner is not an exact inverse", evidence, (*run.instead("gmres"), LU))


def _not_flexible(run: _Run) -> Diagnosis | None:
    if (nonlinearity := run.probe.nonlinearity or 0) < _NONLINEAR or run.method in ("", *_FLEXIBLE):
        return None
    evidence = f"P⁻¹(u + v) and P⁻¹u + P⁻¹v differ by a relative {figure(nonlinearity)} for random vectors"
    return Diagnosis(
        f"its preconditioner is not linear, as {run.method} requires", evidence, run.instead("fgmres")
    )


def _unstable(run: _Run) -> Diagnosis | None:
    scaling = (run.record.matrix and run.record.matrix.scaling) or 1  # Uneven rows alone stretch that far.
    if run.probe.finite and (run.probe.growth or 0) < max(_UNSTABLE, 100 * scaling):
        return None
    evidence = "it turns a random vector into numbers that are not finite"
    if run.probe.growth:
        evidence = f"AP⁻¹ makes a random vector {figure(run.probe.growth)} times as long"
    if (prefix := run.ilu_prefix) is None:
        return Diagnosis("its preconditioner is unstable", evidence)
    shift = _option(f"{prefix}pc_factor_levels", "4")
    return Diagnosis("its ILU is unstable", evidence, (shift, Remedy("a stabilised matrix"), LU))


def _which_part(run: _Run) -> str:
    """Name the part of the normal equation that was probed, with what it is."""
    used = {"T": run.solve.riesz_used, "G": run.solve.g_used}.get(run.probe.part)
    return f"{run.probe.part}, which is {used}," if used else "G or T"


def _varying_part(run: _Run) -> Diagnosis | None:
    if not run.probe.part or (nonlinearity := run.probe.nonlinearity or 0) < _NONLINEAR:
        return None
    evidence = f"for random u and v, its result for u + v is off the sum by a relative {figure(nonlinearity)}"
    options = run.record.options
    inner = [
        name.removesuffix("type") + "rtol"
        for name, kind in options.items()
        if name.endswith("_ksp_type")
        and kind not in APPLIED_ONCE
        and name.startswith("riesz_") == (run.probe.part == "T")
    ]
    evidence += "".join(f", with {name} = {options[name]}" for name in inner if name in options)
    remedies = tuple(_option(name, "1e-12") for name in inner) or (Remedy("a fixed linear map in its place"),)
    return Diagnosis(f"its {_which_part(run)} is not linear", evidence, remedies)


def _bad_g(run: _Run) -> Diagnosis | None:
    if (asymmetry := run.probe.asymmetry or 0) > _ASYMMETRIC:
        evidence = f"two random vectors show a relative asymmetry of {figure(asymmetry)}"
        remedy = "a symmetric preconditioner of a symmetric form"
        if "cycle" in _which_part(run):
            remedy = "the same smoothing before and after the coarse correction"
        return Diagnosis(f"its {_which_part(run)} is not symmetric", evidence, (Remedy(remedy),))
    if not (run.probe.indefinite or "INDEFINITE" in run.solve.reason):
        return None
    evidence = f"PETSc gave {run.solve.reason} at iteration {run.solve.iterations}"
    if run.probe.indefinite:
        evidence = "vᵀMv is negative for a random vector v, where M is that operator"
    if not run.record.case.solver_spec.g:
        return Diagnosis("its Krylov method needs a positive definite system", evidence, run.instead("gmres"))
    return Diagnosis(
        f"its {_which_part(run) if run.probe.indefinite else 'G or T'} is indefinite",
        evidence,
        (Remedy("a positive definite surrogate and Riesz matrix"),),
    )


def _divergence(run: _Run) -> Diagnosis | None:
    if not math.isfinite(run.norms[-1]) or run.norms[-1] < 100:
        return None
    evidence = (
        f"the residual grew {figure(run.norms[-1])} times in {counted(run.solve.iterations, 'iteration')}"
    )
    return Diagnosis("it diverged", evidence, (*run.instead("gmres"), LU))


def _breakdown(run: _Run) -> Diagnosis | None:
    if not re.search("BREAKDOWN|NANORINF|NULL", run.solve.reason):
        return None
    last = next((norm for norm in reversed(run.norms) if math.isfinite(norm)), 1)
    evidence = f"PETSc gave {run.solve.reason} at iteration {run.solve.iterations}"
    evidence += f", with the residual at {figure(last)}"
    remedies = run.instead("gmres")
    if "gmres" in run.method:
        remedies = (_option("ksp_gmres_modifiedgramschmidt", "true"),)
    return Diagnosis("its Krylov method broke down", evidence, (*remedies, LU))


def _false_convergence(run: _Run) -> Diagnosis | None:
    if not (run.solve.reason.startswith("CONVERGED") and math.isfinite(run.reached)):
        return None
    evidence = (
        f"its own residual ended at {figure(run.norms[-1])}, and the recomputed one is {figure(run.reached)}"
    )
    refinement = Remedy("iterative refinement, refine = 3", keys=(("refine", 3),))
    # Refinement repeats the solve, which helps only if that gains something.
    return Diagnosis("", evidence, (refinement, LU) if run.reached < _STALLED else (LU,))


def _stagnation(run: _Run) -> Diagnosis | None:
    found = re.search(r"restart=(\d+)", run.solve.view.partition("PC Object")[0])
    if not found or len(run.norms) <= 2 * (length := int(found[1])):
        return None
    if (left := run.norms[-1] / run.norms[-1 - length]) < _STALLED:
        return None
    evidence = (
        f"it stagnates, as its last restart cycle of {length} iterations took {max(0.0, 1 - left):.1%} off a "
        f"residual of {figure(run.norms[-1])}"
    )
    return Diagnosis("", evidence, (_option("ksp_gmres_restart", str(min(10 * length, 1000))), LU))


def _slow(run: _Run) -> Diagnosis | None:
    steps = (len(run.norms) - 1) // 4
    if not steps or not 0 < run.goal < run.norms[-1] < _STALLED * min(1, run.norms[-1 - 2 * steps]):
        return None
    first, middle, last = (math.log(run.norms[-1 - count * steps]) for count in (2, 1, 0))
    evidence = f"it reached {figure(run.norms[-1])} in {run.solve.iterations} iterations"
    more = Remedy("a larger --timeout")
    if run.record.status != "timeout":
        limit = 10 * run.record.case.max_it
        more = Remedy(f"--max-it {limit}", fields=(("max_it", limit),))
    # A rate that holds for thousands of iterations can still end, so this is never given as a cause.
    if middle - last <= max(_STEADY * (first - middle), 0):
        return Diagnosis("", f"{evidence}, and was slowing down", (more, LU))
    needed = steps * (last - math.log(run.goal)) / (middle - last)
    return Diagnosis(
        "", f"{evidence}, and would need {figure(needed)} more if its latest rate held", (more, LU)
    )


_DIAGNOSES: tuple[Callable[[_Run], Diagnosis | None], ...] = (
    *(
        _zero_row,
        _inaccurate,
        _zero_pivot,
        _far_guess,
        _rounding,
        _zero_diagonal,
        _unstable,
        _no_iteration,
        _not_flexible,
        _varying_part,
        _bad_g,
    ),
    *(_divergence, _breakdown, _false_convergence, _stagnation, _slow),
)


def diagnose(record: Record) -> Diagnosis | None:
    solve = record.solve
    finished = record.status == "converged" and not is_inaccurate(record)
    if not solve or finished or (record.status == "timeout" and solve.solve_s):
        return None
    first = solve.rhs_norm or 1.0
    norms = [math.inf if norm is None else norm / first for norm in solve.history] or [1.0]
    run = _Run(record, solve, solve.probe or Probe(), norms, relative_tolerance(record) or 0)
    return next(filter(None, (check(run) for check in _DIAGNOSES)), None)


def remedies_for(record: Record) -> list[Remedy]:
    """Return what may mend a failed solve. LU is no advice for LU, nor for an A that has none."""
    found = diagnose(record)
    remedies = found.remedies if found else (LU,) if record.status == "not-converged" else ()
    is_direct = record.case.solver_spec.options.get("pc_type") == "lu"
    has_lu = not (record.matrix and record.matrix.asymmetry is None)
    return [remedy for remedy in remedies if remedy != LU or (has_lu and not is_direct)]


def outcome(trial: Record) -> str:
    """Say what a remedy did."""
    if trial.status not in MEASURED or not trial.solve:
        return f"it could not be run: {trial.message.rstrip('.')}"
    if is_inaccurate(trial):
        return f"the solution is off by {percent(trial.solve.error or 0)}"
    if trial.status == "converged":
        return f"it converged in {counted(trial.solve.iterations, 'iteration')}"
    return f"it failed too: {trial.message}"

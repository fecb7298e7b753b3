"""What kind of matrix it is, why a solver failed on it, and what to try next.

The first diagnosis whose evidence is there is the one given.
"""

import math
import re
import textwrap
from collections.abc import Callable, Sequence
from typing import NamedTuple

from harness.store.records import Probe, Record, Solve
from harness.store.validity import is_inaccurate, percent, relative_tolerance
from reports.content import counted, figure

BADLY_SCALED = 1e6


def describe_matrix(records: Sequence[Record]) -> str | None:
    record = next((record for record in records if record.matrix), None)
    if not (record and (facts := record.matrix) and record.dofs):
        return None
    symmetry = (
        f"Its skew part is {facts.asymmetry:.1%} of it" if facts.asymmetry > 1e-12 else "It is symmetric"
    )
    said = [
        f"The matrix has {record.dofs:,} rows, with {figure(facts.entries / record.dofs)} entries a row.",
        f"{symmetry}, and {facts.dominant:.0%} of its rows are diagonally dominant.",
    ]
    if facts.zero_diagonals:
        said.append(f"It has a zero on the diagonal in {counted(facts.zero_diagonals, 'row')}.")
    if facts.peclet is not None:
        regime = "the wind dominates" if facts.peclet > 1 else "diffusion dominates"
        said.append(f"The cell Péclet number reaches {figure(facts.peclet)}, so on this mesh {regime}.")
    if facts.scaling is None:
        said.append("It has a row of zeros, so it is singular.")
    elif facts.scaling > BADLY_SCALED:
        said.append(
            f"It is badly scaled: its rows' sizes differ by {figure(facts.scaling)} times, so the "
            "residual hardly sees the small ones."
        )
    return " ".join(said)


# A sound preconditioner keeps ‖AP⁻¹v‖/‖v‖ within a few tens, and rounding keeps G⁻¹ this symmetric.
_UNSTABLE, _ASYMMETRIC = 1e4, 1e-5
# A restart cycle that leaves this much of the residual has stalled.
_STALLED = 0.95
# Parts of the names of PETSc's reasons.
_REASONS = {
    "NANORINF": "produced NaN or infinity",
    "DTOL": "diverged",
    "BREAKDOWN": "Krylov method broke down",
    "NULL": "Krylov method broke down",
    "INDEFINITE": "not positive definite",
    "PC_FAILED": "preconditioner failed",
    "PCSETUP_FAILED": "preconditioner failed",
    "CONVERGED_": "recomputed residual too large",
}


class Diagnosis(NamedTuple):
    cause: str
    evidence: str
    advice: str


class _Run(NamedTuple):
    """`norms` are the residuals over the first, and `goal` the test likewise."""

    record: Record
    solve: Solve
    probe: Probe
    norms: list[float]
    goal: float

    @property
    def uses_ilu(self) -> bool:
        return (
            bool(re.search(r"^  type: (ilu|asm|bjacobi)", self.solve.view, re.M))
            and "type: ilu" in self.solve.view
        )


def _inaccurate(run: _Run) -> Diagnosis | None:
    if not is_inaccurate(run.record):
        return None
    scaling = (run.record.matrix and run.record.matrix.scaling) or 0
    cause = "the rows are badly scaled" if scaling > BADLY_SCALED else "the matrix is ill conditioned"
    evidence = f"it passed the residual test with a solution that is off by {percent(run.solve.error or 0)}"
    return Diagnosis(
        cause, evidence, "a smaller --rtol" + (", or scaling the rows" if scaling > BADLY_SCALED else "")
    )


def _zero_pivot(run: _Run) -> Diagnosis | None:
    if not run.probe.failure:
        return None
    zeros = run.record.matrix.zero_diagonals if run.record.matrix else 0
    evidence = f"PETSc gave {run.probe.failure}" + (
        f", and the diagonal has {counted(zeros, 'zero')}" if zeros else ""
    )
    if "ZEROPIVOT" in run.probe.failure or (zeros and run.uses_ilu):
        advice = (
            "pc_factor_shift_type nonzero, more fill, or lu"
            if run.uses_ilu
            else "checking whether the matrix is singular"
        )
        return Diagnosis("its factorisation met a zero pivot", evidence, advice)
    return Diagnosis("its preconditioner could not be set up", evidence, "another preconditioner, or lu")


def _rounding(run: _Run) -> Diagnosis | None:
    floor = run.record.matrix and run.record.matrix.attainable
    reached = min(run.norms) if run.solve.residual is None else run.solve.residual / (run.solve.rhs_norm or 1)
    if not floor or run.goal > 2 * floor or reached > 1e4 * floor:
        return None
    evidence = (
        f"it reached {figure(reached)}, the test is {figure(run.goal)}, and the best solution "
        f"known leaves {figure(floor)}"
    )
    return Diagnosis(
        "the tolerance is below what rounding allows",
        evidence,
        f"--rtol 1e{math.ceil(math.log10(10 * max(floor, reached)))}",
    )


def _unstable(run: _Run) -> Diagnosis | None:
    scaling = (run.record.matrix and run.record.matrix.scaling) or 1  # Uneven rows alone stretch that far.
    if run.probe.finite and (run.probe.growth or 0) < max(_UNSTABLE, 100 * scaling):
        return None
    evidence = (
        f"AP⁻¹ stretches a random vector {figure(run.probe.growth)} times"
        if run.probe.growth
        else "it turns a random vector into numbers that are not finite"
    )
    if run.uses_ilu:
        return Diagnosis(
            "its ILU is unstable",
            evidence,
            "more fill, another ordering, or building it from a stabilised matrix",
        )
    return Diagnosis(
        "its preconditioner is unstable", evidence, "a stabilised matrix, a more robust smoother, or lu"
    )


def _bad_g(run: _Run) -> Diagnosis | None:
    if (asymmetry := run.probe.asymmetry or 0) > _ASYMMETRIC:
        evidence = f"two random vectors show a relative asymmetry of {figure(asymmetry)}"
        return Diagnosis(
            "its G or T is not symmetric",
            evidence,
            "symmetric smoothing, the same before and after the coarse correction",
        )
    if run.probe.indefinite or "INDEFINITE" in run.solve.reason:
        evidence = (
            "a random vector has negative length in it"
            if run.probe.indefinite
            else f"PETSc gave {run.solve.reason} at iteration {run.solve.iterations}"
        )
        if not run.record.case.solver_spec.g:
            return Diagnosis("its Krylov method needs a positive definite system", evidence, "ksp_type gmres")
        return Diagnosis(
            "its G or T is indefinite",
            evidence,
            "a positive definite surrogate and Riesz matrix, or g = factored",
        )
    return None


def _divergence(run: _Run) -> Diagnosis | None:
    if not math.isfinite(run.norms[-1]) or run.norms[-1] < 100:
        return None
    evidence = (
        f"the residual grew {figure(run.norms[-1])} times in {counted(run.solve.iterations, 'iteration')}"
    )
    return Diagnosis("it diverged", evidence, "ksp_type gmres, whose residual cannot grow")


def _breakdown(run: _Run) -> Diagnosis | None:
    if not re.search("BREAKDOWN|NANORINF|NULL", run.solve.reason):
        return None
    last = next((norm for norm in reversed(run.norms) if math.isfinite(norm)), 1)
    evidence = (
        f"PETSc gave {run.solve.reason} at iteration {run.solve.iterations}, with the "
        f"residual at {figure(last)}"
    )
    advice = (
        "ksp_gmres_modifiedgramschmidt, or a better preconditioner"
        if run.record.case.solver_spec.is_gmres()
        else "ksp_type gmres, or bcgsl"
    )
    return Diagnosis("its Krylov method broke down", evidence, advice)


def _drift(run: _Run) -> Diagnosis | None:
    if not (run.solve.reason.startswith("CONVERGED") and run.solve.residual and run.solve.rhs_norm):
        return None
    evidence = (
        f"it ended at {figure(run.norms[-1])}, and the recomputed residual is "
        f"{figure(run.solve.residual / run.solve.rhs_norm)}"
    )
    return Diagnosis(
        "rounding spoilt its solution", evidence, "refine = 3, which solves again for what is left"
    )


def _restarts(run: _Run) -> Diagnosis | None:
    found = re.search(r"restart=(\d+)", run.solve.view.partition("PC Object")[0])
    if (
        not found
        or len(run.norms) <= 2 * (length := int(found[1]))
        or run.norms[-1] < _STALLED * run.norms[-1 - length]
    ):
        return None
    gain = max(0.0, 1 - run.norms[-1] / run.norms[-1 - length])
    evidence = (
        f"its last {length} iterations, one cycle, took {gain:.1%} off a residual of {figure(run.norms[-1])}"
    )
    return Diagnosis(
        "it stagnates at its restarts",
        evidence,
        f"ksp_gmres_restart {5 * length}, or a better preconditioner",
    )


def _slow(run: _Run) -> Diagnosis | None:
    steps = len(run.norms) // 2
    if steps < 2 or not 0 < run.goal < run.norms[-1] < _STALLED * min(1, run.norms[-1 - steps]):
        return None
    more = steps * math.log(run.goal / run.norms[-1]) / math.log(run.norms[-1] / run.norms[-1 - steps])
    evidence = (
        f"it reached {figure(run.norms[-1])} in {run.solve.iterations} iterations, and at its latest "
        f"rate needs about {figure(more)} more"
    )
    limit = "--timeout" if run.record.status == "timeout" else "--max-it"
    return Diagnosis(
        "it was still converging when it was stopped",
        evidence,
        f"a larger {limit}, or a better preconditioner",
    )


_DIAGNOSES: tuple[Callable[[_Run], Diagnosis | None], ...] = (
    *(_inaccurate, _zero_pivot, _rounding, _unstable, _bad_g),
    *(_divergence, _breakdown, _drift, _restarts, _slow),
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


def explain(name: str, record: Record) -> str:
    if found := diagnose(record):
        return f"{name} failed because {found.cause}: {found.evidence}. Try {found.advice}."
    if record.status == "error":
        return (
            f"{name} crashed: {record.message.rstrip('.')}. The record has the traceback, if there was one."
        )
    if record.status == "unsuitable":
        return f"{name} does not suit this system: {record.message.rstrip('.')}."
    if record.status == "timeout":
        return f"{name} was {record.message}. Try a larger --timeout."
    return f"{name} failed ({record.message}), and the evidence shows no clear cause. Try `normalbench tune`."


def brief_cause(record: Record) -> str:
    """Say in a few words how a solver failed. It is what was seen, and no diagnosis."""
    solve = record.solve
    if record.status == "error":
        return f"crashed: {textwrap.shorten(record.message, 120, placeholder='...')}"
    if record.status == "unsuitable":
        return f"unsuitable: {record.message}"
    if record.status == "timeout" or not solve:
        return "reached the time limit"
    if is_inaccurate(record):
        return f"solution off by {percent(solve.error or 0)}"
    if solve.probe and solve.probe.failure:
        return "zero pivot" if "ZEROPIVOT" in solve.probe.failure else "preconditioner set-up failed"
    if solve.iterations >= record.case.max_it:
        return "reached the iteration limit"
    return next((words for reason, words in _REASONS.items() if reason in solve.reason), record.message)

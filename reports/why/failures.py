"""What kind of matrix it is, how a solver failed on it, and what the remedies did."""

import textwrap
from collections.abc import Mapping, Sequence

from harness.base.wording import counted, listed, percent
from harness.store.records import Record
from harness.store.validity import is_inaccurate
from reports.content import figure
from reports.why.diagnoses import BADLY_SCALED, LU, diagnose, remedies_for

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


def describe_matrix(records: Sequence[Record]) -> str | None:
    record = next((record for record in records if record.matrix), None)
    if not (record and (facts := record.matrix) and record.dofs):
        return None
    size = (
        f"The matrix has {record.dofs:,} rows, with {figure(facts.entries / record.dofs)} nonzeros per row."
    )
    said = [facts.structure or size]
    if facts.asymmetry is None:
        return said[0]
    if facts.asymmetry > 1e-12:
        said.append(f"The norm of its skew-symmetric part is {facts.asymmetry:.1%} of its own.")
    elif not facts.structure:
        said.append("It is symmetric.")
    said.append(f"Of its rows, {facts.dominant:.0%} are diagonally dominant.")
    if facts.zero_diagonals and not facts.structure:
        said.append(f"It has a zero on the diagonal in {counted(facts.zero_diagonals, 'row')}.")
    if facts.peclet is not None:
        regime = "the wind dominates" if facts.peclet > 1 else "diffusion dominates"
        said.append(f"The cell Péclet number reaches {figure(facts.peclet)}, so on this mesh {regime}.")
    if facts.scaling is None:
        said.append("It has a row of zeros, so it is singular.")
    elif facts.scaling > BADLY_SCALED:
        said.append(
            f"It is badly scaled: its rows' sizes differ by {figure(facts.scaling)} times, so the "
            "residual says little about the small rows."
        )
    return " ".join(said)


def _advice(record: Record, rivals: Sequence[Record]) -> list[str]:
    """Say what each remedy did, or that it is untried. LU is no advice if it has run on this system."""
    said, untried = list[str](), list[str]()
    direct = next((each for each in rivals if each.case.solver == "lu" and each.solve), None)
    for remedy in remedies_for(record):
        if remedy.words in record.remedies:
            said.append(f"With {remedy.words}, {record.remedies[remedy.words]}.")
        elif remedy == LU and direct:
            solved = direct.status == "converged" and not is_inaccurate(direct)
            said += ["The direct solver lu solves this system."] if solved else []
        else:
            untried.append(remedy.words)
    return said + ([f"Untried remedies, which may help: {'; '.join(untried)}."] if untried else [])


def explain(name: str, record: Record, rivals: Sequence[Record] = ()) -> str:
    """`rivals` are the records of the other solvers on the same system."""
    if record.status == "error":
        return (
            f"{name} crashed: {record.message.rstrip('.')}. The record has the traceback, if there was one."
        )
    if record.status == "unsuitable":
        return f"{name} does not suit this system: {record.message.rstrip('.')}."
    found = diagnose(record)
    if found and found.cause:
        said = f"{name} failed because {found.cause}: {found.evidence}."
    elif found:
        said = f"{name} failed: {found.evidence}. No cause was found."
    elif record.status == "timeout":
        return f"{name} was {record.message}. Give it a larger --timeout."
    else:
        said = f"{name} failed: {record.message}. No cause was found."
    return " ".join([said, *_advice(record, rivals)])


def summary(failed: Mapping[str, Record]) -> str:
    """Say in one sentence who failed, with the cause if they all have the same."""
    if not failed:
        return ""
    causes = {found.cause if (found := diagnose(record)) else "" for record in failed.values()}
    who = listed(list(failed)) if len(failed) <= 3 else f"{len(failed)} solvers"
    if len(causes) > 1 or not (cause := causes.pop()):
        return f"{who} did not solve this system."
    return f"{who} did not solve this system{',' if len(failed) == 1 else ', each'} because {cause}."


def brief_cause(record: Record) -> str:
    """Say in a few words how a solver failed. It is what was seen, and no diagnosis."""
    solve = record.solve
    if record.status == "error":
        return f"crashed: {textwrap.shorten(record.message, 120, placeholder='...')}"
    if record.status == "unsuitable":
        return f"unsuitable: {record.message}"
    if record.status == "stopped":
        return "stopped"
    if record.status == "timeout" or not solve:
        return "reached the time limit"
    if is_inaccurate(record):
        return f"solution off by {percent(solve.error or 0)}"
    if solve.probe and solve.probe.failure:
        return "zero pivot" if "ZEROPIVOT" in solve.probe.failure else "preconditioner set-up failed"
    if solve.iterations >= record.case.max_it:
        return "reached the iteration limit"
    return next((words for reason, words in _REASONS.items() if reason in solve.reason), record.message)

"""Whether a stored time may be ranked, and the warnings that go with a record."""

from harness.base.wording import percent
from harness.store.records import Record

# A tolerance above this share of ‖b‖ asks for less than one digit.
ONE_DIGIT = 0.1


def relative_tolerance(record: Record) -> float | None:
    """Return the stopping test as a share of ‖b‖₂."""
    return record.case.test.relative(record.solve.rhs_norm if record.solve else None)


def is_vacuous(record: Record) -> bool:
    """Say whether the test asked for less than one digit, as any does of b = 0."""
    return bool(record.solve and record.solve.rhs_norm == 0) or (relative_tolerance(record) or 0) > ONE_DIGIT


def allowed_error(tolerance: float, uncertainty: float) -> float:
    """Return the largest error that a relative tolerance suggests, given the reference's uncertainty."""
    return max(min(0.1, max(1e-3, 1000 * tolerance)), 10 * uncertainty)


def is_inaccurate(record: Record) -> bool:
    """Say whether the residual passed the test while the solution is far further off than that suggests."""
    solve = record.solve
    if record.status != "converged" or not solve or solve.error is None or is_vacuous(record):
        return False
    return solve.error > allowed_error(relative_tolerance(record) or 0, solve.reference_error or 0)


def is_disturbed(record: Record) -> bool:
    return bool(record.solve and record.solve.is_disturbed())


def outside_options(record: Record) -> str:
    """Return the options that PETSc's files or environment laid over the solver's own."""
    options = record.provenance.ambient_options
    return " ".join(f"-{name} {value}".strip() for name, value in options.items() if name.startswith("nb_"))


def _advice(record: Record) -> tuple[str, str]:
    """Say how to tighten the tolerance, and how to measure again, by the means that made the record."""
    if record.case.problem_spec.IS_GIVEN:
        return " Try a smaller rtol.", "Race those again."
    if record.provenance.command == "asv":
        return " Try a smaller rtol in the study.", "Run asv on that commit again when the machine is quiet."
    if record.provenance.command.split()[1:2] in (["tune"], ["explain"]):
        smaller = "" if record.case.recorded else " Try a smaller --rtol."
        return smaller, "Run the same command again when the machine is quiet."
    return " Try a smaller --rtol.", "Add --retake to `sweep` or `study`, to measure those again."


def warnings(record: Record) -> list[str]:
    """Return what a user must hear of this record. Equal sentences are meant to be said once."""
    case, said = record.case, []
    smaller, again = _advice(record)
    if case.picked and is_inaccurate(record):
        said.append(
            f"on {case.problem}, some solvers passed the residual test with an inaccurate solution, so they "
            f"cannot win.{smaller}"
        )
    elif record.solve and is_inaccurate(record):
        said.append(
            f"{case.label()} passed the residual test, but its solution is off by "
            f"{percent(record.solve.error or 0)}, so it cannot win.{smaller}"
        )
    if is_vacuous(record):
        said.append(
            f"on {case.problem}, the tolerance asks for less than one digit of accuracy, so nothing is "
            f"ranked.{smaller}"
        )
    if record.paste_failure:
        said.append(
            f"{case.label()} is not recommended, because its options fail in a plain solve: "
            + record.paste_failure
        )
    said += [f"on {case.problem}, {note}" for note in record.notes]
    if record.status == "converged" and is_disturbed(record):
        said.append(
            "other programs were using the CPU, so some times are marked as disturbed, and only large "
            f"differences from them count. {again}"
        )
    if outside := outside_options(record):
        said.append(f"PETSc's option files or environment changed every solver: {outside}")
    return said + [
        f"PETSc never used the option {name} of {case.solver}. Is it misspelt?"
        for name in record.unused_options
    ]

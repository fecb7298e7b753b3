"""What `tune` says of a choice: its form to paste, and its future on more unknowns and on several ranks."""

from collections.abc import Mapping

from harness.formats.recording import ProgramSolver, Settings
from harness.tuning.advice import FIREDRAKE_FORM, PETSC_FORM, forms_of
from normalbench.programs.choices import Choice
from normalbench.programs.finalists import Searched
from normalbench.programs.real_run import RealRun

# If the user has named no size, the choice is judged on so many times the unknowns.
_FAR_LARGER = 64
# Another solver is named if it would then be so many times as fast.
_WORTH_NAMING = 1.5


def form_for_a_program(options: Mapping[str, str], settings: Settings) -> dict[str, str]:
    """Return the one form that the program takes. Firedrake adds its prefix by itself."""
    if settings.is_firedrake:
        return {FIREDRAKE_FORM: forms_of(options)[FIREDRAKE_FORM]}
    prefix = settings.prefix if settings.has_own_prefix else ""
    return {PETSC_FORM: forms_of({prefix + name: value for name, value in options.items()})[PETSC_FORM]}


def _pasted(options: dict[str, str], solver: ProgramSolver) -> str:
    return next(iter(form_for_a_program(options, solver.settings).values()))


def on_several_ranks(choice: Choice, solver: ProgramSolver, searched: Searched) -> str:
    if choice.gains_only_on_one_rank(solver.settings):
        return (
            "It replaces one factorisation for a single rank by another. Several ranks use other packages, "
            "so there the program keeps its own solver. To choose for several ranks, tune it under mpiexec."
        )
    if not choice.several_ranks:
        return (
            "Its form for several ranks failed on the saved systems, so there the program keeps its "
            "own solver. To choose for several ranks, use `tune --for-ranks`."
        )
    _, outlook = searched.about(choice)
    is_checked = outlook.is_replayed or solver.settings.ranks > 1
    doubt = "" if is_checked else " That has not been run. To check it, tune the program under mpiexec."
    if choice.several_ranks == choice.options:
        return f"It has the same options on several ranks.{doubt}"
    return f"On several ranks, `apply` uses the form below.{doubt}\n\n{_pasted(choice.several_ranks, solver)}"


def on_more_unknowns(choice: Choice, solver: ProgramSolver, searched: Searched, real: RealRun) -> str:
    entry, outlook = searched.about(choice)
    said = f"Its time grows like the unknowns to the power {outlook.power:.2f}. That is {outlook.basis}."
    if real.unknowns or not entry.expected_s:
        return said
    pairs = zip(searched.entries, searched.outlooks, strict=True)
    larger = [(each.expected_s * _FAR_LARGER**its.power, each) for each, its in pairs if each.expected_s]
    least_s, best = min(larger, key=lambda pair: pair[0])
    if (gain := entry.expected_s * _FAR_LARGER**outlook.power / least_s) < _WORTH_NAMING:
        return said
    return (
        f"{said} On {_FAR_LARGER} times the unknowns, the solver below should be about {gain:.1f} times "
        f"as fast. To choose for such a run, give --for-unknowns.\n\n{_pasted(best.choice.options, solver)}"
    )

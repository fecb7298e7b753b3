"""The chosen solver in the forms that people use: a study file, PETSc options and a Firedrake dictionary."""

import shlex
import textwrap
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from harness.store.search_summary import Tuning
from harness.studies.cases import Case
from harness.studies.study import Study, catalogue

PETSC_FORM, FIREDRAKE_FORM = "As PETSc options", "As Firedrake's solver_parameters"


def study_file(tuning: Tuning, study: Study, cases: Sequence[Case]) -> str:
    """Return a study that races the choice against its rival on the same cases, wherever it is run from."""
    assert tuning.choice
    tables = {"tuned": tuning.choice.table}
    rivals = [tuning.rival.name] if tuning.rival and tuning.choice.tuned else []
    if tuning.choice.direct and tuning.iterative:
        tables["tuned-iterative"] = tuning.iterative.table
    named = {*rivals, *(table.get(key) for table in tables.values() for key in ("base", "p"))}
    own = {
        name: spec.model_dump(exclude={"built_in", "content", "shows"}, exclude_defaults=True)
        for name, spec in study.solvers.items()
        if name in named and catalogue().solvers.get(name) != spec
    }
    case, problem = cases[0], study.problems.get(cases[0].problem, cases[0].problem_spec)
    sweep: dict[str, Any] = {"problem": case.problem, "solver": [*tables, *rivals], "ranks": case.ranks}
    sweep |= {
        key: list(dict.fromkeys(getattr(each, key) for each in cases))
        for key in ("mesh", "nu", "delta")
        if problem.takes(key)
    }
    sweep |= case.test._asdict()
    if parameters := case.problem_spec.parameters:
        sweep["param"] = {
            name: list(dict.fromkeys(each.problem_spec.parameters[name] for each in cases))
            for name in parameters
        }
    problems = (
        {}
        if catalogue().problems.get(case.problem) == problem
        else {"problems": {case.problem: problem.as_table()}}
    )
    return tomli_w.dumps(
        {"description": tuning.verdict(), **problems, "solvers": own | tables, "sweep": [sweep]}
    )


def is_study_file(path: Path) -> bool:
    """Say whether the file is one that `study_file` wrote, and has no comment or layout of the user's."""
    with suppress(ValueError, LookupError, TypeError):
        text = path.read_text()
        table = tomllib.loads(text)
        return "tuned" in table["solvers"] and "description" in table and tomli_w.dumps(table) == text
    return False


def is_same_choice(path: Path, text: str) -> bool:
    old, new = (tomllib.loads(each) | {"description": ""} for each in (path.read_text(), text))
    return old == new


def forms_of(options: Mapping[str, str]) -> dict[str, str]:
    """Return the options as they are pasted, by the name of each form."""
    flags = (
        word for name, value in options.items() if name != "mat_type" for word in (f"-{name}", value) if word
    )
    entries = (f"    {name!r}: {value!r}," for name, value in ({"mat_type": "aij"} | dict(options)).items())
    return {
        PETSC_FORM: shlex.join(flags),
        FIREDRAKE_FORM: "\n".join(["{", *entries, "}"]),
    }


def conditions(options: Mapping[str, str], notes: Sequence[str]) -> list[str]:
    """Return what else a program needs in order to use the options."""
    needs_us = "The options name a Python class, so the program needs petsc4py and normalbench."
    return [*notes, needs_us] if "python" in options.values() else list(notes)


def for_your_own_code(
    options: Mapping[str, str], notes: Sequence[str], forms: Mapping[str, str] | None = None
) -> str:
    """Return the options of a solver that ran in the finals, where they were checked."""
    forms = forms or (forms_of(options) if options else {})
    blocks = [f"{label}:\n{textwrap.indent(text, '  ')}" for label, text in forms.items()]
    return "\n\n".join(filter(None, [*blocks, " ".join(conditions(options, notes))]))

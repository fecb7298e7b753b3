"""The chosen solver in the forms that people use: a study file, PETSc options and a Firedrake dictionary."""

import shlex
from collections.abc import Sequence
from typing import Any

import tomli_w

from harness.store.search_summary import Tuning
from harness.studies.cases import Case
from harness.studies.problem_specs import MatrixProblem, ProblemSpec
from harness.studies.solver_parameters import parameters_of
from harness.studies.study import Study, catalogue
from harness.tuning.search import with_solver


def _problem_table(spec: ProblemSpec) -> dict[str, Any]:
    if spec.kind == "python":
        return {"python": f"{spec.file}:{spec.function}"}
    if spec.kind == "matrix":
        return spec.model_dump(include={*MatrixProblem.FILES, "drop_fixed_rows"}, exclude_defaults=True)
    return (
        spec.model_dump(mode="json", exclude_none=True) if spec.kind != "differences" else {"kind": spec.kind}
    )


def study_file(tuning: Tuning, study: Study, cases: Sequence[Case]) -> str:
    """Return a study that races the choice against its rival on the same cases, wherever it is run from."""
    assert tuning.choice
    tables = {"tuned": tuning.choice.table}
    rivals = [tuning.rival.name] if tuning.rival and tuning.choice.tuned else []
    if tuning.choice.direct and tuning.iterative:
        tables["tuned-iterative"] = tuning.iterative.table
    named = {*rivals, *(table.get(key) for table in tables.values() for key in ("base", "p"))}
    own = {
        name: spec.model_dump(exclude={"built_in", "content"}, exclude_defaults=True)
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
        else {"problems": {case.problem: _problem_table(problem)}}
    )
    return tomli_w.dumps(
        {"description": tuning.verdict(), **problems, "solvers": own | tables, "sweep": [sweep]}
    )


def for_your_own_code(table: dict[str, Any], study: Study, case: Case) -> str:
    spec = with_solver(case, "tuned", table, study).solver_spec
    if spec.python:
        return f"It is your own class {spec.python}, so it has no PETSc options."
    tolerances = {"rtol": case.rtol} | case.test.tolerances()
    options = parameters_of(spec) | {f"ksp_{name}": f"{value:g}" for name, value in tolerances.items()}
    if options.get("ksp_type", "gmres") in ("gmres", "lgmres", "bcgs"):
        options.setdefault("ksp_norm_type", "unpreconditioned")
    lines = [
        "As PETSc options:",
        "  " + shlex.join(word for name, value in options.items() for word in (f"-{name}", value) if word),
    ]
    lines += [
        "",
        "As Firedrake's solver_parameters:",
        "  {",
        *(f"      {name!r}: {value!r}," for name, value in ({"mat_type": "aij"} | options).items()),
        "  }",
    ]
    if spec.nearby:
        where = "as Jp" if spec.method == "ksp" else "in appctx, as `nearby`"
        lines += [
            "",
            f"Its preconditioner is built from the problem's nearby form. Give that to `solve` {where}.",
        ]
    return "\n".join(lines)

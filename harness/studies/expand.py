"""From a study's grids to its list of cases."""

import glob
import itertools
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from harness.base import machine
from harness.base.errors import InputError, choose, suggestion
from harness.base.files import fingerprint
from harness.formats.recording import recording_in
from harness.studies import sizes
from harness.studies.cases import CASE_TYPES, Case, SpectrumCase
from harness.studies.default_solvers import with_candidates
from harness.studies.definitions import (
    define_solver,
    locate,
    matrix_problem,
    names_python_file,
    python_problem,
    systems_in,
)
from harness.studies.given_solvers import CURRENT, current_solver
from harness.studies.grids import Grid, SpectraGrid, SweepGrid
from harness.studies.petsc_options import needing_forms, needing_levels, of_a_part
from harness.studies.problem_specs import AUTO, MADE_UP, MatrixProblem, ProblemSpec
from harness.studies.recorded_problems import each_system, recorded_problems
from harness.studies.solver_arguments import Arguments, with_each_argument
from harness.studies.solver_specs import DENSE_FACTORS, MAX_DENSE_UNKNOWNS, SolverSpec
from harness.studies.study import Study, located
from harness.studies.values import number
from harness.studies.weak_scaling import grown_mesh

MAX_CASES = 100_000


def _matrices(path: Path, extras: Mapping[str, object], notices: list[str]) -> dict[str, ProblemSpec]:
    if not path.is_dir():
        spec = matrix_problem({"matrix": str(path), **extras}, Path())
        if spec.rhs and "rhs" not in extras:
            notices.append(f"b is read from {Path(spec.rhs).name}, which lies beside {path.name}")
        return {path.name: spec}
    if recording := recording_in(path):
        if extras:
            raise InputError(
                f"{path} is a recording, which has its own vectors and block size. Leave those flags out."
            )
        return dict(recorded_problems(recording, notices))
    found: dict[str, ProblemSpec] = {}
    systems = list(systems_in(path, notices))
    if len(systems) > 1 and any(extras.get(role) not in (None, *MADE_UP) for role in MatrixProblem.FILES):
        raise InputError(
            f"{path} holds several matrices, so one file cannot go with them all. Name one matrix."
        )
    for files in systems:
        try:
            found[str(Path(files["matrix"]).relative_to(path))] = matrix_problem({**files, **extras}, Path())
        except InputError as error:
            if len(systems) == 1:
                raise
            notices.append(f"left out {error}")
    return found


def find_problems(
    study: Study, name: str, extras: Mapping[str, object], notices: list[str]
) -> dict[str, ProblemSpec]:
    """Resolve a problem's name, `file.py:function`, a matrix file with its `extras`, or a folder."""
    if name.strip().casefold() not in {known.casefold() for known in study.problems}:
        if names_python_file(name):
            spec = python_problem(name, study.folder)
            return {f"{Path(spec.file).name}:{spec.function}": spec}
        path = locate(name, study.folder)
        first_parts = f"{glob.escape(path.name)}.00000*"  # hypre's files are named by their stem.
        if name.strip() and (
            path.exists() or path.suffix or "/" in name or any(path.parent.glob(first_parts))
        ):
            return _matrices(path, extras, notices)
    name = choose("problem", name, study.problems)
    return {name: study.problems[name]}


def find_solver(
    what: str, name: str, known: Mapping[str, SolverSpec], folder: Path
) -> tuple[str, SolverSpec]:
    """Resolve a solver's name, or `file.py:Class`. Return its name in the records, and its spec."""
    if names_python_file(name) and name not in known:
        spec = define_solver({"python": name}, known, folder)
        return Path(spec.python).name, spec
    name = choose(what, name, known)
    return name, known[name]


def check_has_kappa(name: str, spec: SolverSpec) -> None:
    """Refuse a T or G whose options show that it is no fixed linear map.

    Other solvers are measured instead.
    """
    if spec.is_normal and (reason := spec.why_varying()):
        raise InputError(f"{name} has no κ_T: {reason}")


class _Entrant(NamedTuple):
    """A solver of a grid, with the fields that it gives to its cases."""

    name: str
    spec: SolverSpec
    picked: bool
    definition: str
    arguments: Arguments


def _solvers(study: Study, grid: Grid, problem: ProblemSpec) -> list[_Entrant]:
    if isinstance(grid, SweepGrid):
        what, known = "solver", study.solvers
    else:
        what, known = "preconditioner", study.solvers | study.preconditioners
    names = grid.axis(what, problem)
    if current := current_solver(problem):
        known = {CURRENT: current} | known
        names = (CURRENT, *names) if what == "solver" and what not in grid.model_fields_set else names
    has_field = AUTO not in map(str.casefold, known)  # A study's own name wins.
    with located(what if study.file else None):
        chosen = [
            (*find_solver(what, name, known, study.folder), picked)
            for name, picked in (with_candidates(names) if has_field else dict.fromkeys(names, False)).items()
        ]
    solvers = []
    for name, spec, picked in chosen:
        with located(name):
            solvers += [
                _Entrant(
                    name, own.with_riesz(riesz), picked, "" if spec is current else spec.solver_id(), values
                )
                for own, values in with_each_argument(spec, {} if picked else grid.argument)
                for riesz in grid.riesz or [None]
            ]
    for each in solvers if isinstance(grid, SpectraGrid) else ():
        check_has_kappa(each.name, each.spec)
    return solvers


def _rank_counts(grid: Grid, groups: int) -> list[int]:
    """Return the ranks that each case gets, when a job's ranks are split into `groups`."""
    cores = machine.most_ranks() if 0 in grid.ranks else 0
    doubling = [groups * 2**power for power in range((cores // groups).bit_length())]
    up_to_all = list(dict.fromkeys([*doubling, max(cores // groups, 1) * groups]))
    counts = [count for ranks in grid.ranks for count in ([ranks] if ranks else up_to_all)]
    if uneven := [count for count in counts if count % groups]:
        raise InputError(
            f"{uneven[0]} ranks cannot be split into {groups} equal groups. Change --ranks or --groups."
        )
    return [count // groups for count in counts]


def check_firedrake_option(
    case: Case, option: str, prefix: str = "", *, forms: bool, fields: bool, mesh_levels: bool
) -> None:
    """Refuse a solver with an `option` that needs Firedrake, unless the problem has all that it takes.

    With a `prefix`, it is an option of T or P.
    """
    options = of_a_part(prefix, case.solver_spec.options)
    if not (forms or (option == "pc_type fieldsplit" and fields)):
        raise InputError(
            f"{case.solver} has {prefix}{option}, which needs a Firedrake problem, and {case.problem} is a "
            "bare matrix"
        )
    if options.get("pc_type") == "fieldsplit" and not fields:
        raise InputError(
            f"{case.solver} has {prefix}pc_type fieldsplit, and {case.problem} has only one field"
        )
    if (coarsening := needing_levels(options)) and not mesh_levels:
        raise InputError(
            f"{case.solver} has {prefix}{coarsening}, which needs a MeshHierarchy, and the mesh of "
            f"{case.problem} is not a refined level of one. Build one in Python, or use fgmres-mg, which "
            "finds its own levels."
        )


def _how_to_supply(name: str, spec: SolverSpec, provided: set[str]) -> str:
    if name not in spec.forms():
        return f"Give it in `forms`. {suggestion(name, provided - {'matrix'})}".strip()
    if spec.inf_sup:
        return "Give the inner product of the trial space as the surrogate."
    return "Supply it, or use cgnr-factored, which needs none. For least squares, use cgnr-gram."


def check_against_problem(case: Case, provided: set[str] | None, unknowns: int | None) -> None:
    """Refuse a solver that the problem cannot serve. None stands for what is not known yet."""
    if provided is not None and (missing := set(case.solver_spec.needs()) - provided):
        raise InputError(
            f"{case.solver} needs the {min(missing)} matrix, which {case.problem} does not have. "
            + _how_to_supply(min(missing), case.solver_spec, provided)
        )
    spec, solver = case.problem_spec, case.solver_spec
    if shared := set(case.arguments) & {*spec.parameters, "nu", "mesh"}:
        raise InputError(
            f"{min(shared)} is both an argument of {case.solver} and a parameter of {case.problem}. "
            "Rename the argument."
        )
    inner = "inner_" if solver.g == "nested" else ""
    if (solver.equations or solver.g in ("gram", "nested")) and (
        option := needing_forms(of_a_part(inner, solver.options))
    ):
        raise InputError(f"{case.solver}: {inner}{option} needs a form, and what it would invert has none")
    options = {prefix: needing_forms(of_a_part(prefix, solver.options)) for prefix in solver.parts()}
    for prefix, option in (options or {"": solver.firedrake_option()}).items():
        if not option:
            continue
        # What a problem may turn out to have is left to `SolverFactory.check`.
        check_firedrake_option(
            case,
            option,
            prefix,
            forms=spec.MAY_HAVE_FORMS,
            fields=spec.has_fields(),
            mesh_levels=spec.MAY_HAVE_MESH_LEVELS,
        )
    is_full = isinstance(case, SpectrumCase) and case.full
    if (is_full or case.solver_spec.g in DENSE_FACTORS) and (unknowns or 0) > MAX_DENSE_UNKNOWNS:
        what = "the whole spectrum" if is_full else case.solver
        raise InputError(
            f"{case.label()}: {what} is dense, so its limit is {MAX_DENSE_UNKNOWNS} unknowns, not {unknowns}"
        )


def _with_each_value(spec: ProblemSpec, grid: Grid) -> list[ProblemSpec]:
    if (recorded := spec.recording()) and isinstance(grid, SpectraGrid):
        with located("param"):
            return list(each_system(recorded, list(map(number, grid.param.get("step", ()))) or None))
    own = {name: values for name, values in grid.param.items() if spec.has_parameter(name)}
    with located("param"):
        return [
            spec.with_parameters(dict(zip(own, values, strict=True))) if own else spec
            for values in itertools.product(*own.values())
        ]


def _cases(study: Study, grid: Grid, groups: int, notices: list[str]) -> Iterator[Case]:
    with located("problem" if study.file else None):
        problems = [item for name in grid.problem for item in find_problems(study, name, {}, notices).items()]
    variations = ((name, own, each) for name, own in problems for each in _with_each_value(own, grid))
    for problem, whole, spec in variations:
        solvers, settings = _solvers(study, grid, whole), grid.settings(spec)
        meshes, nus = (grid.axis(name, spec) if spec.takes(name) else [None] for name in ("mesh", "nu"))
        deltas = grid.axis("delta", spec)
        variants = itertools.product(deltas, grid.streamline) if spec.takes("delta") else [("none", True)]
        axes = itertools.product(_rank_counts(grid, groups), meshes, variants, nus, solvers)
        for ranks, mesh, (delta, streamline), nu, solver in axes:
            weak = mesh if isinstance(grid, SweepGrid) and grid.weak else None
            yield CASE_TYPES[grid.KIND](
                problem=problem,
                problem_spec=spec,
                solver=solver.name,
                solver_spec=solver.spec.fitted(spec.provides(), ranks),
                mesh=grown_mesh(spec, weak, ranks) if weak else mesh,
                nu=nu,
                ranks=ranks,
                delta=delta,
                streamline=streamline,
                picked=solver.picked,
                definition=solver.definition,
                arguments=solver.arguments,
                **settings | ({"weak_mesh": weak} if weak else {}),
            )


def expand(
    study: Study, max_mesh: int | None = None, groups: int = 1, notices: list[str] | None = None
) -> list[Case]:
    """Return the study's distinct cases, checked. What its user should be told is added to `notices`."""
    count = sum(
        math.prod(
            len(axis)
            for axis in (*dict(grid).values(), *grid.param.values(), *grid.argument.values())
            if isinstance(axis, tuple)
        )
        for grid in study.grids
    )
    if count > MAX_CASES:
        with located(study.file):
            raise InputError(
                f"the study has {count:,} cases, and the limit is {MAX_CASES:,}. Split it into several."
            )
    cases: dict[str, Case] = {}
    known, arguments = set[str](), set[str]()
    for grid in study.grids:
        with located(study.file):
            for case in _cases(study, grid, groups, [] if notices is None else notices):
                known |= set(case.problem_spec.parameters)
                arguments |= set(case.arguments)
                if max_mesh and (case.mesh or 0) > max_mesh and case.problem_spec.HAS_CELLS:
                    continue
                if not case.picked:
                    check_against_problem(case, case.problem_spec.provides(), sizes.unknowns(case))
                cases.setdefault(fingerprint(case.identity()), case)
    if unknown := {name for grid in study.grids for name in grid.param} - known:
        hint = suggestion(min(unknown), known) if known else "These problems have none."
        raise InputError(f"no problem here has the parameter {min(unknown)!r}. {hint}")
    if unknown := {name for grid in study.grids for name in grid.argument} - arguments:
        hint = suggestion(min(unknown), arguments) if arguments else "These solvers have none."
        raise InputError(f"no solver here has the argument {min(unknown)!r}. {hint}")
    named = {(case.race_id(), case.solver) for case in cases.values() if not case.picked}
    return [case for case in cases.values() if not (case.picked and (case.race_id(), case.solver) in named)]

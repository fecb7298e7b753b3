"""The commit of the user's own repository, which records name beside ours."""

from pathlib import Path

from harness.base import git
from harness.launching.plan import Job
from harness.store.provenance import OUR_ROOT
from harness.studies.cases import Case
from harness.studies.solver_code import SolverCode, runs_user_code


def _files(case: Case, study: Path | None) -> tuple[Path, ...]:
    """Return the user's files of a case. The first that lies in a repository decides which that is."""
    code = sorted(SolverCode(case).files()) if runs_user_code(case.solver_spec) else []
    problem = [Path(file)] if (file := getattr(case.problem_spec, "file", None)) else []
    return (*code, *problem, *([study] if study else []))


def _state(files: tuple[Path, ...]) -> git.State | None:
    roots = map(git.root_of, dict.fromkeys([*(path.parent for path in files), Path()]))
    root = next((root for root in roots if root and root != OUR_ROOT), None)
    return git.state_of(root, files) if root else None


def user_states(job: Job) -> list[git.State | None]:
    """Return the state for each case. Without files in a repository, it is that of the working directory."""
    kinds = [(case.problem, case.solver) for case in job.cases]
    files = {kind: _files(case, job.study) for kind, case in dict(zip(kinds, job.cases, strict=True)).items()}
    states = {own: _state(own) for own in set(files.values())}
    return [states[files[kind]] for kind in kinds]

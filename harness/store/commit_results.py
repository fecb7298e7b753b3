"""The records of each commit that asv has measured. They lie beside asv's own results.

asv takes every `.json` file in its results folder for one of its own, so a commit's records on a machine are
in one compressed file, MACHINE/COMMIT.records.gz.
"""

import gzip
import json
import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel, Field, ValidationError

from harness.base import git
from harness.base.errors import InputError, first_problem
from harness.base.files import write_atomically
from harness.base.wording import notice
from harness.store.folder import parse_record
from harness.store.last_study import LastStudy
from harness.store.provenance import TrackedCommit
from harness.store.records import Record, Solve
from harness.studies.cases import KINDS

FORMAT = 1
_SUFFIX = ".records.gz"


class TrackedCase(BaseModel):
    """A case of the benchmarks of one `kind`, which asv knows by its `parameters`.

    The samples of its `record` come from several `launches`, with so many from each. `reasons` says, for each
    benchmark that has no value, why that is.
    """

    kind: str
    parameters: tuple[str | int | float, ...]
    record: dict[str, Any] | None = None
    launches: list[int] = Field(default_factory=list)
    reasons: dict[str, str] = Field(default_factory=dict)

    def add_launch(self, record: Record, most_launches: int) -> None:
        """Add the samples to those of the same measurement, of which only the latest launches are kept."""
        earlier = parse_record(self.record) if self.record else None
        if not (record.solve and earlier and earlier.solve and _is_repeated(earlier, record)):
            self.record = record.model_dump(mode="json")
            self.launches = [len(record.solve.solve_s)] if record.solve else []
            return
        self.launches = [*self.launches, len(record.solve.solve_s)][-most_launches:]
        samples = {
            name: [*getattr(earlier.solve, name), *getattr(record.solve, name)][-sum(self.launches) :]
            for name in Solve.SAMPLES
        }
        merged = record.model_copy(update={"solve": record.solve.model_copy(update=samples)})
        self.record = merged.model_dump(mode="json")


def _is_repeated(earlier: Record, later: Record) -> bool:
    def identity(record: Record) -> tuple[object, ...]:
        return record.key, record.problem_id(), record.solver_id()

    return earlier.status == later.status == "converged" and identity(earlier) == identity(later)


class Build(BaseModel):
    """A copy of the commit lay in `tree`, and was built for the `study` by a `command` in its `folder`."""

    tree: str
    study: str | None
    command: str | None
    folder: str


class CommitResults(BaseModel):
    """What was measured at a commit on one machine. It has a `build` if the cases' files came from a copy."""

    format: int = FORMAT
    cases: list[TrackedCase] = Field(default_factory=list)
    study: LastStudy | None = None
    build: Build | None = None

    def case(self, kind: str, parameters: Sequence[str | int | float]) -> TrackedCase:
        """Return the case, which is added if it is new."""
        for each in self.cases:
            if (each.kind, each.parameters) == (kind, tuple(parameters)):
                return each
        self.cases.append(TrackedCase(kind=kind, parameters=tuple(parameters)))
        return self.cases[-1]

    def write(self, path: Path) -> None:
        write_atomically(path, gzip.compress(self.model_dump_json().encode(), 6, mtime=0))


def path_of(results: Path, machine: str, commit: str) -> Path:
    return results / machine / f"{commit}{_SUFFIX}"


def read_commit(path: Path) -> CommitResults:
    """A file that is not there has no cases."""
    try:
        document = json.loads(gzip.decompress(path.read_bytes()))
        if document["format"] > FORMAT:
            raise InputError(f"{path} has the format {document['format']}, which needs a newer normalbench")
        return CommitResults.model_validate(document)
    except FileNotFoundError:
        return CommitResults()
    except ValidationError as error:
        cause = first_problem(error)
    except (OSError, EOFError, zlib.error, json.JSONDecodeError, KeyError, TypeError) as error:
        cause = str(error)
    notice(f"skipped the damaged records {path}: {cause}")
    return CommitResults()


def asv_folder(folder: Path) -> Path | None:
    """Return asv's results folder, if this is one or holds one, as .asv does."""
    if any((folder / kind).is_dir() for kind in KINDS):
        return None
    return next((each for each in (folder, folder / "results") if (each / "benchmarks.json").is_file()), None)


def ancestry(folder: Path, commits: Collection[str]) -> tuple[list[str], dict[str, str]]:
    """Return the commits and their ancestors with parents first, and the commits' subjects.

    Both are empty unless the folder's repository, or the current one, has all the commits.
    """
    for place in (folder, Path()) if commits and all(map(str.isalnum, commits)) else ():
        given = "".join(f"{commit}\n" for commit in commits)
        order = (
            git.ask(place, "rev-list", "--date-order", "--reverse", "--stdin", given=given) or ""
        ).split()
        if set(commits) <= set(order):
            return order, git.subjects(place, commits)
    return [], {}


class Commit(NamedTuple):
    """A measured commit, with a file for each machine."""

    hash: str
    subject: str
    files: list[Path]

    def label(self) -> str:
        return f"commit {self.hash[:7]}" + (f" (“{self.subject}”)" if self.subject else "")

    def results(self) -> list[CommitResults]:
        return list(map(read_commit, self.files))

    def records(self) -> Iterator[Record]:
        for path in self.files:
            for case in read_commit(path).cases:
                try:
                    yield from [parse_record(case.record)] if case.record else ()
                except ValueError as error:
                    notice(f"skipped a damaged record in {path}: {str(error).splitlines()[0]}")


def _author_date(asv_results: Mapping[str, Path], commit: str) -> int:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return int(json.loads(asv_results[commit].read_bytes())["date"])
    return 0


def measured_commits(results: Path) -> list[Commit]:
    """Return the commits, oldest first. One whose results `asv rm` has removed is left out."""
    files: dict[str, list[Path]] = {}
    asv_results: dict[str, Path] = {}
    # asv's names begin with at most eight letters of the commit's hash or tag, and then a hyphen.
    by_prefix = {
        (path.parent, path.name[:length]): path
        for path in results.glob("*/*-*.json")
        for length, letter in enumerate(path.name[:9])
        if letter == "-"
    }
    for path in sorted(results.glob(f"*/[!.]*{_SUFFIX}")):
        commit = path.name.removesuffix(_SUFFIX)
        if asv_result := by_prefix.get((path.parent, commit[:8])):
            files.setdefault(commit, []).append(path)
            asv_results[commit] = asv_result
    order, subjects = ancestry(results, files)
    order = order or sorted(files, key=lambda commit: _author_date(asv_results, commit))
    return [Commit(commit, subjects.get(commit, ""), files[commit]) for commit in order if commit in files]


def newest_commit(results: Path) -> Commit | None:
    """Return the newest that has any record. One that could not be built has none."""
    commits = reversed(measured_commits(results))
    return next((commit for commit in commits if next(commit.records(), None)), None)


def records_of_all_commits(results: Path) -> Iterator[Record]:
    """Each is marked with its commit, so that it is ranked and joined only with those of the same one."""
    for place, commit in enumerate(measured_commits(results)):
        mark = {"tracked": TrackedCommit(place, commit.hash)}
        for record in commit.records():
            yield record.model_copy(update={"provenance": record.provenance.model_copy(update=mark)})

"""The files that asv's records were made from. They are the commit's, and not those of the working tree."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel

from harness.base import git
from harness.base.errors import InputError
from harness.store.commit_results import asv_folder, newest_commit
from harness.store.last_study import LastStudy
from harness.store.records import Record
from normalbench.bundles.archive import rewritten
from normalbench.commits import isolation
from normalbench.commits.building import SUITE, TOP_LEVEL_SUITE, built, working_folder
from normalbench.commits.checkout import BuildError
from normalbench.commits.requests import Target

Model = TypeVar("Model", bound=BaseModel)


def _repository_with(commit: str, results: Path) -> Path:
    for root in filter(None, map(git.root_of, (results, Path()))):
        if git.ask(root, "rev-parse", "--verify", "--end-of-options", f"{commit}^{{commit}}"):
            return root
    raise InputError(
        f"a bundle needs the files of commit {commit[:7]}. Run this command in the repository that has it."
    )


def _check_is_the_users(command: str | None, root: Path) -> None:
    """Results may come from someone else, so a command in them is run only if the suite has it too."""
    files = (root / folder / "study.py" for folder in (SUITE, TOP_LEVEL_SUITE))
    if command and not any(f"build={command!r}," in path.read_text() for path in files if path.is_file()):
        raise InputError(
            f"the commit was built by `{command}`, which this repository's suite does not use. Run asv on it "
            "again."
        )


@contextmanager
def files_at_hand(
    folder: Path, records: Sequence[Record], study: LastStudy | None
) -> Iterator[tuple[Sequence[Record], LastStudy | None]]:
    """Yield the records and their study. For asv's results, their paths lead into a copy of the commit."""
    results = asv_folder(folder)
    commit = newest_commit(results) if results else None
    if not (commit and study and (builds := [each.build for each in commit.results() if each.build])):
        yield records, study
        return
    first, root = builds[0], _repository_with(commit.hash, folder)
    _check_is_the_users(first.command, root)
    target = Target(study=first.study, build=first.command, folder=first.folder)
    try:
        checkout = built(root, commit.hash, target)
    except BuildError as error:
        raise InputError(f"at the commit {commit.hash[:7]}, {error}") from None

    def in_the_new_copy(text: str) -> str:
        old = next((each.tree for each in builds if text.startswith(each.tree)), None)
        return f"{checkout.tree}{text.removeprefix(old)}" if old else text

    def moved(model: Model) -> Model:
        return model.model_validate(rewritten(model.model_dump(mode="json"), in_the_new_copy))

    search_path = list(sys.path)
    sys.path[:0] = map(str, isolation.python_path(checkout, working_folder(root, target)))
    try:
        yield list(map(moved, records)), moved(study)
    finally:
        sys.path[:] = search_path

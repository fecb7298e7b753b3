"""Telling the last of a study's shards, so that it can build the report."""

from collections.abc import Sequence
from pathlib import Path

from harness.files import fingerprint, write_atomically
from harness.studies.cases import Case


class Shards:
    """Part `part` of `parts` of the study that has these `cases`. Each part leaves a mark when it ends."""

    def __init__(self, out: Path, cases: Sequence[Case], part: int, parts: int) -> None:
        stem = f"{fingerprint([case.identity() for case in cases])}-of-{parts}"
        self._folder, self._parts = out / "running" / f"shards-{stem}", parts
        self._own = self._folder / str(part)

    def begin(self) -> None:
        self._own.unlink(missing_ok=True)

    def end(self) -> int:
        """Return the number of shards that have yet to end."""
        write_atomically(self._own, b"")
        return self._parts - len(list(self._folder.glob("[0-9]*")))

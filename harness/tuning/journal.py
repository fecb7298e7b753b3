"""Every trial of a search, a line each, so that it resumes after a kill."""

from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from harness.tuning.messages import Result


class Entry(BaseModel):
    """`table` defines the solver. A start has no `chosen` labels. `spent_s` is the trial's whole cost."""

    family: str
    table: dict[str, Any]
    chosen: dict[str, str] | None
    result: Result
    spent_s: float


class Journal:
    def __init__(self, path: Path) -> None:
        self._path, self.entries = path, list[Entry]()
        path.parent.mkdir(exist_ok=True)
        for line in path.read_bytes().splitlines() if path.exists() else ():
            try:
                self.entries.append(Entry.model_validate_json(line))
            except ValidationError:  # A kill can leave half a line.
                continue

    def add(self, entry: Entry) -> None:
        with self._path.open("ab") as file:
            file.write(f"\n{entry.model_dump_json()}".encode())
        self.entries.append(entry)

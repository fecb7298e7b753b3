"""Reading and writing a results folder."""

import functools
import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from harness.base.errors import InputError, RunError
from harness.base.files import write_atomically
from harness.base.wording import notice
from harness.store.migrations import FOLDERS, migrated
from harness.store.provenance import Provenance
from harness.store.records import FORMAT, Record
from harness.studies.cases import KINDS, Kind
from harness.studies.problem_specs import ProblemSpec
from harness.studies.solver_specs import SolverSpec
from harness.studies.values import first_fault

_PROBLEM: TypeAdapter[ProblemSpec] = TypeAdapter(ProblemSpec)
_SHARED: dict[str, Callable[[str], object]] = {
    "problem_spec": _PROBLEM.validate_json,
    "solver_spec": SolverSpec.model_validate_json,
    "provenance": Provenance.model_validate_json,
}


@functools.lru_cache(maxsize=4096)
def _shared(name: str, text: str) -> object:
    return _SHARED[name](text)


def _with_shared_parts(document: dict[str, Any]) -> dict[str, Any]:
    """Check only once the frozen parts that many records repeat. A faulty one is left to be reported."""
    found = dict(document)
    for name in _SHARED.keys() & found.keys():
        with suppress(ValidationError):
            found[name] = _shared(name, json.dumps(found[name]))
    if isinstance(found.get("case"), dict):
        found["case"] = _with_shared_parts(found["case"])
    return found


def parse_record(document: Any) -> Record:
    """Return the record that a JSON document of any format holds. Raise ValueError if it holds none."""
    version = document.get("format") if isinstance(document, dict) else None
    if not isinstance(version, int):
        raise ValueError("it has no format version")
    if version > FORMAT:
        raise ValueError(f"its format {version} needs a newer normalbench")
    return Record.model_validate(migrated(_with_shared_parts(document)))


class Store:
    """A results folder. Any number of processes may write to it at once.

    If it is `durable`, a record is on the disk before the run goes on.
    """

    def __init__(self, root: Path, durable: bool = True) -> None:
        self.root = root
        self._durable = durable

    def path(self, kind: Kind, key: str) -> Path:
        return self.root / kind / f"{key}.json"

    def attachment(self, key: str, suffix: str) -> Path:
        """Return the place of a case's event log (`.log`), picture (`.npz`) or solution (`.pvd`)."""
        return self.root / ("logs" if suffix == ".log" else "solutions") / f"{key}{suffix}"

    def _note(self, key: str) -> Path:
        return self.root / "running" / f"{key}.json"

    def _read(self, path: Path) -> Record | None:
        try:
            return parse_record(json.loads(path.read_bytes()))
        except FileNotFoundError:
            return None
        except ValidationError as error:
            cause = ": ".join(filter(None, first_fault(error)))
        except (OSError, ValueError, RecursionError) as error:
            cause = str(error)
        notice(f"skipped the damaged record {path}: {cause}")
        return None

    def _write(self, path: Path, text: str, durable: bool = True) -> None:
        try:
            write_atomically(path, text.encode(), durable and self._durable)
        except RunError as error:
            raise RunError(f"{error}. Finished cases are safe.") from None

    def get(self, kind: Kind, key: str) -> Record | None:
        return self._read(self.path(kind, key))

    def put(self, record: Record) -> None:
        self._write(self.path(record.case.kind, record.key), record.model_dump_json(indent=1))
        self.forget_start(record.key)

    def note_start(self, record: Record) -> None:
        """Leave word of a running case, for whoever finds its process dead."""
        note = record.failed("error", "").model_dump_json()
        self._write(self._note(record.key), note, durable=False)

    def started(self, key: str) -> Record | None:
        return self._read(self._note(key))

    def forget_start(self, key: str) -> None:
        self._note(key).unlink(missing_ok=True)

    def stamps(self) -> dict[Path, int]:
        """Return when each record was written. Nodes' clocks differ, so only equality has a meaning."""
        paths = (path for kind in KINDS for path in (self.root / kind).glob("[!.]*.json"))
        return {path: path.stat().st_mtime_ns for path in paths if path.is_file()}

    def records(self, kinds: tuple[Kind, ...] = KINDS) -> list[Record]:
        """Return all the readable records, and name the others."""
        if not self.root.is_dir():
            raise InputError(f"{self.root} is not a folder")
        if not any((self.root / name).is_dir() for name in (*KINDS, "running")):
            raise InputError(
                f"{self.root} holds no results. Name the --out folder of a sweep, spectra or study."
            )
        folders = (self.root / name for kind in kinds for name in FOLDERS[kind])
        paths = [path for folder in folders for path in sorted(folder.glob("[!.]*.json"), key=str)]
        found: dict[str, Record] = {}
        # A copy, such as `KEY (1).json`, has a longer name than the record itself.
        read = ((path, self._read(path)) for path in sorted(paths, key=lambda path: len(path.name)))
        for path, record in ((path, record) for path, record in read if record):
            if (kept := found.setdefault(record.key, record)) is not record and kept != record:
                notice(f"skipped {path}, which is another state of the record {record.key}.")
        return list(found.values())

"""Every trial of a search, in Optuna's journal, so that the search resumes after a kill."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import optuna
from optuna.storages.journal import JournalFileBackend, JournalStorage
from pydantic import BaseModel

from harness.base.errors import InputError, RunError
from harness.base.files import read_bytes, write_atomically
from harness.base.output import Output, set_aside
from harness.store.search_summary import SUMMARY

JOURNAL = SUMMARY.with_name("journal.log")
_BEGINNING = b'{"op_code"'


class Result(BaseModel):
    """The `seconds` of a trial that was `cut` short are where its rate of convergence was leading."""

    outcome: Literal["finished", "cut", "failed", "refused"]
    seconds: float | None = None
    message: str = ""
    unused: list[str] = []


class Trial(BaseModel):
    """`table` defines the solver. A start has no `chosen` labels. `spent_s` is the trial's whole cost."""

    family: str
    table: dict[str, Any]
    chosen: dict[str, str] | None
    result: Result
    spent_s: float


class _Held:
    """A lock that is held already. Optuna's own is a file, which a kill would leave behind."""

    def acquire(self) -> bool:
        return True

    def release(self) -> None:
        pass


@contextmanager
def open_journal(out: Path) -> Iterator[optuna.storages.BaseStorage]:
    """The caller must have the folder `exclusively`."""
    path = Output(out).folder(JOURNAL.parent) / JOURNAL.name
    text = read_bytes(path).removeprefix(codecs.BOM_UTF8) if path.is_file() else b""
    if path.is_dir() or not (text.startswith(_BEGINNING) or _BEGINNING.startswith(text)):
        set_aside(path)
        text = b""
    write_atomically(path, text[: text.rfind(b"\n") + 1])  # A kill can leave half a line.
    lock: Any = _Held()
    try:
        storage = JournalStorage(JournalFileBackend(str(path), lock_obj=lock))
    except (ValueError, LookupError, TypeError, AssertionError):
        raise InputError(f"{path} is damaged. Delete it to begin the search anew.") from None
    try:
        yield storage
    except OSError as error:  # Optuna's own do not name the file.
        raise RunError(f"cannot write {error.filename or path}: {error.strerror}") from None

"""Reading text as editors save it, and writing files so that a crash leaves no half of one."""

import functools
import hashlib
import json
import os
import tempfile
import uuid
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from io import BufferedReader
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from harness.base.errors import InputError, RunError, first_problem

T = TypeVar("T")
R = TypeVar("R")
Model = TypeVar("Model", bound=BaseModel)
# The names of files that are not complete yet begin with this.
DRAFT = ".normalbench-draft-"


def decode(data: bytes, path: Path) -> str:
    """Return a file's text with Unix line ends. A legacy code page is refused, not guessed."""
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 or UTF-16. Save the file as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


@contextmanager
def _opened(path: Path) -> Iterator[BufferedReader]:
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_bytes(path: Path, limit: int = -1) -> bytes:
    """Read a file that the user named, up to `limit` bytes."""
    with _opened(path) as file:
        return file.read(limit)


class _Format(BaseModel, strict=True):
    format: int = 1


def read_model(path: Path, model: type[Model], latest_format: int = 1) -> Model:
    """Read one of our own JSON files, whose formats are numbered from 1."""
    text = decode(read_bytes(path), path)
    try:
        if (found := _Format.model_validate_json(text).format) not in range(1, latest_format + 1):
            raise InputError(
                f"{path} has the format {found}, but this release reads only formats up to {latest_format}"
            )
        return model.model_validate_json(text)
    except ValidationError as error:
        raise InputError(f"{path} is damaged: {first_problem(error)}") from None


def is_valid(path: Path, model: type[BaseModel], latest_format: int = 1) -> bool:
    with suppress(InputError):
        return bool(read_model(path, model, latest_format))
    return False


def fingerprint(value: object) -> str:
    """Return a short hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def once_for_each(function: Callable[[T], R]) -> Callable[[T], R]:
    """Keep a function's result for each frozen model. They hold dictionaries, so `cache` cannot hash them."""
    known: dict[int, R] = {}

    @functools.wraps(function)
    def remembering(model: T) -> R:
        if id(model) not in known:
            known[id(model)] = function(model)
            weakref.finalize(model, known.pop, id(model)).atexit = False
        return known[id(model)]

    return remembering


def file_fingerprint(path: Path) -> str:
    """Return a short hash of a file's content."""
    with _opened(path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def hashes_of(names: Iterable[str], folder: Path) -> dict[str, str]:
    """Return the hashes of the files at these paths from the folder, where they exist."""
    paths = {name: Path(os.path.normpath(folder / name)) for name in names}
    return {name: file_fingerprint(path) for name, path in paths.items() if path.is_file()}


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "normalbench").absolute()


def writable_folder(path: Path) -> Path:
    """Create the folder if need be, and prove that files can be made in it."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write to the folder {path}: {reason}") from None
    return path


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure in the block into an error that names the file."""
    try:
        yield
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror or error}") from None


def draft_of(path: Path) -> Path:
    return path.with_name(f"{DRAFT}{uuid.uuid4().hex}")


def write_atomically(path: Path, data: bytes, durable: bool = True) -> None:
    """Replace `path` in one step. If `durable`, that is once the new content is on the disk."""
    draft = draft_of(path)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                if durable:
                    os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

"""The files that a run of a program has read, from the list of tracer/opened.c."""

import importlib.util
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def opened_files(opened: Path) -> Iterator[str]:
    """Python opens a module's compiled form, and only looks at its source. So both are given."""
    for path in map(os.fsdecode, set(opened.read_bytes().split(b"\0")) - {b""}):
        yield path
        with suppress(ValueError):
            yield importlib.util.source_from_cache(path)

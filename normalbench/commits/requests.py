"""What the asv suite asks for, and what comes of a case that could not be measured."""

import json
import re
import socket
from argparse import ArgumentParser
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic import BaseModel, Field

Parameters = tuple[str | int | float, ...]


class Target(BaseModel):
    """What is tracked: a `study`, or the solvers of a program's `command`.

    The shell command `build` builds a commit, in its `folder`. `changes` replace keys of the study's grids,
    and `parameters` are what names a case besides its solver. `residuals` has the largest relative residual
    of each of the program's solvers, as `track` found it.

    If the repository `is_normalbench`, each commit's own normalbench measures today's study. Otherwise this
    normalbench measures each commit's problems and solvers.
    """

    study: str | None = None
    command: list[str] = Field(default_factory=list)
    build: str | None = None
    folder: str = "."
    changes: dict[str, list[str]] = Field(default_factory=dict)
    parameters: list[str] = ["case"]
    residuals: dict[str, float] = Field(default_factory=dict)
    is_normalbench: bool = False
    launches: int = 1


def usual_machine() -> str:
    """Return the machine that asv files a run under. If it knows only one, it takes that on any host."""
    with suppress(OSError, ValueError):
        text = Path("~/.asv-machine.json").expanduser().read_bytes()
        if len(known := set(json.loads(text)) - {"version"}) == 1:
            return known.pop()
    return socket.gethostname()


class Asv(BaseModel):
    """The asv process: what tells its `run` from any other, its command line, and its working folder."""

    run: str
    words: list[str]
    folder: Path

    def _option(self, *flags: str) -> str | None:
        parser = ArgumentParser(add_help=False)
        parser.add_argument(*flags, dest="value")
        start = next((place for place, word in enumerate(self.words) if Path(word).name == "asv"), None)
        return None if start is None else parser.parse_known_args(self.words[start + 1 :])[0].value

    def machine(self) -> str:
        return self._option("--machine", "-m") or usual_machine()

    def results(self) -> Path:
        """Return its results folder. asv works in the folder of its configuration, which allows comments."""
        name = Path(self._option("--config") or "asv.conf.json").name
        path = next(path for path in (self.folder / name, self.folder / f"{name}c") if path.exists())
        found = re.search(r'^(?!\s*//).*"results_dir"\s*:\s*"(.*?)"', path.read_text(encoding="utf-8"), re.M)
        return self.folder / (found[1] if found else "results")


class Request(BaseModel):
    """Without a `kind`, it asks for the list of cases. Without a `commit`, the working tree is measured."""

    root: Path
    target: Target
    asv: Asv
    kind: Literal["solves", "spectra", "program"] | None = None
    commit: str | None = None
    cases: list[Parameters] = Field(default_factory=list)


class LackingError(Exception):
    """The commit does not have something that a case needs. The message goes on from "because"."""


class NotMeasured(NamedTuple):
    """A case that has `failed`, or that is skipped."""

    reason: str
    failed: bool = True

    @classmethod
    def by(cls, error: Exception) -> "NotMeasured":
        return cls(str(error), not isinstance(error, LackingError))

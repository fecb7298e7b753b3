"""The kinds of job that the ranks are asked to do, in what order, and what it says back."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from harness.studies.cases import AnyCase, Case, parameter_order

_MARK = "@normalbench "
REFERENCE_S = 600.0


class Cutoff(BaseModel):
    """The limits of a trial, whose time is that of one set-up and so many `solves`.

    A trial is stopped once it has taken `limit_s`. It is timed properly only if it takes under `promising_s`.
    With `interrupt`, even its set-up is stopped.
    """

    solves: int
    limit_s: float
    promising_s: float = 0.0
    interrupt: bool = False


class Job(BaseModel):
    """What all kinds have: cases of one rank count, on `groups` times that many ranks.

    With `keep_ranks`, they keep their systems at the end, and are told of the next job on standard input. The
    reference solution of a system may take `reference_s`. `study` is the user's file. Where several stacks
    take turns, `stack` is this one's name, and it may take its system from the folder of an `Assembly`.
    """

    model_config = ConfigDict(defer_build=True)
    # Otherwise its folder is scratch.
    KEEPS_RECORDS: ClassVar[bool] = False

    out: Path
    cases: list[AnyCase]
    command: str = ""
    study: Path | None = None
    timeout: float | None = None
    reference_s: float = REFERENCE_S
    groups: int = 1
    bind: bool = True
    keep_ranks: bool = False
    stack: str = ""
    assembled: Path | None = None

    @classmethod
    def like(cls, other: "Job", **changes: Any) -> Self:
        """Return a job of this kind, with the settings that it shares with the other."""
        shared = (cls.model_fields.keys() & type(other).model_fields.keys()) - {"kind"}
        return cls(**{name: getattr(other, name) for name in shared} | changes)

    @property
    def ranks(self) -> int:
        return self.cases[0].ranks * self.groups


class Plan(Job):
    """Race the solvers of each system until each has enough samples, and find each spectrum.

    Stored results are used again, unless all are measured `afresh`, or the disturbed ones for a `retake`.
    With `check_options`, each solver is also run from the options that its user is handed. A `calibration`,
    given as `module:function`, is timed after each sample.
    """

    KEEPS_RECORDS = True

    kind: Literal["plan"] = "plan"
    afresh: bool = False
    retake: bool = False
    check_options: bool = False
    calibration: str = ""


class Round(Plan):
    """Give each solver one more sample, which has this `number`."""

    kind: Literal["round"] = "round"  # type: ignore[assignment]
    number: int


class Trials(Job):
    """Run each solver once within the `cutoff`, for a search."""

    kind: Literal["trials"] = "trials"
    cutoff: Cutoff


class Inspection(Job):
    """Build each case's system, and find its facts and its reference solution. No solver is run."""

    kind: Literal["inspection"] = "inspection"


class Assembly(Job):
    """Write the cases' one system into `out`, for other stacks."""

    kind: Literal["assembly"] = "assembly"


def read_job(text: bytes) -> Job:
    return _ANY_JOB.validate_json(text)


_ANY_JOB: TypeAdapter[Job] = TypeAdapter(
    Annotated[Plan | Round | Trials | Inspection | Assembly, Field(discriminator="kind")],
    config=ConfigDict(defer_build=True),
)


class Event(NamedTuple):
    """News of the case at `place` in the job. `text` is its key, or why it was refused or stopped.

    Ranks that are kept say that they are `idle` when they have finished a job. A picked solver that does not
    suit its system is `skipped`, and has no record. A case is `paused` if its round is over and it needs more
    samples. What is `said` is for the user.
    """

    what: Literal["started", "measured", "paused", "reused", "refused", "skipped", "said", "stopped", "idle"]
    place: int
    text: str

    def to_line(self) -> str:
        return f"{_MARK}{json.dumps(self)}\n"

    @classmethod
    def from_line(cls, line: str) -> "Event | None":
        _, mark, payload = line.partition(_MARK)
        return cls(*json.loads(payload)) if mark else None


Listener = Callable[[Event], None]


def reuse_order(cases: Sequence[Case]) -> list[Case]:
    """Put cases that share a mesh together, and within them those that share a matrix."""
    problems = {name: place for place, name in enumerate(dict.fromkeys(case.problem for case in cases))}
    return sorted(
        cases,
        key=lambda c: (
            c.ranks,
            c.mesh or 0,
            problems[c.problem],
            parameter_order(c.problem_spec.parameters),
            c.delta,
            c.streamline,
            -(c.nu or 0),
        ),
    )


def batches(cases: Sequence[Case]) -> list[list[int]]:
    """Return the places of the cases that race each other: the solves of one matrix to one tolerance."""
    found: dict[object, list[int]] = {}
    for place, case in enumerate(cases):
        found.setdefault(case.race_id() if case.kind == "solves" else place, []).append(place)
    return list(found.values())

"""What `tune` found, as it is kept in a results folder for the report."""

from pathlib import Path
from typing import Any

from pydantic import BaseModel

from harness.base.output import Output
from harness.store.noise import Interval

SUMMARY = Path("tuning", "summary.json")


class Finalist(BaseModel):
    """`gain` is the best built-in solver's time over this one's. It `beats` them if that is beyond noise.

    If the times were `disturbed`, the gain is a lower bound.
    """

    name: str
    table: dict[str, Any]
    tuned: bool
    direct: bool
    seconds: float
    gain: float | None
    interval: Interval | None
    beats: bool
    disturbed: bool = False


class Effect(BaseModel):
    """The median slower time over the faster, in the `pairs` of trials that differ in one option alone.

    In `failures` more such pairs, one of the two failed.
    """

    factor: float
    pairs: int
    failures: int


class FamilySummary(BaseModel):
    """`outcomes` counts the trials. `best` has the labels of the fastest, or else of the most promising."""

    name: str
    outcomes: dict[str, int]
    spent_s: float
    best_s: float | None
    best: dict[str, str]
    effects: dict[str, Effect]


class Tuning(BaseModel):
    """`unranked` says why the finalists' times could not be compared, if they could not.

    `built_in_trials` counts the trials of built-in solvers. Format 3 does not have it. If the search was for
    a program, `in_program` says what the check there found, and `program_options` are those that it kept.
    `program_forms` has them as they are pasted into that program.
    """

    cases: list[str]
    budget_s: float
    solves: int
    families: list[FamilySummary]
    finalists: list[Finalist]
    unranked: str = ""
    built_in_trials: int | None = None
    in_program: str = ""
    program_options: dict[str, str] = {}
    program_forms: dict[str, str] = {}

    @property
    def rival(self) -> Finalist | None:
        return next((each for each in self.finalists if not each.tuned), None)

    @property
    def choice(self) -> Finalist | None:
        return next((each for each in self.finalists if each.beats), self.rival)

    @property
    def iterative(self) -> Finalist | None:
        return next((each for each in self.finalists if not each.direct), None)

    def write(self, folder: Path) -> None:
        data = self.model_dump_json(indent=1).encode()
        Output(folder).write({str(SUMMARY): data})

    def verdict(self) -> str:
        choice = self.choice
        rival = self.rival
        iterative = self.iterative
        if not choice:
            return "No solver converged in the time given. A larger budget may find one."
        work = f"{choice.seconds:.3g} s" + (
            f" for a set-up and {self.solves} solves" if self.solves > 1 else ""
        )
        if not rival:
            if self.built_in_trials:
                return f"{choice.name} takes {work}. None of the built-in solvers that were tried converged."
            return f"{choice.name} takes {work}. It was not compared with a built-in solver."
        if self.unranked:
            return (
                f"No gain is claimed, because {self.unranked} in the finals, so the choice is the built-in "
                f"{choice.name}. The same command repeats only the finals."
            )
        if choice.tuned:
            least = "at least " if choice.disturbed else ""
            spread = (
                f" (95% interval {choice.interval[0]:.2f} to {choice.interval[1]:.2f})"
                if choice.interval
                else ""
            )
            return (
                f"{choice.name} takes {work}, and is {least}{choice.gain:.2f} times as fast as {rival.name}, "
                f"the best built-in solver{spread}."
            )
        said = f"Nothing that was tried clearly beats the built-in {choice.name}, which takes {work}."
        if any(each.disturbed for each in self.finalists):
            said += " Other programs were using the CPU, so a small gain would not have shown."
        if choice.direct and iterative:
            return f"{said} The best iterative solver is {iterative.name}, with {iterative.seconds:.3g} s."
        return said + (" No iterative solver converged." if choice.direct else "")

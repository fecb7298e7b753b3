"""What the search and its ranks say to each other, a line of JSON at a time."""

from typing import Literal

from pydantic import BaseModel

from harness.studies.cases import Case
from harness.studies.solver_specs import SolverSpec

MARK = "@normalbench-trial "


class Brief(BaseModel):
    """The first line: the systems to build. A trial's time is one set-up and so many `solves` of each."""

    cases: list[Case]
    solves: int = 1
    bind: bool = True


class Ready(BaseModel):
    """`conditions` hashes the machine, the code and the files read. `refusal` is why there is no system."""

    conditions: str = ""
    refusal: str = ""


class Order(BaseModel):
    """Try a solver, and give up once it has taken `limit_s`. If it takes under `again_s`, time it again."""

    spec: SolverSpec
    limit_s: float
    again_s: float


class Result(BaseModel):
    """The `seconds` of a trial that was `cut` short are where its rate of convergence was leading."""

    outcome: Literal["finished", "cut", "failed", "refused"]
    seconds: float | None = None
    message: str = ""
    unused: list[str] = []

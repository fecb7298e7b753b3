"""What a solver can tell of its last solve and of its set-up. A record's `Solve` has all these fields."""

from pydantic import BaseModel, Field

# Rounding keeps a preconditioner this symmetric and linear.
SOUND = 1e-5


class Probe(BaseModel):
    """What a preconditioner does to random vectors. A figure that does not apply is None.

    `failure` is PETSc's reason, and `growth` is ‖AP⁻¹v‖/‖v‖. `nonlinearity` is how far P⁻¹(u + v) is from
    P⁻¹u + P⁻¹v, relative to its size. On the normal equation, the figures are of the `part` T or G.
    """

    part: str = ""
    failure: str = ""
    finite: bool = True
    growth: float | None = None
    asymmetry: float | None = None
    indefinite: bool = False
    nonlinearity: float | None = None

    @property
    def is_sound(self) -> bool:
        return self.finite and not self.indefinite and (self.asymmetry or 0) <= SOUND


class LevelSize(BaseModel):
    """The size of a multigrid level's matrix."""

    rows: int
    entries: int


class SetupDetails(BaseModel):
    """`view` is PETSc's description of what was built, and the next two say its T and G in words."""

    view: str = ""
    riesz_used: str | None = None
    g_used: str | None = None
    levels: list[LevelSize] = Field(default_factory=list)
    probe: Probe | None = None


class SolveDetails(BaseModel):
    """`history` has the residual's 2-norm after each iteration, `history_t` its T-norm, and `history_s` the
    time.
    """

    inner_iterations: int | None = None
    refinements: int = 0
    riesz_solves: int | None = None
    reason: str = ""
    history: list[float | None] = Field(default_factory=list)
    history_t: list[float | None] = Field(default_factory=list)
    history_s: list[float] = Field(default_factory=list)

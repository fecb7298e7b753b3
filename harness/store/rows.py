"""A row of a `Dataset`, as the rankings and the reports read it."""

from typing import NamedTuple, Protocol

from harness.store.records import Record


class Setting(NamedTuple):
    """What times must share to be compared. `parameters` and `conditions` are words such as "2 ranks"."""

    problem: str
    parameters: tuple[str, ...]
    conditions: tuple[str, ...]

    def label(self) -> str:
        return ", ".join([self.problem, *self.parameters, *self.conditions])

    def without_parameters(self) -> "Setting":
        return self._replace(parameters=())

    def without(self, *conditions: str) -> "Setting":
        return self._replace(conditions=tuple(each for each in self.conditions if each not in conditions))


class Row(Protocol):
    """What `itertuples` gives. A number that was not measured is NaN or NA, and a mesh or ν is then 0.

    `setting` is the label of `setting_key`, and `series` that of the solver. columns.py defines the rest.
    """

    Index: int
    record: Record
    setting_key: Setting
    setting: str
    series: str
    problem: str
    solver: str
    mesh: int
    nu: float
    ranks: int
    nodes: int
    dofs: int
    params: str
    delta: str
    riesz: str
    status: str
    message: str
    key: str
    operator_id: str | None
    kappa: float


class SolveRow(Row, Protocol):
    """It is `rankable` if its time may be ranked. `kappa` is that of its `spectrum_record`."""

    iterations: int
    riesz_solves: int
    levels: int
    complexity: float
    setup_s: float
    solve_s: float
    total_s: float
    total_low_s: float
    total_high_s: float
    memory_mb: float
    error: float
    exact_error: float
    enough_iterations: int
    relative_residual: float
    relative_tolerance: float
    disturbed: bool
    vacuous: bool
    rankable: bool
    spectrum_record: Record | None


class SpectrumRow(Row, Protocol):
    operator: str
    whole: bool
    sigma_min: float
    sigma_max: float
    outliers: int
    bound_iterations: int
    observed_iterations: int
    kappa_bound: float
    inf_sup: float
    nullity: int

"""A case: one problem, one solver or preconditioner, one mesh, one ν and one rank count."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from harness.files import fingerprint
from harness.studies.problem_specs import ProblemSpec, problem_identity
from harness.studies.solver_specs import SolverSpec

Kind = Literal["solves", "spectra"]
KINDS: tuple[Kind, ...] = ("solves", "spectra")


def ranks_label(ranks: int) -> str:
    return f"{ranks} ranks" if ranks > 1 else f"{ranks} rank"


class Case(BaseModel):
    """Everything needed to make one record. A matrix from a file has no mesh and no ν.

    Records store their case, so a new field needs a default that keeps the old meaning.
    `repeat` is the number of samples, or with a `precision` the least number.
    """

    model_config = ConfigDict(frozen=True)

    kind: Kind
    problem: str
    problem_spec: ProblemSpec
    solver: str
    solver_spec: SolverSpec
    mesh: int | None
    nu: float | None
    ranks: int = 1
    delta: str = "supg"
    streamline: bool = True
    atol: float = 1e-5
    rtol: float = 0.0
    max_it: int = 1000
    repeat: int = 1
    weak_mesh: int | None = None
    save_solution: bool = False
    log_events: bool = False
    full: bool = False
    precision: float | None = None
    budget: float | None = None
    default_tolerance: bool = False

    def identity(self) -> dict[str, Any]:
        """Return what must match for a stored record to stand for this case."""
        specs = {
            "problem_spec": problem_identity(self.problem_spec),
            "solver_spec": self.solver_spec.identity(),
        }
        return self.model_dump(mode="json", exclude=set(specs)) | specs

    def problem_id(self) -> str:
        return fingerprint(problem_identity(self.problem_spec))

    def label(self) -> str:
        words = [self.problem, self.solver if self.kind == "solves" else f"κ_T of {self.solver}"]
        if self.mesh is not None:
            words += [f"n={self.mesh}", f"ν={self.nu:g}"]
        if self.delta != "supg" and self.problem_spec.kind in ("box", "python"):
            words.append(f"δ={self.delta}")
        if self.ranks > 1:
            words.append(ranks_label(self.ranks))
        return " ".join(words)

"""A linear system with its companion matrices: what solvers and the eigensolver both start from."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc

from harness.base.errors import InputError
from harness.base.files import writing
from harness.parallel.sparse import has_entries, is_square, magnitudes
from harness.parallel.vectors import filled, norm, of_unknowns
from harness.parallel.viewers import write_binary
from harness.problems.systems.fixed_rows import FixedRows
from harness.problems.systems.null_space import NullSpace
from harness.problems.systems.singularity import ROUNDING, Singularity
from harness.problems.systems.steps import Steps
from harness.solvers.least_squares import NormalResidual
from harness.solvers.multigrid import Coarsening
from harness.solvers.poisson.exact import exact_inverse
from harness.studies.cases import Case
from harness.studies.form_names import IDENTITY

# The sides that the rows and the columns of each kind of matrix belong to. The rows of A are the test side.
SIDES = {
    **dict.fromkeys(("matrix", "nearby", "unstabilised"), ("test", "trial")),
    **dict.fromkeys(("surrogate", "streamline"), ("trial", "trial")),
    "riesz": ("test", "test"),
}


class System:
    """Ax = b, with matrices that exist already. `matrices` has A under the name `matrix`.

    A has `size` columns. Unless it `is_square`, it is solved by least squares. Unless it `has_entries`, it is
    only a product. It `is_galerkin` if it has forms with the same test and trial functions.

    It is solved for each of `rhs`, of which `b` is the first, from its one of `guesses` or else from zero.
    `notes` are what its user must be told, and `inputs` the hashes of the files that a Python problem read.
    `objects` has, by solver, what a program gave that is not text: some options' values, or its `Solver`.
    It `has_own_p` if that program builds its preconditioner from another matrix than A.
    With a `sequence`, it stands for several systems that are solved in turn. `field_sets` have the rows of
    a recorded program's fields. One that `is_decoupled` has had its fixed unknowns eliminated.
    """

    has_forms = is_galerkin = is_planar = has_own_p = is_decoupled = False
    fields = 1
    field_sets: tuple[PETSc.IS, ...] = ()
    sequence: Steps | None = None

    def __init__(
        self,
        matrices: dict[str, PETSc.Mat],
        rhs: Sequence[PETSc.Vec],
        comm: MPI.Comm,
        null_vectors: Sequence[PETSc.Vec] = (),
        guesses: Sequence[PETSc.Vec] = (),
    ) -> None:
        self._matrices = matrices
        self.rhs = rhs
        self.b = rhs[0]
        self.guesses = guesses
        self.comm = comm
        self.null_vectors = null_vectors
        A = self.matrix("matrix")
        self.size: int = A.getSize()[1]
        self.is_square, self.has_entries = is_square(A), has_entries(A)
        self._normal_residuals: dict[str, NormalResidual] = {}
        self.notes: list[str] = []
        self.inputs: dict[str, str] = {}
        self.objects: dict[str, dict[str, object]] = {}

    @cached_property
    def singularity(self) -> Singularity:
        return Singularity(self.matrix("matrix"), self.rhs, self.null_vectors, self.has_forms, self.notes)

    @cached_property
    def fixed_rows(self) -> FixedRows | None:
        """Return the identity and penalty rows. The matrix of a form has lost its Dirichlet rows already."""
        may_have_some = self.is_square and self.has_entries and not self.has_forms
        return (may_have_some and FixedRows(self.matrix("matrix"))) or None

    @cached_property
    def later_solutions(self) -> list[PETSc.Vec]:
        """Return room for the solutions of all but the first of `rhs`, which the solvers use in turn."""
        return [self.matrix("matrix").createVecRight() for _ in self.rhs[1:]]

    def as_given(self) -> "System":
        """Return the user's own system, with any fixed rows."""
        return self

    def prepare(self) -> None:
        """Repeat what a solver's options do to the user's matrix first, so that its set-up pays for that."""

    @property
    def null_space(self) -> NullSpace | None:
        return self.singularity.null_space

    def note_if_solved(self, guess: PETSc.Vec, residual: PETSc.Vec) -> None:
        """Warn if the residual of this initial guess is no more than the rounding errors in it."""
        if self.has_entries and norm(residual) < ROUNDING * norm(
            magnitudes(self.matrix("matrix")) * abs(guess)
        ):
            self.notes.append(
                "the initial guess is the solution already, so its residual is only rounding noise, and "
                "iterations may differ from those of a real solve. Race before you solve."
            )

    def check_serves(self, case: Case) -> None:
        """Refuse a solver that needs more than this copy of the problem has."""

    def provides(self) -> set[str]:
        return set(self._matrices)

    def matrix(self, name: str) -> PETSc.Mat:
        return self._matrices[name]

    def companion(self, role: str, name: str) -> PETSc.Mat:
        """Return the matrix with this name, for one of the roles in `SIDES`."""
        found, sizes = (
            self.matrix(name),
            dict(zip(SIDES["matrix"], self.matrix("matrix").getSize(), strict=True)),
        )
        if found.getSize() != (wanted := tuple(sizes[side] for side in SIDES[role])):
            shapes = (" × ".join(map(str, each)) for each in (found.getSize(), wanted))
            raise InputError(f"{name} is {next(shapes)}, and as the {role} matrix it must be {next(shapes)}")
        return found

    def weight_of(self, case: Case) -> str:
        """Return the name of the T⁻¹ that the solution depends on. A square system has none."""
        if self.is_square:
            return ""
        usual = "riesz" if "riesz" in self.provides() else IDENTITY
        return usual if case.picked else case.solver_spec.weight

    def riesz(self, weight: str) -> PETSc.Mat | None:
        return None if weight == IDENTITY else self.companion("riesz", weight)

    def test_norm(self, weight: str) -> Callable[[PETSc.Vec], float]:
        """Return the norm of residuals in the stopping test. For least squares, it has the exact T."""
        if weight and weight not in self._normal_residuals:
            T = exact_inverse(K, weight).apply if (K := self.riesz(weight)) else PETSc.Vec.copy
            self._normal_residuals[weight] = NormalResidual(self.matrix("matrix"), T)
        return self._normal_residuals.get(weight, norm)

    def constants(self) -> list[PETSc.Vec]:
        """Return a constant in each field of the unknowns."""
        return [filled(of_unknowns(self.matrix("matrix")), 1)]

    def coarsening(self) -> Coarsening | None:
        return None

    def has_fields(self) -> bool:
        return self.matrix("matrix").getBlockSize() > 1 or bool(self.field_sets)

    def cell_size(self) -> int:
        """Return a cell's unknowns if the space is discontinuous, and otherwise 1."""
        return 1

    def peclet(self) -> float | None:
        """Return the largest cell Péclet number, where the wind and ν are known."""
        return None

    def exact_error(self, x: PETSc.Vec) -> float | None:
        """Return the relative L² error against the PDE's solution, if that is known."""
        return None

    def has_mesh_levels(self) -> bool:
        return False

    def users_row(self, row: int) -> int:
        """Return a row's number in the matrix that the user's own program has, or −1 if that is unknown."""
        return row

    def free_assembly(self) -> None:
        """Let go of what only a timed assembly needs."""

    def assembly_samples(self, forms: Mapping[str, str], repeat: int) -> list[float]:
        """Return so many timings of assembling A, b and these forms, which are given by their roles."""
        return []

    def save_solution(self, x: PETSc.Vec, stem: Path) -> None:
        """Write x beside `stem`, without any part in the null space."""
        with writing(stem):
            stem.parent.mkdir(exist_ok=True)
            self._save(self.null_space.remove(x.copy()) if self.null_space else x, stem)

    def save_vectors(self, vectors: Mapping[str, PETSc.Vec], stem: Path) -> None:
        """Write named vectors beside `stem`. They are zero where a Dirichlet condition holds."""
        with writing(stem):
            stem.parent.mkdir(exist_ok=True)
            self._save_vectors(vectors, stem)

    def _save_vectors(self, vectors: Mapping[str, PETSc.Vec], stem: Path) -> None:
        write_binary(list(vectors.values()), stem.with_suffix(".petsc"))

    def _save(self, x: PETSc.Vec, stem: Path) -> None:
        """With no mesh to draw x on, it is a PETSc binary vector."""
        write_binary(x, stem.with_suffix(".petsc"))

    def destroy(self) -> None:
        for item in (*self._matrices.values(), *self.rhs):
            item.destroy()

"""A linear system with its companion matrices: what solvers and the eigensolver both start from."""

from collections.abc import Iterable
from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc
from petsctools import OptionsManager

from harness.errors import InputError
from harness.ranks.multigrid.lattice import Lattice
from harness.ranks.normal.operators import Operators
from harness.studies.cases import Case
from harness.studies.expand import check_against_problem


class System:
    """Ax = b, with matrices that exist already. `matrices` has A under the name `matrix`."""

    def __init__(self, matrices: dict[str, PETSc.Mat], b: PETSc.Vec, comm: MPI.Comm) -> None:
        self._matrices, self.b, self.comm = matrices, b, comm
        self.size: int = b.getSize()

    def provides(self) -> set[str]:
        return set(self._matrices)

    def matrix(self, name: str) -> PETSc.Mat:
        return self._matrices[name]

    def lattice(self) -> Lattice | None:
        """Return where the unknowns lie, if that is a uniform grid."""
        return None

    def operators(self, case: Case) -> Operators:
        """Return the matrices that the case's solver needs, and no others."""
        check_against_problem(case, self.provides(), self.size)
        if not self.size:
            raise InputError(f"{case.label()}: the boundary conditions leave no unknowns")
        matrices = {name: self.matrix(name) for name in ("matrix", *case.solver_spec.matrices())}
        return Operators(**matrices, lattice=self.lattice() if case.solver_spec.is_geometric() else None)

    def assembly_samples(self, case: Case) -> list[float]:
        """Return `case.repeat` timings of assembling b and the matrices that the case needs."""
        return self._assembly_samples(["rhs", "matrix", *case.solver_spec.matrices()], case.repeat)

    def _assembly_samples(self, names: Iterable[str], repeat: int) -> list[float]:
        return []

    def save_solution(self, x: PETSc.Vec, stem: Path) -> None:
        """Write x beside `stem`. With no mesh to draw it on, it is a PETSc binary vector."""
        write_binary(x, stem.with_suffix(".petsc"))

    def destroy(self) -> None:
        for item in (*self._matrices.values(), self.b):
            item.destroy()


def write_binary(item: PETSc.Mat | PETSc.Vec, path: Path) -> None:
    """Write a PETSc binary file, with no `.info` file beside it."""
    viewer = PETSc.Viewer().create(item.comm)
    viewer.setType(PETSc.Viewer.Type.BINARY)
    viewer.setFileMode("w")
    viewer.setFileName(str(path))
    options = OptionsManager({"viewer_binary_skip_info": True}, "nb_file_")
    with options.inserted_options():
        viewer.setOptionsPrefix(options.options_prefix)
        viewer.setFromOptions()
        viewer.setUp()
    item.view(viewer)
    viewer.destroy()

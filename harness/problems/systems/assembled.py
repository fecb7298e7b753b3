"""A Firedrake problem's matrices in files, for the same number of ranks on a stack that has no Firedrake.

Each rank keeps its own rows, so the partition, and with it a multigrid's levels, stay as they were.
"""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from harness.base.errors import UnsuitableError
from harness.base.files import read_model, write_atomically
from harness.parallel.collective import on_all, on_rank0
from harness.parallel.vectors import filled, of_unknowns
from harness.problems.systems.null_space import attach_near_null_space, attached_vectors
from harness.problems.systems.solver_factory import SolverFactory
from harness.problems.systems.system import System
from harness.solvers.for_firedrake import parts_needing_forms, why_firedrake_solves
from harness.stacks.manifest import FAILURE, MANIFEST, Assembled
from harness.studies.cases import Case

_CSR = ("starts", "columns", "values", "sizes")


def _why_firedrake_is_needed(case: Case, system: System) -> str | None:
    of_parts = (prefix + option for prefix, option in parts_needing_forms(case.solver_spec).items())
    if option := why_firedrake_solves(case.solver_spec) or next(of_parts, None):
        return f"it has {option}"
    has_levels = case.solver_spec.is_geometric() and system.coarsening()
    return "it takes geometric levels from the mesh" if has_levels else None


def write_assembled(system: System, cases: Sequence[Case], folder: Path) -> None:
    """Write what these cases need of their system."""
    A, comm = system.matrix("matrix"), system.comm
    matrices, factory = {"matrix": A}, SolverFactory(system)
    matrices |= {name: system.matrix(name) for name in {"riesz"} & system.provides() if not system.is_square}
    for case in cases:
        matrices |= factory.companions(case.solver_spec)
    arrays = {
        f"{name}_{part}": values
        for name, matrix in matrices.items()
        for part, values in zip(_CSR, (*matrix.getValuesCSR(), matrix.getLocalSize()), strict=True)
    }
    vectors = {
        "rhs": system.rhs,
        "null": system.null_vectors,
        "near": attached_vectors(A, A.getNearNullSpace()),
    }
    arrays |= {name: np.array([vector.array_r for vector in own]) for name, own in vectors.items()}
    np.savez(buffer := io.BytesIO(), allow_pickle=False, **arrays)
    on_all(comm, lambda: write_atomically(folder / f"{comm.rank}.npz", buffer.getvalue(), durable=False))
    reasons = {case.solver: _why_firedrake_is_needed(case, system) for case in cases}
    manifest = Assembled(
        matrices=sorted(matrices),
        block_size=A.getBlockSize() if system.is_galerkin else 1,
        cell_size=system.cell_size(),
        is_planar=system.is_planar,
        inputs=system.inputs,
        needing_firedrake={name: reason for name, reason in reasons.items() if reason},
    )
    on_rank0(comm, lambda: write_atomically(folder / MANIFEST, manifest.model_dump_json().encode()))


class HandedSystem(System):
    """The system that `write_assembled` has left in a folder."""

    def __init__(self, folder: Path, comm: MPI.Comm) -> None:
        if failure := on_rank0(comm, lambda: (folder / FAILURE).exists() and (folder / FAILURE).read_text()):
            raise RuntimeError(f"the problem could not be assembled: {failure}")
        self._manifest = manifest = on_rank0(comm, lambda: read_model(folder / MANIFEST, Assembled))
        arrays = on_all(comm, lambda: dict(np.load(folder / f"{comm.rank}.npz")))
        matrices = {}
        for name in manifest.matrices:
            starts, columns, values, own = (arrays[f"{name}_{part}"] for part in _CSR)
            csr = starts.astype(PETSc.IntType), columns.astype(PETSc.IntType), values
            sizes = [(int(each), None) for each in own]
            matrices[name] = PETSc.Mat().createAIJ(sizes, manifest.block_size, csr=csr, comm=comm)
        A = matrices["matrix"]
        rhs = [filled(A, row) for row in arrays["rhs"]]
        null, near = ([filled(of_unknowns(A), row) for row in arrays[name]] for name in ("null", "near"))
        attach_near_null_space(A, near)
        super().__init__(matrices, rhs, comm, null)
        self.inputs = manifest.inputs
        self.is_planar = manifest.is_planar

    def cell_size(self) -> int:
        return self._manifest.cell_size

    def users_row(self, row: int) -> int:
        return -1

    def check_serves(self, case: Case) -> None:
        if reason := self._manifest.needing_firedrake.get(case.solver):
            raise UnsuitableError(f"{reason}, which needs Firedrake, and this stack has none")

"""Assembling a problem's forms, with the Dirichlet unknowns removed and their values lifted."""

from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from firedrake import (
    Function,
    SpatialCoordinate,
    action,
    assemble,
)
from mpi4py import MPI
from petsc4py import PETSc

from harness.ranks.multigrid.lattice import Lattice
from harness.ranks.parallel.clock import timed
from harness.ranks.parallel.matrices import chosen_rows, part_of
from harness.ranks.problems import pictures
from harness.ranks.problems.conditions import default_riesz, free_unknowns
from harness.ranks.problems.forms import AdvectionDiffusion, Problem
from harness.ranks.problems.system import System


class Discretisation:
    """A problem on one mesh. A built-in one outlives changes of ν and δ, which only change coefficients."""

    def __init__(self, problem: Problem | AdvectionDiffusion) -> None:
        self.problem = problem
        self.space = (
            problem.a.arguments()[0].function_space() if isinstance(problem, Problem) else problem.space
        )
        # Identity rows for the Dirichlet unknowns would add false eigenvalues, so they are cut out.
        self.free = free_unknowns(self.space, problem.bcs)
        with Function(self.space).dat.vec_ro as like:
            self.rows = chosen_rows(like, self.free, self.space.block_size if len(self.space) == 1 else 1)

    @cached_property
    def coordinates(self) -> np.ndarray:
        """Return the positions of this rank's unknowns of a scalar space, with a row for each axis."""
        axes = SpatialCoordinate(self.space.mesh())
        return np.array([Function(self.space).interpolate(axis).dat.data_ro[self.free] for axis in axes])


class AssembledSystem(System):
    """The matrices for one ν and δ. Each is assembled when first asked for, and shared by all solvers."""

    def __init__(
        self,
        discretisation: Discretisation,
        problem: Problem,
        comm: MPI.Comm,
        lattice_at: Callable[[np.ndarray], Lattice] | None = None,
    ) -> None:
        self._on, self._lattice_at = discretisation, lattice_at
        self._lift = Function(discretisation.space)
        for bc in problem.bcs:
            bc.apply(self._lift)
        with self._lift.dat.vec:  # A condition on one component can leave stale halos that are marked fresh.
            pass
        forms = {name: form for name, form in vars(problem).items() if name not in ("a", "L", "bcs")}
        forms |= {"matrix": problem.a, "rhs": problem.L - action(problem.a, self._lift)}
        if problem.riesz is None:
            forms["riesz"] = default_riesz(problem.a, discretisation.free)
        self._forms = {name: form for name, form in forms.items() if form is not None}
        self._tensors: dict[str, Any] = {}
        self._seconds: dict[str, list[float]] = {name: [] for name in self._forms}
        self._matrices: dict[str, PETSc.Mat] = {}
        self._assemble("matrix")
        self._assemble("rhs")
        with self._tensors["rhs"].dat.vec_ro as whole:
            super().__init__(self._matrices, part_of(whole, self._on.free, self._matrices["matrix"]), comm)

    def _assemble(self, name: str) -> None:
        kind = {} if name == "rhs" else {"mat_type": "aij"}
        self._tensors[name] = assemble(self._forms[name], tensor=self._tensors.get(name), **kind)
        if name != "rhs":
            rows, whole = self._on.rows, self._tensors[name].petscmat
            self._matrices[name] = whole.createSubMatrix(rows, rows, self._matrices.get(name))

    def provides(self) -> set[str]:
        return set(self._forms) - {"rhs"}

    def matrix(self, name: str) -> PETSc.Mat:
        if name not in self._matrices:
            self._assemble(name)
        return self._matrices[name]

    def lattice(self) -> Lattice | None:
        return self._lattice_at(self._on.coordinates) if self._lattice_at else None

    def _assembly_samples(self, names: Iterable[str], repeat: int) -> list[float]:
        """Time re-assemblies: the first assembly, which compiled the kernels, was the warm-up."""
        samples = []
        for name in names:
            while len(self._seconds[name]) < repeat:
                with timed(self.comm, "assembly", self._seconds[name]):
                    self._assemble(name)
            samples.append(self._seconds[name][:repeat])
        return [sum(parts) for parts in zip(*samples, strict=True)]

    def solution(self, x: PETSc.Vec) -> Function:
        """Return u = u_D + w on the full space."""
        u = Function(self._on.space, name="u").assign(self._lift)
        with u.dat.vec as values:
            values.array[self._on.free] += x.array_r
        return u

    def _save(self, x: PETSc.Vec, stem: Path) -> None:
        pictures.save(self.solution(x), self._on.problem, stem)

"""The unknowns of a test or trial space that no Dirichlet condition fixes."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from firedrake import Function
from mpi4py import MPI
from petsc4py import PETSc

from harness.base.errors import InputError
from harness.parallel.sparse import chosen_rows, shared_out
from harness.problems.fem.boundary_conditions import free_unknowns
from harness.problems.fem.coarsening import SpaceCoarsening
from harness.problems.fem.forms import AdvectionDiffusion, DirichletBC, FunctionSpace, Problem
from harness.problems.fem.nodes import SpaceNodes


class FreeUnknowns:
    """`free` marks them among this rank's, and `rows` numbers them in Firedrake's vectors.

    Identity rows for the others would add false eigenvalues, so they are cut out.
    """

    def __init__(self, space: FunctionSpace, bcs: Sequence[DirichletBC]) -> None:
        if any(field.ufl_element().family() == "Real" for field in space):
            raise InputError(
                "a space with a Real field has no sparse matrix that all the solvers could share. Remove "
                "that field, and give a nullspace instead."
            )
        self.space, self.bcs = space, bcs
        self.free = free_unknowns(space, bcs)
        self.nodes: SpaceNodes | None = SpaceNodes(space, self.free)
        self._whole: PETSc.Vec = space.dof_dset.layout_vec
        self.rows = chosen_rows(self._whole, self.free, space.block_size if len(space) == 1 else 1)

    def share_out_like(self, other: "FreeUnknowns") -> None:
        """PETSc needs each rank to have as many rows of a square matrix as columns."""
        count = other.rows.getLocalSize()
        if self.space.comm.allreduce(count != self.rows.getLocalSize(), MPI.LOR):
            self.rows, self.nodes = shared_out(self.rows, count), None

    @cached_property
    def coarsening(self) -> SpaceCoarsening | None:
        return SpaceCoarsening.of(self.space, self.free) if self.nodes else None

    def vector(self) -> PETSc.Vec:
        return PETSc.Vec().createWithArray(np.zeros(self.rows.getLocalSize()), comm=self.rows.comm)

    @cached_property
    def _scatter(self) -> PETSc.Scatter:
        return PETSc.Scatter().create(self._whole, self.rows, self.vector(), None)

    def restrict(self, whole: PETSc.Vec, x: PETSc.Vec) -> PETSc.Vec:
        self._scatter.scatter(whole, x)
        return x

    def embed(self, x: PETSc.Vec, whole: PETSc.Vec) -> PETSc.Vec:
        """Overwrite the free entries of `whole`."""
        self._scatter.scatter(x, whole, mode=PETSc.ScatterMode.REVERSE)
        return whole

    def function(self, x: PETSc.Vec, name: str | None = None) -> Function:
        """Return x as a function that is zero where a condition holds."""
        u = Function(self.space, name=name)
        with u.dat.vec as values:
            self.embed(x, values)
        return u


class Discretisation:
    """A problem on one mesh. A built-in one outlives changes of ν and δ, which only change coefficients."""

    def __init__(self, problem: Problem | AdvectionDiffusion) -> None:
        self.problem = problem
        test_space, self.space = problem.spaces() if isinstance(problem, Problem) else (problem.space,) * 2
        self.test = self.trial = FreeUnknowns(self.space, problem.bcs)
        test_bcs = getattr(problem, "test_bcs", None)
        if test_space == self.space and test_bcs is None:
            return
        test = FreeUnknowns(test_space, test_bcs or ())
        is_same = test_space == self.space and np.array_equal(test.free, self.trial.free)
        if not self.space.comm.allreduce(is_same, MPI.LAND):
            self.test = test
            if test.rows.getSize() == self.trial.rows.getSize():
                test.share_out_like(self.trial)

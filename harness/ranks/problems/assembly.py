"""Assembling a problem's forms, with the Dirichlet unknowns removed and their values lifted."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from firedrake import (
    DirichletBC,
    Function,
    RestrictedFunctionSpace,
    SpatialCoordinate,
    TestFunction,
    TrialFunction,
    action,
    assemble,
    replace,
)
from mpi4py import MPI
from petsc4py import PETSc

from harness.errors import InputError
from harness.ranks.multigrid.lattice import Lattice
from harness.ranks.parallel.clock import timed
from harness.ranks.problems import pictures
from harness.ranks.problems.forms import AdvectionDiffusion, Form, FunctionSpace, Problem, default_riesz
from harness.ranks.problems.system import System


class Discretisation:
    """A problem on one mesh. It outlives changes of ν and δ, which only change coefficients."""

    def __init__(self, problem: Problem | AdvectionDiffusion) -> None:
        self.problem = problem
        self.space = (
            problem.a.arguments()[0].function_space() if isinstance(problem, Problem) else problem.space
        )
        _check_conditions(self.space, problem.bcs)
        # Identity rows for the Dirichlet unknowns would add false eigenvalues.
        markers = [marker for bc in problem.bcs for marker in _markers(bc)]
        self.restricted = RestrictedFunctionSpace(self.space, boundary_set=markers) if markers else self.space
        self.zeros = [DirichletBC(self.restricted, 0, marker) for marker in markers]

    @cached_property
    def coordinates(self) -> np.ndarray:
        """Return the positions of this rank's unknowns of a scalar space, with a row for each axis."""
        axes = []
        for coordinate in SpatialCoordinate(self.space.mesh()):
            with Function(self.restricted).interpolate(coordinate).dat.vec_ro as values:
                axes.append(values.array_r.copy())
        return np.array(axes)

    def restrict(self, form: Form) -> Form:
        arguments = TestFunction(self.restricted), TrialFunction(self.restricted)
        return replace(form, dict(zip(form.arguments(), arguments, strict=False)))


def _markers(bc: DirichletBC) -> list[Any]:
    return list(bc.sub_domain) if isinstance(bc.sub_domain, list | tuple) else [bc.sub_domain]


def _check_conditions(space: FunctionSpace, bcs: Sequence[DirichletBC]) -> None:
    """Refuse what restriction cannot do: it removes all the components at a node, of one space."""
    if bcs and len(space) > 1:
        raise InputError("Dirichlet conditions on a mixed space are not supported. Use a vector space.")
    constrained: dict[object, set[int]] = defaultdict(set)
    for bc in bcs:
        component = bc.function_space().component
        for marker in _markers(bc):
            constrained[marker].update(range(space.block_size) if component is None else [component])
    for marker, components in constrained.items():
        if len(components) < space.block_size:
            raise InputError(f"the Dirichlet conditions on boundary {marker} must constrain every component")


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
        forms = {name: form for name, form in vars(problem).items() if name not in ("a", "L", "bcs")}
        forms |= {"matrix": problem.a, "rhs": problem.L - action(problem.a, self._lift)}
        if problem.riesz is None:
            forms["riesz"] = default_riesz(problem.a, bool(problem.bcs))
        self._forms = {
            name: discretisation.restrict(form) for name, form in forms.items() if form is not None
        }
        self._tensors: dict[str, Any] = {}
        self._seconds: dict[str, list[float]] = {name: [] for name in self._forms}
        with self._assemble("rhs").dat.vec_ro as rhs:
            super().__init__({}, rhs.copy(), comm)

    def _assemble(self, name: str) -> Any:
        kind = {} if name == "rhs" else {"mat_type": "aij"}
        self._tensors[name] = assemble(
            self._forms[name], bcs=self._on.zeros, tensor=self._tensors.get(name), **kind
        )
        return self._tensors[name]

    def provides(self) -> set[str]:
        return set(self._forms) - {"rhs"}

    def matrix(self, name: str) -> PETSc.Mat:
        if name not in self._matrices:
            self._matrices[name] = self._assemble(name).petscmat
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
        """Return u = u_D + w on the full space, whose unknowns are numbered differently from x's."""
        w = Function(self._on.restricted)
        with w.dat.vec_wo as values:
            x.copy(values)
        return Function(self._on.space, name="u").interpolate(w + self._lift)

    def save_solution(self, x: PETSc.Vec, stem: Path) -> None:
        pictures.save(self.solution(x), self._on.problem, stem)

"""What is found once for a system, off the clock: a tight solution x* of Ax = b, or of its least squares."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from harness.parallel.sparse import magnitudes
from harness.parallel.vectors import norm, power_of_two
from harness.problems.systems.least_squares import ScaledMixedSystem
from harness.problems.systems.null_space import CHEAP_LU, NullSpace
from harness.problems.systems.products import with_entries
from harness.problems.systems.singularity import LARGEST_LU
from harness.problems.systems.system import System
from harness.solvers.factory import built
from harness.solvers.inverses import MAX_FACTORISED_ROWS
from harness.solvers.krylov import KrylovSolver, residual
from harness.solvers.normal_equation import Operators
from harness.studies.configuration import configuration_of
from harness.studies.solver_parameters import SystemFacts
from harness.studies.solver_specs import MAX_DENSE_UNKNOWNS
from harness.studies.study import catalogue

_PREFIX = "nbreference_"
_EPSILON = float(np.finfo(float).eps)
# Each solver, with its limits on unknowns and on iterations. LU comes first only where it is cheap.
_CANDIDATES = (
    ("lu-amf", CHEAP_LU, 1),
    ("fgmres-amg-hmis", np.inf, 60),
    ("fgmres-mg", np.inf, 100),
    ("fgmres-air-hypre", np.inf, 200),
    ("lu", np.inf, 1),
    ("bcgs-ilu", np.inf, 2000),
)
_CHEAP_LU_IN_A_PLANE = ("lu-amf", 150_000, 1)
_PASSES = 5
# In three dimensions, an LU of the cheap size takes about so many seconds. Its work grows like n².
_CHEAP_LU_S = 1.0
# A singular system's b is taken to be in the range of A if x* leaves no more of it than this.
_IN_RANGE = 1e-10
# A matrix whose solution rounding moves by more than this is singular, as far as doubles can tell.
_MAX_UNCERTAINTY = 1e-3
# The scalings of a tall system's mixed form that are tried, until its solution is this accurate.
_ALPHAS, _ACCURATE = (1.0, 1e-6), 1e-8


class _Solution(NamedTuple):
    """`uncertainty` estimates the relative error of `x` itself."""

    x: PETSc.Vec
    uncertainty: float


class Reference(NamedTuple):
    """`solutions` are by the number of their right-hand side, and the first has the relative `residual`."""

    solutions: dict[int, _Solution]
    residual: float
    null: NullSpace | None

    @property
    def uncertainty(self) -> float:
        return max(each.uncertainty for each in self.solutions.values())

    def error(self, *found: PETSc.Vec) -> float:
        """Return the largest relative error, given a solution for each right-hand side."""

        def of(column: int) -> float:
            difference = found[column] - (x := self.solutions[column].x)
            return norm(self.null.remove(difference) if self.null else difference) / norm(x)

        return float(np.max(list(map(of, self.solutions))))


class _Equilibrated:
    """Ax = b with rows of unit length, so that a few huge ones do not hide the residual of the rest."""

    def __init__(self, A: PETSc.Mat) -> None:
        self.sizes = magnitudes(A)
        self._scale = self.sizes.getRowSum()
        self._scale.reciprocal()
        self.A = A.copy()
        for matrix in (self.A, self.sizes):
            matrix.diagonalScale(L=self._scale)

    def rounding(self, x: PETSc.Vec, b: PETSc.Vec) -> PETSc.Vec:
        """Return a random vector as large as the rounding error in each row of b − Ax."""
        size, noise = x.copy(), x.duplicate()
        size.abs()
        self.sizes.mult(size, noise)
        signs = np.random.default_rng(x.comm.rank).standard_normal(x.getLocalSize())
        noise.array[:] = _EPSILON * (noise.array_r + abs(b.array_r)) * signs
        return noise

    def solve(self, solver: KrylovSolver, given: PETSc.Vec, max_it: int) -> _Solution | None:
        """Refine until only rounding is left. The uncertainty is how far that rounding moves x."""
        b = given * self._scale
        # The solvers square their vectors' entries, so a very large or small b is brought near 1.
        factor = 1.0 if 1e-100 < norm(b) < 1e100 else power_of_two(norm(b))
        b.array[:] *= factor
        x, step, r = (b.duplicate() for _ in range(3))

        def solved(rhs: PETSc.Vec, threshold: float) -> bool:
            step.zeroEntries()
            solver.solve(rhs, step, rtol=0, atol=threshold, max_it=max_it)
            return solver.monitor.reason > 0

        x.zeroEntries()
        for _ in range(_PASSES):
            noise = self.rounding(x, b)
            if residual(self.A, b, x, r).norm() <= 2 * norm(noise):
                break
            if not solved(r, max(1e-8 * norm(r), norm(noise) / 2)):
                return None
            x.axpy(1, step)
        residual(self.A, b, x, r).axpy(1, noise)
        if not (norm(x) > 0 and solved(r, 1e-5 * norm(r))):
            return None
        uncertainty = norm(step) / norm(x)
        x.array[:] /= factor
        return _Solution(x, uncertainty)


def _of_least_squares(system: System, weight: str, A: PETSc.Mat, largest_lu: float) -> Reference | None:
    if sum(A.getSize()) > largest_lu * (MAX_FACTORISED_ROWS / LARGEST_LU if system.is_planar else 1):
        system.notes.append(
            "errors are unknown, because a reference solution would need too large a factorisation."
        )
        return None
    best: dict[int, _Solution] = {}
    for alpha in _ALPHAS:
        mixed = ScaledMixedSystem(A, system.riesz(weight), alpha)
        for column, found in enumerate(map(mixed.solve, system.rhs)):
            if found and found[1] <= (best[column].uncertainty if column in best else _MAX_UNCERTAINTY):
                best[column] = _Solution(*found)
        if len(best) == len(system.rhs) and max(each.uncertainty for each in best.values()) < _ACCURATE:
            break
    if len(best) < len(system.rhs):
        system.notes.append(
            "no reference solution was found, so errors are unknown. The columns of A may be dependent."
        )
        return None
    size = system.test_norm(weight)
    return Reference(best, size(system.b - A * best[0].x) / (size(system.b) or 1), None)


def find_reference(system: System, limit_s: float = math.inf, weight: str = "") -> Reference | None:
    """Return x*, or None if b is zero, A has too large a null space, or no candidate converges in time.

    The limit is checked between two iterations, so a factorisation is begun only if it should end in time.
    The system's notes say why there is none. A tall system has a `weight`.
    """
    deadline = time.monotonic() + limit_s

    def is_late(*_: object) -> bool:
        return any(system.comm.allgather(time.monotonic() >= deadline))

    largest_lu = min(LARGEST_LU, CHEAP_LU * math.sqrt(limit_s / _CHEAP_LU_S))
    A = system.matrix("matrix")
    if not (system.has_entries or max(A.getSize()) <= MAX_DENSE_UNKNOWNS):
        system.notes.append("errors are unknown, because A has no entries to find a reference solution from.")
        return None
    A = A if system.has_entries else with_entries(A)
    if weight and not is_late():
        return _of_least_squares(system, weight, A, largest_lu)
    found = None if is_late() else _reference(system, A, is_late, largest_lu)
    is_doubtful = not found or (found.null and not found.null.w and found.residual > _IN_RANGE)
    if is_doubtful and not is_late() and norm(system.b) and system.singularity.search(largest_lu):
        found = _reference(system, A, is_late, largest_lu)
    if not found and is_late():
        system.notes.append(
            f"errors are unknown, because the reference solution had only {limit_s:g} s. "
            "`sweep --reference-limit` sets that."
        )
    elif not found and norm(system.b):
        system.notes.append("no reference solution was found, so errors are unknown. A may be singular.")
    return found


def _reference(
    system: System, A: PETSc.Mat, is_late: Callable[..., bool], largest_lu: float
) -> Reference | None:
    null = system.null_space
    if not 0 < norm(system.b) < np.inf:
        return None
    found: dict[int, _Solution] = {}
    waiting = [column for column, b in enumerate(system.rhs) if norm(b)]
    scaled = _Equilibrated(null.regular if null else A)
    has_zeros = abs(A.getDiagonal()).min()[1] == 0  # The multigrids would divide by them.
    for name, max_size, max_it in (_CHEAP_LU_IN_A_PLANE, *_CANDIDATES) if system.is_planar else _CANDIDATES:
        max_size = largest_lu if name == "lu" else max_size
        if not waiting or system.size > max_size or (has_zeros and name.startswith("fgmres")) or is_late():
            continue
        spec = catalogue().solvers[name].on_ranks(system.comm.size)
        configuration = configuration_of(spec, SystemFacts(one_rank=system.comm.size == 1))
        with (
            suppress(PETSc.Error),
            built(configuration, Operators(scaled.A), _PREFIX, is_late) as (solver, _),
        ):
            while waiting and (solution := scaled.solve(solver, system.rhs[waiting[0]], max_it)):
                found[waiting.pop(0)] = solution
    if waiting or not all(each.uncertainty <= _MAX_UNCERTAINTY for each in found.values()):
        return None
    if null:
        for each in found.values():
            null.remove(each.x)
    return Reference(
        found, norm(residual(A, system.b, found[0].x, system.b.duplicate())) / norm(system.b), null
    )

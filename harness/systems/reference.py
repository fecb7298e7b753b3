"""What is found once for a system, off the clock: a tight solution x* of Ax = b."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from harness.parallel.sparse import magnitudes
from harness.parallel.vectors import norm, power_of_two
from harness.solvers.factory import built
from harness.solvers.krylov import KrylovSolver, residual
from harness.solvers.normal_equation import Operators
from harness.store.records import Record
from harness.store.validity import ONE_DIGIT
from harness.studies.cases import StoppingTest
from harness.studies.configuration import configuration_of
from harness.studies.problem_specs import DEFAULT_RTOL
from harness.studies.solver_parameters import SystemFacts
from harness.studies.study import catalogue
from harness.systems.null_space import NullSpace
from harness.systems.singularity import LARGEST_LU
from harness.systems.system import System

_PREFIX = "nbreference_"
_EPSILON = float(np.finfo(float).eps)
# Each solver, with its limits on unknowns and on iterations. LU comes first only where it is cheap.
_CANDIDATES = (
    ("lu-amf", 30_000, 1),
    ("fgmres-amg-hmis", np.inf, 60),
    ("fgmres-mg", np.inf, 100),
    ("fgmres-air-hypre", np.inf, 200),
    ("lu", LARGEST_LU, 1),
    ("bcgs-ilu", np.inf, 2000),
)
_CHEAP_LU_IN_A_PLANE = ("lu-amf", 150_000, 1)
_PASSES = 5
# A matrix whose solution rounding moves by more than this is singular, as far as doubles can tell.
_MAX_UNCERTAINTY = 1e-3


class Reference(NamedTuple):
    """`uncertainty` estimates the relative error of `x` itself, and `residual` is its ‖b − Ax‖₂."""

    x: PETSc.Vec
    uncertainty: float
    residual: float
    null: NullSpace | None

    def error(self, x: PETSc.Vec) -> float:
        difference = x.copy()
        difference.axpy(-1, self.x)
        return norm(self.null.remove(difference) if self.null else difference) / norm(self.x)


class _Equilibrated:
    """Ax = b with rows of unit length, so that a few huge ones do not hide the residual of the rest."""

    def __init__(self, A: PETSc.Mat, b: PETSc.Vec) -> None:
        self.sizes = magnitudes(A)
        scale = self.sizes.getRowSum()
        scale.reciprocal()
        self.A, self.b = A.copy(), b.copy()
        self.b.pointwiseMult(b, scale)
        # The solvers square their vectors' entries, so a very large or small b is brought near 1.
        self.factor = 1.0 if 1e-100 < norm(self.b) < 1e100 else power_of_two(norm(self.b))
        self.b.array[:] *= self.factor
        for matrix in (self.A, self.sizes):
            matrix.diagonalScale(L=scale)

    def rounding(self, x: PETSc.Vec) -> PETSc.Vec:
        """Return a random vector as large as the rounding error in each row of b − Ax."""
        size, noise = x.copy(), x.duplicate()
        size.abs()
        self.sizes.mult(size, noise)
        signs = np.random.default_rng(x.comm.rank).standard_normal(x.getLocalSize())
        noise.array[:] = _EPSILON * (noise.array_r + abs(self.b.array_r)) * signs
        return noise

    def solve(self, solver: KrylovSolver, max_it: int) -> tuple[PETSc.Vec, float] | None:
        """Refine until only rounding is left. Return x, and how far that rounding moves it."""
        x, step, r = (self.b.duplicate() for _ in range(3))

        def solved(rhs: PETSc.Vec, threshold: float) -> bool:
            step.zeroEntries()
            solver.solve(rhs, step, rtol=0, atol=threshold, max_it=max_it)
            return solver.monitor.reason > 0

        x.zeroEntries()
        for _ in range(_PASSES):
            noise = self.rounding(x)
            if residual(self.A, self.b, x, r).norm() <= 2 * norm(noise):
                break
            if not solved(r, max(1e-8 * norm(r), norm(noise) / 2)):
                return None
            x.axpy(1, step)
        residual(self.A, self.b, x, r).axpy(1, noise)
        return (x, norm(step) / norm(x)) if norm(x) > 0 and solved(r, 1e-5 * norm(r)) else None


def find_reference(system: System, limit_s: float = math.inf) -> Reference | None:
    """Return x*, or None if b is zero, A has too large a null space, or no candidate converges in time.

    The limit is checked between two iterations, so a set-up that has begun runs to its end. The system's
    notes say why there is none.
    """
    deadline = time.monotonic() + limit_s

    def is_late(*_: object) -> bool:
        return any(system.comm.allgather(time.monotonic() >= deadline))

    found = None if is_late() else _reference(system, is_late)
    if not found and not is_late() and norm(system.b) and system.singularity.search():
        found = _reference(system, is_late)
    if not found and is_late():
        system.notes.append(
            f"errors are unknown, because the reference solution had only {limit_s:g} s. "
            "`sweep --reference-limit` sets that."
        )
    elif not found and norm(system.b):
        system.notes.append("no reference solution was found, so errors are unknown. A may be singular.")
    return found


def _reference(system: System, is_late: Callable[..., bool]) -> Reference | None:
    A = system.matrix("matrix")
    b = system.b
    null = system.null_space
    found = None
    if not 0 < norm(b) < np.inf:
        return None
    scaled = _Equilibrated(null.regular if null else A, b)
    has_zeros = abs(A.getDiagonal()).min()[1] == 0  # The multigrids would divide by them.
    for name, max_size, max_it in (_CHEAP_LU_IN_A_PLANE, *_CANDIDATES) if system.is_planar else _CANDIDATES:
        if found or system.size > max_size or (has_zeros and name.startswith("fgmres")) or is_late():
            continue
        spec = catalogue().solvers[name].on_ranks(system.comm.size)
        configuration = configuration_of(spec, SystemFacts(one_rank=system.comm.size == 1))
        with (
            suppress(PETSc.Error),
            built(configuration, Operators(scaled.A), _PREFIX, is_late) as (solver, _),
        ):
            found = scaled.solve(solver, max_it)
    if not found or not found[1] <= _MAX_UNCERTAINTY:
        return None
    found[0].array[:] /= scaled.factor
    x = null.remove(found[0]) if null else found[0]
    return Reference(x, found[1], norm(residual(A, b, x, b.duplicate())), null)


def with_a_meaningful_test(record: Record, rhs_norm: float, reference: Reference | None) -> Record:
    """Return the record with the test that its case will really get. Its key stays that of the request."""
    case = record.case
    if not case.default_tolerance or not rhs_norm:
        return record
    attainable = max(1e-14 * rhs_norm, 10 * reference.residual if reference else 0)
    if case.atol > ONE_DIGIT * rhs_norm:
        fault = "less than one digit"
    elif case.atol < min(attainable, DEFAULT_RTOL * rhs_norm):
        fault = "more than rounding allows"
    else:
        return record
    note = f"the default test ‖b − Ax‖₂ < {case.atol:g} asks for {fault}, so rtol {DEFAULT_RTOL:g} is used."
    changed = case.with_test(StoppingTest(DEFAULT_RTOL, 0.0, case.max_it))
    return record.model_copy(update={"case": changed, "notes": [*record.notes, note]})

"""For GMRES what κ_T is for CGNR: the Ritz values, singular values and field of values of M = AP⁻¹."""

import ctypes
import math
from contextlib import AbstractContextManager

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from harness.base.errors import InputError
from harness.parallel.libpetsc import Integer, call
from harness.parallel.vectors import Product
from harness.solvers.diagnostics import random_like
from harness.solvers.factory import built
from harness.solvers.normal_equation import Operator, shell
from harness.store.records import Spectrum, SpectrumResult
from harness.studies.cases import Case
from harness.studies.solver_specs import MAX_DENSE_UNKNOWNS
from harness.systems.host import Host
from spectra.eigensolvers import lanczos
from spectra.pencil import Pencil

_SLEPC = ctypes.CDLL(SLEPc.__file__)
_ARNOLDI_STEPS = 60
_LANCZOS_STEPS = 1500
_TOLERANCE = 5e-4
_ANGLES = np.linspace(0, math.pi, 9)
# Up to this size a Lanczos basis would fill much of the space, so the answer is dense algebra's.
_TINY = 100


def _arnoldi(A: PETSc.Mat, M: Product) -> np.ndarray:
    """Return the Hessenberg matrix of M on a Krylov space, with one more row than columns."""
    start = random_like(A)
    start.normalize()
    steps = Integer(min(_ARNOLDI_STEPS, A.getSize()[0]))
    basis = SLEPc.BV().create(A.comm)
    basis.setSizesFromVec(start, steps.value + 1)
    basis.setType(SLEPc.BV.Type.VECS)
    basis.insertVec(0, start)
    H = PETSc.Mat().createDense((steps.value + 1, steps.value), comm=PETSc.COMM_SELF)
    H.setUp()
    last_norm, breakdown = ctypes.c_double(), ctypes.c_int()
    results = map(ctypes.byref, (steps, last_norm, breakdown))  # A breakdown leaves fewer steps.
    # slepc4py does not offer this function.
    call("BVMatArnoldi", basis, shell(A, Operator(M)), H, Integer(0), *results, library=_SLEPC)
    found = H.getDenseArray()[: steps.value + 1, : steps.value].copy()
    found[-1, -1] = last_norm.value
    return found


def _dense(M: np.ndarray, ritz: list[tuple[float, float]], whole: bool) -> Spectrum:
    singular, square = np.linalg.svd(M, compute_uv=False), M[: M.shape[1]]
    turned = (np.exp(-1j * angle) * square for angle in _ANGLES)
    reach = [np.linalg.eigvalsh((each + each.conj().T) / 2)[-1] for each in turned]
    support = list(zip(_ANGLES, reach, strict=True))
    return Spectrum(ritz=ritz, sigma_min=singular[-1], sigma_max=singular[0], support=support, whole=whole)


def _tabulated(A: PETSc.Mat, M: Product) -> PETSc.Mat:
    return shell(A, Operator(M)).convert("dense", PETSc.Mat())


def _is_transpose(A: PETSc.Mat, M: Product, Mt: Product) -> bool:
    """Some preconditioners have no transpose, and hypre's is not always that of its cycle."""
    x = random_like(A)
    y = random_like(A, 1)
    Mx, Mty = A.createVecs()
    M(x, Mx)
    try:
        Mt(y, Mty)
    except PETSc.Error:
        return False
    return abs(y.dot(Mx) - x.dot(Mty)) <= 1e-10 * Mx.norm() * y.norm()


def _reach(A: PETSc.Mat, M: Product, Mt: Product, angle: float, size: float) -> float | None:
    """Return at least the largest eigenvalue of the Hermitian part of exp(−iθ)M, in its real form."""
    half = A.getLocalSize()[0]
    cosine = math.cos(angle)
    sine = math.sin(angle)
    like = PETSc.Mat().createConstantDiagonal(((2 * half, None),) * 2, 1, comm=A.comm)
    x, Mx, Mtx = (A.createVecRight() for _ in range(3))

    def apply(given: PETSc.Vec, result: PETSc.Vec) -> None:
        values = 2 * size * given.array_r.reshape(2, half)  # The shift makes it positive.
        for part, sign in ((0, -1), (1, 1)):
            x.array[:] = given.array_r.reshape(2, half)[part]
            M(x, Mx)
            Mt(x, Mtx)
            values[part] += cosine * (Mx.array_r + Mtx.array_r) / 2
            values[1 - part] += sign * sine * (Mx.array_r - Mtx.array_r) / 2
        result.array_w[:] = values.ravel()

    pair = lanczos(Pencil(like, apply, PETSc.Vec.copy), True, _TOLERANCE, _LANCZOS_STEPS)
    return pair and pair.sigma * (1 + pair.residual) - 2 * size


def _whole(A: PETSc.Mat, M: Product, Mt: Product, ritz: list[tuple[float, float]]) -> Spectrum | None:
    work = A.createVecRight()

    def squared(x: PETSc.Vec, y: PETSc.Vec) -> None:
        M(x, work)
        Mt(work, y)

    pencil = Pencil(A, squared, PETSc.Vec.copy)
    largest, smallest = (lanczos(pencil, end, _TOLERANCE, _LANCZOS_STEPS) for end in (True, False))
    if not (largest and largest.residual < 1):
        return None
    size = math.sqrt(largest.sigma * (1 + largest.residual))
    support = [(angle, reach) for angle in _ANGLES if (reach := _reach(A, M, Mt, angle, size)) is not None]
    least = math.sqrt(smallest.sigma) if smallest and smallest.residual <= 2 * _TOLERANCE else None
    if len(support) < len(_ANGLES):
        return None
    return Spectrum(ritz=ritz, sigma_min=least, sigma_max=size, support=support, whole=True)


def preconditioned(A: PETSc.Mat, pc: PETSc.PC) -> Spectrum:
    work, transposed = A.createVecs()  # A preconditioner that refuses its transpose leaves the second locked.
    comm = A.comm.tompi4py()
    size = A.getSize()[0]

    def M(x: PETSc.Vec, y: PETSc.Vec) -> None:
        pc.apply(x, work)
        A.mult(work, y)

    def Mt(x: PETSc.Vec, y: PETSc.Vec) -> None:
        A.multTranspose(x, transposed)
        pc.applyTranspose(transposed, y)

    M(random_like(A), image := A.createVecLeft())
    if not (math.isfinite(image.norm()) and np.isfinite(H := _arnoldi(A, M)).all()):
        raise InputError("the preconditioner gives numbers that are not finite, so AP⁻¹ has no spectrum")
    ritz, found = [(value.real, value.imag) for value in np.linalg.eigvals(H[:-1])], None
    if size <= _TINY:
        found = _dense(np.vstack(comm.allgather(_tabulated(A, M).getDenseArray().copy())), ritz, whole=True)
    elif pc.getType() != "hypre" and _is_transpose(A, M, Mt):
        found = _whole(A, M, Mt, ritz)
    elif size <= MAX_DENSE_UNKNOWNS:
        table = _tabulated(A, M)
        found = _whole(A, table.mult, table.multTranspose, ritz)
    return found or _dense(H, ritz, whole=False)


def measure_field_of_values(case: Case, host: Host, log: AbstractContextManager[object]) -> SpectrumResult:
    operators = host.operators(case)
    with log, built(host.configuration(case.solver_spec), operators) as (solver, options):
        found = preconditioned(operators.matrix, solver.ksp.getPC())
    return SpectrumResult("converged", "", found, options.resolved, [])

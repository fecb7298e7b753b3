"""The null spaces that an analysis leaves out. They are on the unknowns that no row of the system fixes."""

from weakref import WeakKeyDictionary

from petsc4py import PETSc

from harness.base.errors import InputError
from harness.parallel.sparse import chosen_rows, magnitudes, part_of, size_of
from harness.parallel.vectors import norm, orthonormalised
from harness.problems.systems.singularity import LARGEST_LU
from harness.problems.systems.system import System
from spectra.kernel import Kernel, factorised_kernel

# How far each row of Az may be from zero beside its terms: for a constant, and for a vector that was given.
_ROUNDING, _PRINTING = 1e-12, 1e-5
_NOISE = 1e-13
# What `search_further` has found of A, and then of Aᵀ.
_found: WeakKeyDictionary[System, list[Kernel | None]] = WeakKeyDictionary()


def free_matrix(system: System, matrix: PETSc.Mat) -> PETSc.Mat:
    """Return a matrix of the system without its fixed rows and their columns."""
    if not system.fixed_rows:
        return matrix
    rows = chosen_rows(system.b, ~system.fixed_rows.mask)
    return matrix.createSubMatrix(rows, rows)


def _is_null(system: System, z: PETSc.Vec, tolerance: float) -> bool:
    A = system.matrix("matrix")
    if not system.has_entries:
        return norm(A * z) <= tolerance * size_of(A) * norm(z) / system.size**0.5
    terms = magnitudes(A) * abs(z)
    return (abs(A * z) - tolerance * terms).max()[1] <= _NOISE * terms.max()[1]


def expected_kernel(system: System) -> Kernel:
    """Return the null vectors that the PDE has too: those that were declared, and constants."""
    if not all(_is_null(system, z, _PRINTING) for z in system.null_vectors):
        raise InputError("A times a given null vector is not zero")
    constants = (z for z in system.constants() if _is_null(system, z, _ROUNDING))
    return Kernel(orthonormalised([*system.null_vectors, *constants], tolerance=_PRINTING))


def kernel_of(system: System, transposed: bool = False) -> Kernel:
    """Return what is known of the null space of A, or of Aᵀ."""
    A = system.matrix("matrix")
    if (found := _found.get(system)) and found[0]:
        if transposed and len(found) == 1:
            found.append(factorised_kernel(free_matrix(system, A).transpose(PETSc.Mat())))
        return found[transposed] or found[0]
    if not (system.is_square and system.has_entries):
        return expected_kernel(system)
    if not (null := system.null_space):
        return Kernel()
    vectors = (transposed and null.w) or null.z
    if fixed := system.fixed_rows:
        like = free_matrix(system, A)
        vectors = orthonormalised(part_of(each, ~fixed.mask, like) for each in vectors)
    return Kernel(vectors)


def search_further(system: System) -> bool:
    """Look for more of the null space by a factorisation, and say whether that found some."""
    if system.singularity.search():
        return True
    may_have_more = system.singularity.is_large or (system.has_entries and not system.is_square)
    if system in _found or not may_have_more or system.size > LARGEST_LU:
        return False
    known, found = kernel_of(system), factorised_kernel(free_matrix(system, system.matrix("matrix")))
    _found[system] = [found if found and found.dimension > known.dimension else None]
    return bool(_found[system][0])

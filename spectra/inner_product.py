"""The inner product in which a nonsymmetric operator is analysed."""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from harness.base.errors import InputError, suggestion
from harness.parallel.vectors import Product
from harness.problems.systems.system import System
from harness.solvers.poisson.exact import exact_inverse
from spectra.kernel import Kernel
from spectra.null_spaces import free_matrix
from spectra.pencil import confined


class InnerProduct(NamedTuple):
    """⟨x, y⟩ = xᵀWy. It is Euclidean by default."""

    W: Product = PETSc.Vec.copy
    inverse: Product = PETSc.Vec.copy


EUCLIDEAN = InnerProduct()


def _modulo(K: PETSc.Mat, null: Kernel) -> Product:
    """Return the Schur complement K − KZ(ZᵀKZ)⁻¹ZᵀK, which inverts T on the complement of the vectors Z."""
    KZ = [K * z for z in null.vectors]
    gram = np.array([each.mDot(null.vectors) for each in KZ])

    def apply(x: PETSc.Vec, y: PETSc.Vec) -> None:
        K.mult(x, y)
        y.maxpy(-np.linalg.solve(gram, x.mDot(KZ)), KZ)

    return apply if KZ else K.mult


def of_a_form(system: System, name: str, null: Kernel, on_errors: bool) -> InnerProduct:
    """Return rᵀTs for residuals, or xᵀT⁻¹y for errors, where T is the Riesz map of the named form."""
    if name not in (names := system.provides() - {"matrix"}):
        hint = suggestion(name, names) if names else "Give a Riesz matrix with A."
        raise InputError(f"norm: the problem has no form {name!r}. {hint}")
    if null and not null.vectors:
        raise InputError(f"norm: the null space has {null.dimension} dimensions, which is too many for it")
    K = free_matrix(system, system.companion("surrogate" if on_errors else "riesz", name))
    T, T_inverse = confined(exact_inverse(K, name).apply, null), _modulo(K, null)
    return InnerProduct(T_inverse, T) if on_errors else InnerProduct(T, T_inverse)

"""The choice of the fastest exact solver for a Riesz matrix K."""

from contextlib import suppress

from petsc4py import PETSc

from harness.base.errors import InputError
from harness.parallel.sparse import entries, without_zeros
from harness.parallel.vectors import Product, uniform
from harness.solvers.poisson.cholesky import Cholesky
from harness.solvers.poisson.components import ByComponents, one_component
from harness.solvers.poisson.nodes import NODES, Nodes
from harness.solvers.poisson.substructuring import Substructuring
from harness.solvers.poisson.transforms import Transforms

ExactInverse = Transforms | ByComponents | Substructuring | Cholesky
_BACKWARD_ERROR = 2e-13
# A singular K gives a huge x, and so a small backward error. Its residual stays large.
_RELATIVE_RESIDUAL, _LOOSE_RESIDUAL = 1e-6, 1e-4
# Entries a row, up to quadratic elements in two dimensions. Denser rows give large supernodes.
_LOW_ORDER = 13


def _inverts(inverse: ExactInverse, K: PETSc.Mat) -> bool:
    """Solve for a positive random b, which has both rough and smooth parts."""
    b, (x, r), largest = uniform(K), K.createVecs(), PETSc.NormType.INFINITY
    inverse.apply(b, x)
    K.mult(x, r)
    r.axpy(-1, b)
    bound = min(_BACKWARD_ERROR * (K.getDiagonal() * x).norm(largest), _RELATIVE_RESIDUAL)
    return r.norm(largest) <= bound and r.norm() < b.norm()  # The maximum norm can overlook a NaN.


def is_an_inner_product(inverse: Product, K: PETSc.Mat) -> bool:
    """Say whether a symmetric factorisation of K inverts it, and is positive for a random vector."""
    inverse(b := uniform(K) - 0.25, x := K.createVecRight())
    return (K * x - b).norm() < _LOOSE_RESIDUAL * b.norm() and x.dot(b) > 0


def by_transforms(K: PETSc.Mat, nodes: Nodes | None) -> Transforms | None:
    box = nodes.box() if nodes else None
    return transforms if box and _inverts(transforms := Transforms(K, box), K) else None


def by_factorisation(K: PETSc.Mat, nodes: Nodes | None) -> Substructuring | Cholesky:
    """Where the separators are small, MUMPS's solves take four times as long as those of substructuring."""
    K = without_zeros(K)
    has_small_separators = bool(nodes and nodes.dimension < 3) and entries(K) <= _LOW_ORDER * K.getSize()[0]
    if has_small_separators and K.comm.size > 1 and PETSc.Sys.hasExternalPackage("cholmod"):
        with suppress(RuntimeError):  # A pivot was zero or negative. MUMPS can choose others.
            if _inverts(substructuring := Substructuring(K), K):
                return substructuring
    return Cholesky(K, by_columns=has_small_separators)


def _by_components(K: PETSc.Mat, nodes: Nodes | None) -> ByComponents | None:
    if not (scalar := one_component(K)):
        return None
    inverse = by_factorisation(scalar, nodes)
    has_failed = isinstance(inverse, Cholesky) and inverse.pc.getFailedReason()
    return None if has_failed else ByComponents(inverse, scalar, K.getBlockSize())


def fastest_inverse(K: PETSc.Mat, nodes: Nodes | None) -> ExactInverse:
    return by_transforms(K, nodes) or _by_components(K, nodes) or by_factorisation(K, nodes)


def exact_inverse(K: PETSc.Mat, name: str) -> ExactInverse:
    """Return K⁻¹ for a check or an analysis, which cannot go on without it."""
    found = fastest_inverse(K, K.getAttr(NODES))
    if not is_an_inner_product(found.apply, K):
        raise InputError(
            f"the form or matrix {name} is not symmetric positive definite, so it is no inner product"
        )
    return found

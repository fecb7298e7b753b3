"""κ_T of a singular A, on the complement of its null vector z.

B and G⁻¹ are confined to that complement, which keeps their product's nonzero eigenvalues. z is then given
an eigenvalue between the extreme ones, where it disturbs neither.
"""

from petsc4py import PETSc

from harness.ranks.problems.null_space import NullSpace
from spectra.pencil import Pencil, Product


def on_the_complement(pencil: Pencil, null: NullSpace) -> tuple[Pencil, float]:
    """Return the new pencil, and the eigenvalue that z has in it."""
    work = null.z.duplicate()

    def confined(product: Product, along_z: float) -> Product:
        def apply(x: PETSc.Vec, y: PETSc.Vec) -> None:
            x.copy(work)
            product(null.remove(work), y)
            null.remove(y).axpy(along_z * x.dot(null.z), null.z)

        return apply

    x, dual, image = null.remove(pencil.random()), work.duplicate(), work.duplicate()
    confined(pencil.inner, 0)(x, dual)
    confined(pencil.outer, 0)(dual, image)
    weight, rayleigh = x.dot(dual) / x.dot(x), image.dot(dual) / x.dot(dual)
    return Pencil(
        pencil.like, confined(pencil.outer, rayleigh / weight), confined(pencil.inner, weight)
    ), rayleigh

"""SLEPc's solver for AᵀTAx = σGx, and for any other pencil.

A multigrid gives G⁻¹ and never G. So with B = AᵀTA and y = Gx, the problem is My = σy for M = BG⁻¹, which is
self-adjoint in the inner product ⟨y, z⟩ = yᵀWz of W = G⁻¹. In a `Pencil`, W is `inner` and M is `outer`·W.

    SLEPc's Krylov methods solve      My = σy,     with a basis that is orthonormal in ⟨·, ·⟩.
    Its other methods solve          WMy = σWy,    where both sides are symmetric.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from petsc4py import PETSc
from slepc4py import SLEPc

from harness.base.errors import InputError
from harness.parallel.vectors import Product
from harness.user.code import describe_error
from spectra.pencil import NotDefiniteError, Pencil

# The user's `eps_options` are in PETSc's database under this prefix.
PREFIX = "nbslepc_"
BASIS = 72
_KRYLOV_METHODS = ("krylovschur", "lanczos", "arnoldi", "subspace", "power")
_NAMES = {"krylovschur": "Krylov–Schur", "lanczos": "Lanczos", "arnoldi": "Arnoldi"}
_ROUNDING = 1e-15


class Search(NamedTuple):
    """So many `wanted` eigenpairs, in the order that `select` sets, to the relative residual `tolerance`.

    A Krylov method restarts at `basis` vectors, and gives up after about `max_steps` products.
    """

    select: Callable[[SLEPc.EPS], None]
    tolerance: float
    max_steps: int
    wanted: int = 1
    basis: int = BASIS
    is_symmetric: bool = True


class Solution(NamedTuple):
    """Eigenvalues that have converged, and a basis of their invariant subspace. Empty if too few did."""

    values: list[complex]
    vectors: list[PETSc.Vec]


def _method() -> str:
    return PETSc.Options(PREFIX).getString("eps_type", _KRYLOV_METHODS[0])


def is_a_krylov_method() -> bool:
    return _method() in _KRYLOV_METHODS


def method_in_words() -> str:
    return f"SLEPc's {_NAMES.get(_method(), _method().upper())}"


class _Remembered:
    """A product that is not repeated for a multiple of its last input, which SLEPc asks for in every step."""

    def __init__(self, product: Product, like: PETSc.Mat) -> None:
        self._product = product
        self._x, self._y = like.createVecs()

    def __call__(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        along, squared = self._x.mDot([x, self._x])
        factor = along / squared if squared else 0.0
        y.waxpy(-factor, self._x, x)
        if not y.norm() <= _ROUNDING * abs(factor) * squared**0.5:
            x.copy(self._x)
            self._product(x, self._y)
            factor = 1.0
        self._y.copy(y)
        y.scale(factor)


def _deflated(pencil: Pencil, found: Sequence[PETSc.Vec], to: float) -> tuple[Product, Product]:
    """Return M and W, where these vectors and the null space have the eigenvalue `to`, and W is regular."""
    null, work = pencil.null, pencil.vector()
    weight = (x := pencil.random()).dot(pencil.dual(x)) / x.dot(x) if null else 0.0
    duals = list(map(pencil.dual, found))

    def regular(x: PETSc.Vec, y: PETSc.Vec) -> None:
        pencil.inner(x, y)
        if null:
            y.axpy(weight, null.part_of(x))

    W = _Remembered(regular, pencil.like)

    def M(x: PETSc.Vec, y: PETSc.Vec) -> None:
        W(x, work)
        if found:
            work.maxpy(-(along := x.mDot(duals)), duals)
        pencil.outer(work, y)
        if found:
            y.maxpy(to * along - y.mDot(duals), found)
        if null:
            y.axpy(to, null.part_of(x))

    return M, W


def _for_a_krylov_method(eps: SLEPc.EPS, pencil: Pencil, M: Product, W: Product, search: Search) -> None:
    """My = σy."""
    least = 2 * search.wanted + 2 if search.wanted > 1 else 1
    basis = min(max(min(search.basis, search.max_steps), least), pencil.size)
    eps.setOperators(pencil.matrix(M))
    eps.setProblemType(SLEPc.EPS.ProblemType.HEP if search.is_symmetric else SLEPc.EPS.ProblemType.NHEP)
    eps.setDimensions(search.wanted, max(basis, 2), 1 if basis == 1 else None)
    eps.setTolerances(search.tolerance, max(1, 2 * search.max_steps // basis - 1))
    if basis <= 2:  # Two vectors cannot lose their orthogonality, and a second pass would apply W again.
        eps.getBV().setOrthogonalization(refine=SLEPc.BV.OrthogRefineType.NEVER)
    eps.setFromOptions()
    eps.setUp()
    if search.is_symmetric:  # The set-up would reset it.
        eps.getBV().setMatrix(pencil.matrix(W), False)


def _for_another_method(eps: SLEPc.EPS, pencil: Pencil, M: Product, W: Product, search: Search) -> None:
    """WMy = σWy. These methods test ‖Wr‖₂ for the residual r, so the tolerance is scaled by the size of W."""
    Wx, My = pencil.dual(x := pencil.random()), pencil.vector()

    def WM(y: PETSc.Vec, result: PETSc.Vec) -> None:
        M(y, My)
        W(My, result)

    if search.is_symmetric:
        eps.setOperators(pencil.matrix(WM), pencil.matrix(W))
    else:
        eps.setOperators(pencil.matrix(M))
    eps.setProblemType(SLEPc.EPS.ProblemType.GHEP if search.is_symmetric else SLEPc.EPS.ProblemType.NHEP)
    eps.setDimensions(search.wanted)
    eps.setTolerances(search.tolerance * Wx.norm() / abs(x.dot(Wx)) ** 0.5, search.max_steps)
    eps.setPurify(False)
    eps.setFromOptions()


@contextmanager
def _explaining_errors() -> Iterator[None]:
    try:
        yield
    except (PETSc.Error, SystemError) as error:  # slepc4py can wrap the first in the second.
        cause = error.__cause__ if isinstance(error, SystemError) and error.__cause__ else error
        if "inner product is not well defined" in f"{error} {error.__cause__}":
            raise NotDefiniteError from None
        if PETSc.Options(PREFIX).getAll():
            raise InputError(f"SLEPc cannot work with these eps_options. {describe_error(cause)}") from None
        raise cause from None


def solve(
    pencil: Pencil, search: Search, start: PETSc.Vec, found: Sequence[PETSc.Vec] = (), moved_to: float = 0.0
) -> Solution:
    """The null space and the eigenvectors that are `found` are first `moved_to` another eigenvalue."""
    M, W = _deflated(pencil, found, moved_to)
    eps = SLEPc.EPS().create(pencil.like.comm)
    eps.setOptionsPrefix(PREFIX)
    try:
        with _explaining_errors():
            search.select(eps)
            eps.setInitialSpace([start.copy()])
            (_for_a_krylov_method if is_a_krylov_method() else _for_another_method)(eps, pencil, M, W, search)
            eps.solve()
        if eps.getConverged() < search.wanted:
            return Solution([], [])
        vectors = list(map(pencil.null.remove, eps.getInvariantSubspace()))
        return Solution([complex(eps.getEigenvalue(index)) for index in range(len(vectors))], vectors)
    finally:
        eps.destroy()

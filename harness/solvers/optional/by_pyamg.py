"""PyAMG's multigrids, in their default settings, inside its own Krylov methods."""

from typing import Any

import numpy as np

from harness.base.errors import InputError
from harness.interface import Solver

try:
    import pyamg
except ModuleNotFoundError:
    raise InputError("this solver needs `pip install pyamg`") from None

_RESTART = 40


class PyAMG(Solver):
    """`kind` is "classical", "aggregation" or "air". A `symmetric` one is for CG, any other for FGMRES."""

    matrix_format = "scipy"
    restart = _RESTART

    def __init__(self, kind: str, symmetric: bool = False) -> None:
        self._kind = kind
        self._symmetric = symmetric
        self.krylov_method = "cg" if symmetric else "fgmres"

    def why_unsuitable(self, A: Any) -> str | None:
        return None if A.diagonal().all() else "its relaxation needs a diagonal with no zeros"

    def setup(self, A: Any) -> None:
        # Some of PyAMG's tolerances are absolute, so it gets a matrix whose entries are near 1.
        self._unit, size, near = (
            2.0 ** np.round(np.log2(abs(A.diagonal()).mean())),
            A.block_size,
            A.near_nullspace,
        )
        self._A = A = A / self._unit
        if self._kind == "classical":
            levels = pyamg.ruge_stuben_solver(A)
        else:
            blocked = A.tobsr((size, size)) if size > 1 else A
            if self._kind == "air":
                levels = pyamg.air_solver(blocked)
            else:
                symmetry = "hermitian" if self._symmetric else "nonsymmetric"
                levels = pyamg.smoothed_aggregation_solver(blocked, near, symmetry=symmetry)
        self._cycle = levels.aspreconditioner()

    def solve(self, b: np.ndarray, x: np.ndarray, *, rtol: float, atol: float, max_it: int) -> int:
        residuals: list[float] = []
        tolerance = max(rtol, atol / float(np.linalg.norm(b)))  # PyAMG has only a relative one.
        b = b / self._unit
        shared = {"x0": x, "tol": tolerance, "M": self._cycle, "residuals": residuals}
        if self._symmetric:
            x[:], _ = pyamg.krylov.cg(self._A, b, maxiter=max_it, **shared)
        else:
            restart = min(_RESTART, max_it, len(b))
            x[:], _ = pyamg.krylov.fgmres(self._A, b, restart=restart, maxiter=max_it // restart, **shared)
        return max(len(residuals) - 1, 0)

    def apply_preconditioner(self, x: np.ndarray, y: np.ndarray) -> None:
        y[:] = self._cycle @ x / self._unit

    def destroy(self) -> None:
        self._A = self._cycle = None

"""The direct solver of Intel's MKL, through pypardiso."""

from typing import Any

import numpy as np
from pypardiso.pardiso_wrapper import PyPardisoError
from scipy.sparse import csr_matrix, triu

from harness.base.errors import InputError
from harness.interface import Solver

try:
    from pypardiso import PyPardisoSolver
except ModuleNotFoundError:
    raise InputError("this solver needs `pip install pypardiso`") from None

_MATRIX_TYPES = {"general": 11, "positive": 2, "symmetric": -2}
# Intel's defaults for this type, with the scaling and matching that it advises for saddle points.
_FOR_INDEFINITE = {1: 1, 2: 2, 8: 2, 10: 8, 11: 1, 13: 1, 21: 1}
_BAD_PIVOT = -4


class Pardiso(Solver):
    """`kind` is "general", "symmetric", or "positive" for a symmetric positive definite matrix."""

    matrix_format = "scipy"

    def __init__(self, kind: str = "general") -> None:
        self._kind = kind
        self._solver = PyPardisoSolver(_MATRIX_TYPES[kind], size_limit_storage=np.inf)
        for place, value in _FOR_INDEFINITE.items() if kind == "symmetric" else ():
            self._solver.set_iparm(place, value)
        self._threads: int | None = None

    def why_unsuitable(self, A: Any) -> str | None:
        return (
            None
            if self._kind == "general" or abs(A - A.T).max() <= 1e-10 * abs(A).max()
            else "A is not symmetric"
        )

    def setup(self, A: Any) -> None:
        self._threads = self._solver.libmkl.MKL_Set_Num_Threads_Local(1)
        self._A = csr_matrix(A if self._kind == "general" else triu(A))
        self._unit = 2.0 ** np.round(np.log2(abs(self._A.data).max()))  # Its test for small pivots has units.
        self._A.data /= self._unit
        try:
            self._solver.factorize(self._A)
        except PyPardisoError as error:
            if error.value == _BAD_PIVOT:
                raise np.linalg.LinAlgError(
                    "PARDISO met a zero pivot, or in Cholesky a negative one"
                ) from error
            raise

    def solve(self, b: np.ndarray, x: np.ndarray, *, rtol: float, atol: float, max_it: int) -> int:
        x[:] = self._solver.solve(self._A, b / self._unit)
        return 1

    def destroy(self) -> None:
        if self._threads is not None:
            self._solver.free_memory(everything=True)
            self._solver.libmkl.MKL_Set_Num_Threads_Local(self._threads)
        self._threads = None

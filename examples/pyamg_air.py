"""PyAMG's AIR as a solver of your own, against hypre's. It needs `pip install pyamg`.

normalbench sweep --solver examples/pyamg_air.py:AIR fgmres-air-hypre --mesh 64 --rtol 1e-8 --out results
"""

import numpy as np
import pyamg
from scipy.sparse import csr_array

import normalbench


class AIR(normalbench.Solver):
    """Restarted FGMRES, with one cycle of PyAMG's approximate ideal restriction in its default settings."""

    matrix_format = "scipy"
    krylov_method = "fgmres"
    restart: int

    def __init__(self, restart: int = 40) -> None:
        self.restart = restart

    def why_unsuitable(self, A: csr_array) -> str | None:
        return None if A.diagonal().all() else "its Jacobi relaxation needs a diagonal with no zeros"

    def setup(self, A: csr_array) -> None:
        self.A = A
        self.cycle = pyamg.air_solver(A).aspreconditioner()

    def solve(self, b: np.ndarray, x: np.ndarray, *, rtol: float, atol: float, max_it: int) -> int:
        restart = min(self.restart, max_it, len(b))
        residuals: list[float] = []
        x[:], _ = pyamg.krylov.fgmres(
            self.A,
            b,
            x0=x,
            tol=max(rtol, atol / float(np.linalg.norm(b))),  # PyAMG has only a relative tolerance.
            restart=restart,
            maxiter=max_it // restart,
            M=self.cycle,
            residuals=residuals,
        )
        return len(residuals) - 1

    def apply_preconditioner(self, x: np.ndarray, y: np.ndarray) -> None:
        """Only `normalbench spectra` needs this."""
        y[:] = self.cycle @ x

"""The time for κ_T on `horizontal`, on one rank, beside one plain Lanczos run whose T is CHOLMOD's.

Every time includes the set-up of T and G. The arguments are the meshes, by default 256 and 512. With `peers`
before them, other eigensolvers run too, and all have our own T. One is stopped once it has taken twice as
long as the best. PRIMME takes part if `pip install primme` was run.
"""

import importlib.util
import sys
import time
import warnings
from collections.abc import Callable
from statistics import geometric_mean
from typing import Any

import numpy as np
from common import PUBLISHED_NU, verdict
from mpi4py import MPI
from scipy.linalg import eigh_tridiagonal
from scipy.sparse.linalg import LinearOperator, eigsh, lobpcg

from harness.store.records import Record
from harness.studies.expand import expand
from harness.studies.grids import SpectraGrid
from harness.studies.study import Study, catalogue
from harness.tasks.workspace import Workspace
from harness.timing.loop.timed_solver import TimedSolver
from spectra.analyses import measure_spectrum
from spectra.pencil import TOLERANCE

Ends = tuple[float, float]


def lanczos(
    B: LinearOperator, G_inverse: LinearOperator, start: np.ndarray, tolerance: float = TOLERANCE
) -> Ends:
    """One plain run, with one product with each in a step. It forms no vectors, and checks no residual."""
    alpha, beta, previous, v, found = list[float](), list[float](), 0 * start, start, dict[int, float]()
    dual = G_inverse @ v
    length = (v @ dual) ** 0.5
    while len(found) < 2:
        v, dual = v / length, dual / length
        u = B @ dual - length * previous
        alpha.append(u @ dual)
        previous, v = v, u - alpha[-1] * v
        dual = G_inverse @ v
        beta.append(length := (v @ dual) ** 0.5)
        for end, index in enumerate((0, len(alpha) - 1)) if len(alpha) % 5 == 0 else ():
            value, vector = eigh_tridiagonal(alpha, beta[:-1], select="i", select_range=(index, index))
            if length * abs(vector[-1, 0]) <= tolerance * value[0]:
                found[end] = value[0]
    return found[0], found[1]


def arpack(B: LinearOperator, G_inverse: LinearOperator, start: np.ndarray) -> Ends:
    """Its mode 2 applies M⁻¹A, in the inner product of M. With M = G⁻¹ and A = G⁻¹BG⁻¹, that is BG⁻¹."""
    last: list[np.ndarray] = []

    def left(y: np.ndarray) -> np.ndarray:
        last[:] = [B @ (G_inverse @ y)]
        return G_inverse @ last[0]

    A, G = (LinearOperator(B.shape, each, dtype=float) for each in (left, lambda _: last[0]))
    values = eigsh(A, 2, G_inverse, which="BE", v0=start, ncv=40, tol=TOLERANCE, Minv=G)[0]
    return values.min(), values.max()


def _each_end(solve: Callable[..., float]) -> Callable[..., Ends]:
    """These solve G⁻¹BG⁻¹y = σG⁻¹y, and test a Euclidean residual, which the size of G⁻¹ converts to ours."""

    def both(B: LinearOperator, G_inverse: LinearOperator, start: np.ndarray, sigmas: Ends) -> Ends:
        size = (start @ (G_inverse @ start) / (start @ start)) ** 0.5
        A = G_inverse @ B @ G_inverse
        low, high = (
            solve(A, G_inverse, start[:, None], bool(end), TOLERANCE * sigmas[end] * size) for end in (0, 1)
        )
        return low, high

    return both


def _lobpcg(A: Any, M: Any, start: np.ndarray, largest: bool, tolerance: float) -> float:
    return lobpcg(A, start.copy(), M, tol=tolerance, maxiter=5000, largest=largest)[0][0]


def _primme(A: Any, M: Any, start: np.ndarray, largest: bool, tolerance: float) -> float:
    import primme

    which = "LA" if largest else "SA"
    return primme.eigsh(A, 1, M, which=which, v0=start, convtest=lambda _, __, norm: norm <= tolerance)[0][0]


class _Peers:
    def __init__(self, equation: Any) -> None:
        self._equation = equation
        self.deadline = np.inf

    def operator(self, product: Callable[[Any, Any], None]) -> LinearOperator:
        x, y = self._equation.A.createVecs()

        def apply(given: np.ndarray) -> np.ndarray:
            if time.perf_counter() > self.deadline:
                raise TimeoutError
            x.array_w[:] = given.ravel()
            product(x, y)
            return y.array_r.copy()

        return LinearOperator(self._equation.A.getSize(), apply, dtype=float)

    def times(self, ours: Ends, only_lanczos: bool) -> dict[str, tuple[float, Ends | None]]:
        B = self.operator(lambda x, y: self._equation.B.mult(None, x, y))
        given = (
            B,
            self.operator(self._equation.G_inverse.apply),
            np.random.default_rng(0).random(B.shape[0]) - 0.5,
        )
        peers = {"Lanczos": lambda: lanczos(*given), "eigsh": lambda: arpack(*given)}
        peers["lobpcg"] = lambda: _each_end(_lobpcg)(*given, ours)
        if importlib.util.find_spec("primme"):
            peers["PRIMME"] = lambda: _each_end(_primme)(*given, ours)
        found: dict[str, tuple[float, Ends | None]] = {}
        for name, peer in list(peers.items())[: 1 if only_lanczos else None]:
            begun = time.perf_counter()
            self.deadline = begun + 2 * min((seconds for seconds, _ in found.values()), default=np.inf)
            try:
                ends: Ends | None = peer()
            except Exception:  # PRIMME turns the TimeoutError into one of its own.
                if time.perf_counter() < self.deadline:
                    raise
                ends = None
            found[name] = time.perf_counter() - begun, ends
        return found


def main(meshes: list[str], with_peers: bool) -> None:
    known, workspace, ratios = catalogue(), Workspace(MPI.COMM_WORLD), []
    grid = SpectraGrid.model_validate({"mesh": meshes, "nu": PUBLISHED_NU.split()})
    for case in expand(Study("", known.problems, known.solvers, known.preconditioners, (grid,))):
        system = workspace.system(case)
        ours = measure_spectrum(Record.model_construct(case=case), system, None).spectrum  # type: ignore[arg-type]
        assert ours.sigma_min and ours.sigma_max and ours.kappa and ours.seconds
        spec = case.solver_spec.with_options({} if with_peers else {"riesz_pc_type": "cholesky"})
        prepared = TimedSolver(case.model_copy(update={"solver_spec": spec}), system)
        begun = time.perf_counter()
        with prepared.options(), prepared.set_up() as solver:
            setup_s = time.perf_counter() - begun
            peers = _Peers(vars(solver)["equation"]).times((ours.sigma_min, ours.sigma_max), not with_peers)
        said = [
            f"{name} {setup_s + seconds:.1f} s " + (f"(κ_T {ends[1] / ends[0]:.2f})" if ends else "(stopped)")
            for name, (seconds, ends) in peers.items()
        ]
        ratios.append(ours.seconds / (setup_s + min(seconds for seconds, ends in peers.values() if ends)))
        print(
            f"{case.label()}: {ours.kappa:.2f} in {ours.seconds:.1f} s, ratio {ratios[-1]:.2f};",
            *said,
            flush=True,
        )
    verdict("the largest time over that of the fastest peer", max(ratios), at_most=1 if with_peers else 0.5)
    verdict("its geometric mean", geometric_mean(ratios), at_most=0.7 if with_peers else 0.3)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main([word for word in sys.argv[1:] if word != "peers"] or ["256", "512"], "peers" in sys.argv)

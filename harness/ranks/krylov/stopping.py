"""The stopping test that every solver shares: ‖b − Ax‖₂ below a threshold."""

from collections.abc import Callable
from time import perf_counter

from petsc4py import PETSc

Reason = PETSc.KSP.ConvergedReason

# CGNR is monotone in the T-norm only, so ‖r‖₂ may rise a long way before it falls.
_DIVERGENCE = 1e12


class StoppingTest:
    """Decides when to stop, and keeps the history. Entry k is the residual after k iterations."""

    # It may end the solve early, and must answer alike on every rank.
    hopeless: Callable[["StoppingTest"], bool] | None = None

    def __init__(
        self, threshold: float, max_it: int, trace: Callable[[int, float, float], None] | None = None
    ) -> None:
        self.threshold, self.max_it, self._trace = threshold, max_it, trace
        self.norms: list[float] = []
        self.t_norms: list[float] = []
        self.seconds: list[float] = []
        self.reason = Reason.CONVERGED_ITERATING
        self._start = perf_counter()

    @property
    def iterations(self) -> int:
        return max(len(self.norms) - 1, 0)

    def __call__(self, norm: float, t_norm: float | None = None, *, stepped: bool) -> int:
        """Return PETSc's verdict. A restart's residual has not `stepped`, and replaces the last."""
        if not stepped:
            del self.norms[-1:], self.t_norms[-1:], self.seconds[-1:]
        self.norms.append(norm)
        self.seconds.append(perf_counter() - self._start)
        if self._trace:
            self._trace(self.iterations, norm, self.seconds[-1])
        if t_norm is not None:
            self.t_norms.append(t_norm)
        if norm < self.threshold or norm == 0:
            self.reason = Reason.CONVERGED_ATOL
        elif not norm < _DIVERGENCE * self.norms[0]:
            self.reason = Reason.DIVERGED_DTOL if norm < float("inf") else Reason.DIVERGED_NANORINF
        elif self.iterations >= self.max_it or (self.hopeless and self.hopeless(self)):
            self.reason = Reason.DIVERGED_MAX_IT
        else:
            self.reason = Reason.CONVERGED_ITERATING
        return self.reason

    def reason_name(self) -> str:
        return next((name for name, value in vars(Reason).items() if value == self.reason), str(self.reason))

"""A preconditioner that does another's work, and then spins for a share of the time that it took."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

from petsc4py import PETSc


class Slowed:
    """Its options are `slowed_by`, the share, and `slowed_pc_*`."""

    @contextmanager
    def _slowly(self) -> Iterator[None]:
        start = perf_counter()
        yield
        end = start + (1 + self._share) * (perf_counter() - start)
        while perf_counter() < end:
            pass

    def setUp(self, pc: PETSc.PC) -> None:
        self._share = PETSc.Options(pc.prefix).getReal("slowed_by")
        with self._slowly():
            self._pc = PETSc.PC().create(pc.comm)
            self._pc.setOptionsPrefix(f"{pc.prefix}slowed_")
            self._pc.setOperators(*pc.getOperators())
            self._pc.setFromOptions()
            self._pc.setUp()

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        with self._slowly():
            self._pc.apply(x, y)

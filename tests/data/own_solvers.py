"""Solvers as users write them."""

import os
import signal

import scipy.sparse.linalg
from petsc4py import PETSc

import normalbench


class Direct(normalbench.Solver):
    matrix_format = "scipy"

    def setup(self, A):
        self.factors = scipy.sparse.linalg.splu(A.tocsc())

    def solve(self, b, x, *, rtol, atol, max_it):
        x[:] = self.factors.solve(b)
        return 1


class Krylov(normalbench.Solver):
    def __init__(self, pc="jacobi"):
        self.pc = pc

    def setup(self, A):
        self.ksp = PETSc.KSP().create(A.comm)
        self.ksp.setOperators(A)
        self.ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        self.ksp.getPC().setType(self.pc)
        self.ksp.setUp()

    def solve(self, b, x, *, rtol, atol, max_it):
        self.ksp.setTolerances(rtol, atol, max_it=max_it)
        self.ksp.solve(b, x)
        return self.ksp.its


class Vandal(normalbench.Solver):
    """It makes the system trivial, and claims to have solved it."""

    def setup(self, A):
        A.zeroEntries()
        A.shift(1)

    def solve(self, b, x, **_):
        b.set(1)
        x.set(1)
        return 1


class Raises(Krylov):
    def solve(self, b, x, **_):
        return {}["no such key"]


class Segfaults(Krylov):
    def setup(self, A):
        os.kill(os.getpid(), signal.SIGSEGV)


class Forgetful(Krylov):
    def solve(self, b, x, **test):
        super().solve(b, x, **test)


class Choosy(Krylov):
    def why_unsuitable(self, A):
        return None if A.isSymmetric(1e-12) else "it needs <symmetry>"


class NoSolver:
    pass

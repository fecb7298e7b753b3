"""Jacobi as a Python PC, which goes wrong at the set-up that the variable `fault` numbers, as in `3:hang`.

It reads that as bytes, which normalbench does not watch, so a fault is no new case.
"""

import itertools
import os
import signal
import time
from pathlib import Path

_setups = itertools.count(1)


class Jacobi:
    def setUp(self, pc):
        number, _, fault = os.getenvb(b"fault", b"0").decode().partition(":")
        if next(_setups) == int(number):
            if fault == "segfault":
                os.kill(os.getpid(), signal.SIGSEGV)
            Path("hanging").touch()
            time.sleep(200)
        time.sleep(0.3)  # Long enough for each sample to be saved, and to need no second run.
        self.diagonal = pc.getOperators()[1].getDiagonal()

    def apply(self, _, x, y):
        y.pointwiseDivide(x, self.diagonal)


class Killed:
    """Ends as the kernel ends a process that has taken all the memory."""

    def setUp(self, _):
        os.kill(os.getpid(), signal.SIGKILL)


class Greedy:
    def setUp(self, _):
        bytearray(1 << 60)


class Hangs:
    def setUp(self, _):
        time.sleep(200)

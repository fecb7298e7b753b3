"""The right-hand side of the solver `other` depends on how many iterations `slow` took, in the way that is
named.
"""

import sys
import time

import numpy as np
from habits import laplacian, matrix, solver, vectors

A = matrix(laplacian(4, shift=1))
x, b = vectors(A)
slow, other = (solver(name, A, "richardson") for name in ("slow", "other"))
slow.setMonitor(lambda *_: time.sleep(0.01))
slow.solve(b, x)
if sys.argv[1] == "draws":
    b.scale(1 + np.random.default_rng().uniform(1e-4, 1e-2))
elif slow.getIterationNumber() == 0:
    b.array[:] = b.array[::-1].copy() if sys.argv[1] == "reverses" else b.array * (1 + 5e-4)
other.solve(b, x)
other.solve(vectors(A)[1], x)  # The last solution shows nothing.

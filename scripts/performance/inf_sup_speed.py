"""The inf-sup constant of P2–P1, against SLEPc's shift-and-invert with MUMPS on the saddle point.

Each runs in a process of its own. A time includes assembly, and the memory is the peak of that process.
"""

import resource
import runpy
import subprocess
import sys
import time
from pathlib import Path

from common import verdict

_MESH, _TOLERANCE = 256, 5e-4


def ours(n: int) -> float:
    from mpi4py import MPI

    import normalbench

    stokes = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "inf_sup.py"))["stokes"]
    return float(normalbench.spectra(stokes(n, MPI.COMM_WORLD), "inf-sup").inf_sup[0])


def shift_and_invert(n: int) -> float:
    """[S Bᵀ; B 0]x = σ[0 0; 0 −Q]x. The two eigenvalues nearest to a small target are 0 and σ_min."""
    import firedrake as fd
    from firedrake import div, dx, grad, inner
    from slepc4py import SLEPc

    from harness.parallel.sparse import without_zeros

    mesh = fd.UnitSquareMesh(n, n)
    W = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
    (u, p), (v, q), bcs = (
        fd.TrialFunctions(W),
        fd.TestFunctions(W),
        fd.DirichletBC(W.sub(0), 0, "on_boundary"),
    )
    A = fd.assemble(
        (inner(grad(u), grad(v)) + p * div(v) + q * div(u)) * dx, bcs=bcs, mat_type="aij"
    ).petscmat
    Q = fd.assemble(-p * q * dx, mat_type="aij").petscmat
    A, Q = map(without_zeros, (A, Q))  # Firedrake stores those between the fields and the components.
    eps = SLEPc.EPS().create()
    eps.setOperators(A, Q)
    eps.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
    eps.setDimensions(2)
    eps.setTolerances(_TOLERANCE)
    eps.setTarget(-1e-2)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
    eps.getST().setType("sinvert")
    pc = eps.getST().getKSP().getPC()
    pc.setType("cholesky")
    pc.setFactorSolverType("mumps")
    pc.setFactorOrdering("external")  # MUMPS then chooses its own.
    eps.solve()
    return float(eps.getEigenvalue(1).real ** 0.5)


def _measure(name: str) -> None:
    globals()[name](12)  # This compiles the kernels.
    start = time.perf_counter()
    constant = globals()[name](_MESH)
    print(constant, time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)


def main() -> None:
    found = {}
    for name in ("ours", "shift_and_invert"):
        printed = subprocess.run([sys.executable, __file__, name], check=True, stdout=subprocess.PIPE).stdout
        constant, *found[name] = map(float, printed.split()[-3:])
        print(f"{name}: {constant:.5f} in {found[name][0]:.1f} s and {found[name][1]:.2f} GB")
    verdict("time", found["ours"][0] / found["shift_and_invert"][0], at_most=0.5)
    verdict("memory", found["ours"][1] / found["shift_and_invert"][1], at_most=0.6)


if __name__ == "__main__":
    _measure(sys.argv[1]) if sys.argv[1:] else main()

"""The time and memory to read ten million entries into PETSc, over those for one million, in each format."""

import gzip
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse
from common import verdict

ROUNDS = 3


def _write(folder: Path, entries: int) -> None:
    side = round((entries / 5) ** 0.5)
    line = scipy.sparse.diags([-3.0, 4.0, -1.0], [-1, 0, 1], shape=(side, side))
    A = scipy.sparse.csr_matrix(scipy.sparse.kronsum(line, line))
    A.data *= np.random.default_rng(0).uniform(1, 1.01, A.nnz)
    scipy.io.mmwrite(folder / "A.mtx", A)
    (folder / "A.mtx.gz").write_bytes(gzip.compress((folder / "A.mtx").read_bytes(), 1))
    scipy.io.hb_write(folder / "A.rua", A.tocsc())
    scipy.io.savemat(folder / "A.mat", {"A": A})
    scipy.sparse.save_npz(folder / "A.npz", A)
    integers = np.r_[1211216, A.shape, A.nnz, np.diff(A.indptr), A.indices]
    (folder / "A.petsc").write_bytes(integers.astype(">i4").tobytes() + A.data.astype(">f8").tobytes())
    triples, last = A.tocoo(), A.shape[0] - 1
    columns = np.c_[triples.row, triples.col, triples.data]
    np.savetxt(folder / "IJ.00000", columns, "%d %d %.14e", header=f"0 {last} 0 {last}", comments="")


def _read(path: str) -> None:
    """Print the seconds from the file's name to its system, and the megabytes beyond the imports'."""
    from harness import parallel

    parallel.start()
    from mpi4py import MPI

    from harness.parallel import memory
    from harness.problems.systems.importing import matrix_system
    from harness.studies.definitions import matrix_problem

    memory.reset_peak()
    before, start = memory.peak_mb(MPI.COMM_WORLD), time.perf_counter()
    matrix_system(matrix_problem({"matrix": path}, Path()), MPI.COMM_WORLD)
    print(time.perf_counter() - start, memory.peak_mb(MPI.COMM_WORLD) - before)


def _cost(path: Path) -> list[float]:
    return list(map(float, subprocess.check_output([sys.executable, __file__, str(path)]).split()))


def main() -> None:
    with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
        for folder, entries in ((small, 10**6), (large, 10**7)):
            _write(Path(folder), entries)
        for name in sorted(path.name for path in Path(small).iterdir()):
            costs = np.array(
                [[_cost(Path(folder, name)) for folder in (small, large)] for _ in range(ROUNDS)]
            )
            seconds, megabytes = np.median(costs[:, 1], axis=0)
            growth = np.median(costs[:, 1] / costs[:, 0], axis=0)
            verdict(f"{name}: growth of time, to {seconds:.1f} s", growth[0], at_most=13)
            verdict(f"{name}: growth of memory, to {megabytes:.0f} MB", growth[1], at_most=13)


if __name__ == "__main__":
    _read(sys.argv[1]) if sys.argv[1:] else main()

"""What holds on many ranks, whatever the number of cores: memory per rank, and iterations.

Name the benchmarks to run, or none for all. They need 20 GB of memory.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import scipy.sparse
from common import command, main, verdict

import normalbench
from harness.launching.launcher import Launcher

_PER_RANK, _RANKS = 30_000, (2, 8, 32)
# The harness resets the peak between cases. Here it is to cover the whole run, with the mesh and the reading.
_WITH_ITS_PEAK = """
import resource, sys
from harness import parallel
parallel.start(firedrake="--mesh" in sys.argv)
from harness.parallel import memory
from normalbench.terminal import summary
from normalbench import cli
memory.reset_peak = lambda: None
status = cli.main(sys.argv[1:])
print(f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss} kB\\n", end="")
sys.exit(status)
"""
_OURS = ("fgmres-mg", "cgnr-factored")


def _write_petsc_file(path: Path, n: int) -> None:
    line = scipy.sparse.diags_array([-1.5, 2.6, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    A = scipy.sparse.csr_array(scipy.sparse.kronsum(line, line))
    with path.open("wb") as file:
        for integers in ([1211216, *A.shape, A.nnz], A.indptr[1:] - A.indptr[:-1], A.indices):
            file.write(pd.Series(integers).to_numpy(">i4").tobytes())
        file.write(A.data.astype(">f8").tobytes())


def _largest_peak_mb(ranks: int, arguments: str, out: str) -> float:
    words = Launcher().command(
        ranks, [sys.executable, "-P", "-c", _WITH_ITS_PEAK, *arguments.split(), "--out", out]
    )
    said = subprocess.check_output(words, text=True, env=Launcher().environment(ranks))
    return max(map(int, re.findall(r"peak (\d+) kB", said))) * 1024 / 1e6


def memory() -> None:
    for name, dimension in (("horizontal", 2), ("cube", 3), ("a PETSc file", 2)):
        peaks = []
        for ranks in _RANKS:
            n = round((_PER_RANK * ranks) ** (1 / dimension))
            with tempfile.TemporaryDirectory() as out:
                flags = f"--problem {name} --mesh {n + 1} --nu 1e-2"
                if name == "a PETSc file":
                    _write_petsc_file(Path(out, "A.petsc"), n)
                    flags = f"--problem {out}/A.petsc"
                peaks.append(
                    _largest_peak_mb(ranks, f"sweep {flags} --solver fgmres-mg --rtol 1e-8 --repeat 1", out)
                )
        print("|", name, "|", " | ".join(f"{peak:.0f} MB" for peak in peaks), "|")
        verdict(f"{name}: the largest peak over that on 2 ranks", max(peaks) / peaks[0], at_most=1.15)


def spectra_memory() -> None:
    peaks = []
    for ranks in _RANKS:
        flags = f"--problem poisson --delta none --mesh {round((_PER_RANK * ranks) ** 0.5) + 1} --nu 1"
        with tempfile.TemporaryDirectory() as out:
            (study := Path(out, "study.toml")).write_text("problems.poisson.wind = [0, 0]")
            peaks.append(_largest_peak_mb(ranks, f"spectra {study} {flags} --solver cg-gamg --density", out))
    print("| spectra |", " | ".join(f"{peak:.0f} MB" for peak in peaks), "|")
    verdict("spectra: the largest peak over the smallest", max(peaks) / min(peaks), at_most=1.15)


def published_method() -> None:
    """The memory of `cgnr-gamg` and of both κ_T."""
    for words in ("sweep --solver cgnr-gamg --atol 1e-5 --repeat 1", "spectra --solver cgnr-gamg gamg"):
        peaks = []
        for ranks in _RANKS:
            with tempfile.TemporaryDirectory() as out:
                flags = f"--mesh {round((_PER_RANK * ranks) ** 0.5) + 1} --nu 1e-2"
                peaks.append(_largest_peak_mb(ranks, f"{words} {flags}", out))
        print("|", words, "|", " | ".join(f"{peak:.0f} MB" for peak in peaks), "|")
        verdict("the largest peak over the smallest", max(peaks) / min(peaks), at_most=1.15)


def iterations() -> None:
    sweep = f"sweep {Path(__file__).with_suffix('.toml')} --solver {' '.join(_OURS)} fgmres-air-hypre"
    sweep += " --nu 1e-2 1e-4 --ranks 1 64 --rtol 1e-8 --max-it 200 --repeat 1 --reference-limit 0"
    with tempfile.TemporaryDirectory() as out:
        command(sweep, out)
        frame = normalbench.load(out).solves
    frame["count"] = frame.iterations.astype(float).where(frame.status == "converged", float("inf"))
    counts = frame.pivot_table("count", ["problem", "nu"], ["solver", "ranks"])
    print(counts.to_string(float_format="{:.0f}".format))
    for name in _OURS:
        share = counts[name][64] / (2 * counts[name][1] + 2)
        verdict(f"{name}: iterations on 64 ranks over 2 × one rank's + 2", share.max(), at_most=1)


if __name__ == "__main__":
    main(memory, spectra_memory, published_method, iterations)

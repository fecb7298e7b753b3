"""What the target benchmarks share: running normalbench as a user would, and printing a verdict."""

import subprocess
import sys
import tempfile
from collections.abc import Callable

import pandas as pd

import normalbench

PUBLISHED_NU = "1e-2 5e-3 2.5e-3 1.25e-3"


def command(arguments: str, out: str) -> None:
    words = [sys.executable, "-P", "-m", "normalbench", *arguments.split(), "--out", out]
    subprocess.run(words, check=True, stdout=subprocess.DEVNULL)


def run(arguments: str) -> pd.DataFrame:
    """Run a sweep or spectra command into a scratch folder, and return its rows."""
    with tempfile.TemporaryDirectory() as out:
        command(arguments, out)
        results = normalbench.load(out)
    frame = results.solves if arguments.startswith("sweep") else results.spectra
    if len(failed := frame[frame.status != "converged"]):
        sys.exit(f"Some cases did not converge:\n{failed.iloc[:, :7]}")
    return frame


def verdict(what: str, value: float, at_least: float | None = None, at_most: float | None = None) -> None:
    met = value >= at_least if at_least is not None else at_most is not None and value <= at_most
    target = f"at least {at_least:.3g}" if at_least is not None else f"at most {at_most:.3g}"
    print(f"{'met   ' if met else 'MISSED'} {what}: {value:.3g} (target: {target})", flush=True)


def main(*functions: Callable[[], None]) -> None:
    """Run the benchmarks that the command line names, or all of them."""
    benchmarks = {function.__name__: function for function in functions}
    if unknown := set(sys.argv[1:]) - set(benchmarks):
        sys.exit(f"Unknown benchmark {min(unknown)}. Choose from: {', '.join(benchmarks)}.")
    for name in sys.argv[1:] or benchmarks:
        benchmarks[name]()

"""The time to build a report from 10,000 records. They are synthetic copies of two real ones."""

import itertools
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import verdict

from harness.store.folder import Store
from harness.store.records import Record

_SEED = Path(__file__).parents[2] / "tests" / "data" / "format-1"


def _write(store: Store, record: Record, number: int, **case: object) -> None:
    copy = record.model_copy(
        update={"key": f"{number:016x}", "case": record.case.model_copy(update=case)}, deep=True
    )
    if copy.solve:
        copy.solve.solve_s = [random.uniform(1, 1.1) * (1 + number % 7) for _ in copy.solve.solve_s]
    path = store.path(copy.case.kind, copy.key)
    path.parent.mkdir(exist_ok=True)
    path.write_text(copy.model_dump_json())


def main() -> None:
    random.seed(0)
    solve, spectrum = (
        next(
            r
            for r in Store(_SEED).records((kind,))
            if r.case.solver == "cgnr-gamg" and r.status == "converged"
        )
        for kind in ("solves", "spectra")
    )
    axes = itertools.product(range(5), (1, 2, 4, 8, 16), (32, 64, 128, 256, 512), range(8), range(10))
    with tempfile.TemporaryDirectory() as folder:
        for number, (problem, ranks, mesh, halvings, solver) in enumerate(axes):
            names = {"problem": f"problem-{problem}", "solver": f"solver-{solver}"}
            _write(
                Store(Path(folder)),
                solve if solver else spectrum,
                number,
                **names,
                ranks=ranks,
                mesh=mesh,
                nu=0.01 / 2**halvings,
            )
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-P", "-m", "normalbench", "report", folder, "--out", folder], check=True
        )
        verdict(f"seconds for a report of {number + 1:,} records", time.perf_counter() - start, at_most=20)


if __name__ == "__main__":
    main()

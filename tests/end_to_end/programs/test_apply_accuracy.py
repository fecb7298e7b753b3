"""For random solvers and systems, a solution under `apply` is as good as the program's own."""

import json
import sys

import pytest
from programs import LU, PROGRAMS, choice, preloaded

from harness.formats.recording import read_solvers

SEED, COUNT = 0, 150
CHOICES = [
    {"ksp_type": "bcgs", "pc_type": "bjacobi", "ksp_max_it": "500"},
    {"ksp_type": "fgmres", "pc_type": "jacobi", "ksp_gmres_restart": "60", "ksp_max_it": "500"},
    LU | {"snes_lag_preconditioner": "2"},
]


def drawn(log, ranks, seed, choices=()):
    log.mkdir()
    result = preloaded(
        sys.executable, PROGRAMS / "drawn.py", seed, COUNT, ranks=ranks, choices=choices, log=log
    )
    assert result.status == 0, result.err
    return json.loads(result.out.splitlines()[0]), read_solvers(log)


def misses(own, applied):
    """Yield the solves that are more than ten times as far off as the program's own, and as its `rtol`."""
    for name, case in own.items():
        # What its preconditioner gives after the solve.
        assert applied[name]["applied"] == pytest.approx(case["applied"], rel=1e-2, nan_ok=True), case
        for step, error in enumerate(case["errors"]):
            allowed = 10 * max(error, case["rtol"])
            is_as_good = applied[name]["errors"][step] <= allowed and applied[name]["converged"][step]
            if case["converged"][step] and not is_as_good:
                yield name, step, applied[name]["errors"][step], case


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.usefixtures("one_core")
def test_the_error_is_at_most_ten_times_the_programs_own_or_its_tolerance(tmp_path, ranks):
    own, solvers = drawn(tmp_path / "own", ranks, SEED)
    for number, options in enumerate(CHOICES):
        choices = [choice(each.settings.key, options | {"ksp_rtol": "0.5"}, each.name) for each in solvers]
        applied, seen = drawn(tmp_path / str(number), ranks, SEED, choices)
        assert not list(misses(own, applied))
        assert sum(call.replaced for each in seen for call in each.calls) > COUNT / 2

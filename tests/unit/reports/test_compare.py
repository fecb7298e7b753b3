import re
import shutil

import pytest
from support import DATA, call, put, refusal

pytestmark = pytest.mark.quick

STEADY = [1.0, 1.01, 0.99]


@pytest.mark.parametrize(
    ("after", "status", "verdict"),
    [
        ({"times": STEADY}, 0, "no clear change"),
        ({"times": [2.0, 2.02, 1.98]}, 1, "slower"),
        ({"times": [0.6, 1.5, 3.0]}, 0, "no clear change"),
        ({"times": [0.5, 0.51, 0.49], "result": {"iterations": 99}}, 1, "more iterations"),
        ({"times": [0.5, 0.51, 0.49]}, 0, "faster"),
        ({"times": STEADY, "result": {"iterations": 99}}, 1, "→ 99"),
        ({"status": "not-converged"}, 1, "converged → not-converged"),
        ({"status": "error"}, 1, "converged → error"),
        ({"times": [9.0, 9.0, 9.0], "origin": {"oversubscribed": True}}, 0, "time not judged"),
        ({"times": [9.0, 9.0, 9.0], "result": {"waited_s": [8.0] * 3}}, 0, "time not judged"),
    ],
)
def test_verdicts(after, status, verdict, tmp_path):
    put(tmp_path / "a", times=STEADY)
    put(tmp_path / "b", **after)
    result = call("compare", tmp_path / "a", tmp_path / "b")
    assert result.status == status
    assert verdict in result.out


def test_other_tolerances_are_other_cases(tmp_path):
    put(tmp_path / "a")
    put(tmp_path / "b", atol=1e-9)
    result = call("compare", tmp_path / "a", tmp_path / "b")
    assert (result.status, "B does not have this case" in result.out) == (1, True)


@pytest.mark.parametrize("judge", ["", "--judge time", "--judge kappa"])
@pytest.mark.parametrize("kind", ["solves", "spectra"])
@pytest.mark.parametrize("status", ["not-converged", None])
def test_a_case_that_fails_or_is_lost_regresses_whatever_is_judged(judge, kind, status, tmp_path):
    for side in "ab":
        put(tmp_path / side, times=STEADY)
        put(tmp_path / side, kind="spectra")
    assert call("compare", tmp_path / "a", tmp_path / "b", judge).status == 0
    put(tmp_path / "a", "other", kind=kind)
    if status:
        put(tmp_path / "b", "other", kind=kind, status=status)
    assert call("compare", tmp_path / "a", tmp_path / "b", judge).status == 1


def test_it_fails_if_it_judged_nothing(tmp_path):
    for side in "ab":
        put(tmp_path / side, status="not-converged")
    result = call("compare", tmp_path / "a", tmp_path / "b")
    assert (result.status, "Nothing was judged" in result.out) == (1, True)


@pytest.mark.parametrize(
    ("judge", "after", "status", "words"),
    [
        ("counts", {"times": [9.0, 9.1, 9.2]}, 0, "0 of 1 case regressed"),
        ("counts", {"times": [0.5, 0.51, 0.49], "result": {"iterations": 99}}, 1, "more iterations"),
        ("counts --threshold 99", {"times": STEADY, "result": {"iterations": 99}}, 0, "no regression"),
        ("time", {"times": STEADY, "result": {"iterations": 99}}, 0, "no regression"),
        ("time", {"times": STEADY, "origin": {"oversubscribed": True}}, 1, "Nothing was judged"),
        ("memory", {"times": STEADY, "result": {"memory_mb": 200.0}}, 1, "more memory"),
        ("kappa", {"times": STEADY}, 1, "Nothing was judged"),
        ("counts", {"times": STEADY, "atol": 1e-9}, 1, "B does not have this case"),
        ("counts", {"status": "error"}, 1, "converged → error"),
    ],
)
def test_only_what_is_asked_for_is_judged(judge, after, status, words, tmp_path):
    put(tmp_path / "a", times=STEADY, result={"memory_mb": 20.0})
    put(tmp_path / "b", **after)
    result = call("compare", tmp_path / "a", tmp_path / "b", "--judge", judge)
    assert result.status == status
    assert words in result.out


def test_kappa_and_versions_are_shown_and_markdown_keeps_names_as_text(tmp_path):
    for name, sigma_max, petsc in (("a", 10.0, "3.23.7"), ("b", 11.5, "3.26.0")):
        put(tmp_path / name, "a|b", times=STEADY, origin={"versions": {"petsc": petsc}})
        put(tmp_path / name, kind="spectra", result={"sigma_min": 1.0, "sigma_max": sigma_max})
    compare = ("compare", tmp_path / "a", tmp_path / "b")
    plain, strict = call(*compare), call(*compare, "--judge kappa --format markdown")
    assert (plain.status, strict.status) == (1, 1)
    assert "10 → 11.5" in plain.out
    assert "PETSc 3.23.7 → 3.26.0" in plain.out
    assert "| **REGRESSION: larger κ** |" in strict.out
    assert r"a\|b" in strict.out


def test_two_recordings_are_compared_by_their_solvers(tmp_path):
    recording = DATA / "format-6" / "recording"
    (log,) = shutil.copytree(recording, tmp_path / "b").glob("*.jsonl")
    assert call("compare", recording, tmp_path / "b", "--judge counts").status == 0
    log.write_text(re.sub(r'"iterations": ?(\d+)', r'"iterations":\g<1>0', log.read_text()))
    result = call("compare", recording, tmp_path / "b")
    assert result.status == 1
    assert "more iterations" in result.out
    assert "is a recording" in refusal(call("compare", recording, DATA / "format-6"))

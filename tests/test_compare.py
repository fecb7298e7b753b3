import pytest
from support import call, put, refusal

pytestmark = pytest.mark.quick

STEADY = [1.0, 1.01, 0.99]


@pytest.mark.parametrize(
    ("after", "status", "verdict"),
    [
        ({"times": STEADY}, 0, "no clear change"),
        ({"times": [2.0, 2.02, 1.98]}, 1, "slower"),
        ({"times": [0.6, 1.5, 3.0]}, 0, "no clear change"),
        ({"times": [0.5, 0.51, 0.49], "result": {"iterations": 99}}, 0, "faster"),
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
    assert "no timed case in common" in refusal(call("compare", tmp_path / "a", tmp_path / "b"))

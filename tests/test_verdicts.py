"""What is concluded from stored samples."""

import pytest
from support import call, put, rows

from harness.store.folder import Store
from reports.content import scientific
from reports.report_data import ReportData
from reports.sections.accuracy import by_accuracy, overtakings

pytestmark = pytest.mark.quick

ROUNDS = [1, 2, 3]


def raced(folder, solver, seconds, **result):
    put(folder, solver, times=[0.9 * seconds, seconds, 1.3 * seconds], result={"rounds": ROUNDS} | result)


def test_export_gives_the_winner_its_lead_and_the_accuracy(tmp_path):
    for solver, seconds in (("a", 1), ("b", 1.01), ("c", 1.2), ("d", 9)):
        raced(tmp_path, solver, seconds, rhs_norm=0.01)
    (verdict,) = rows(tmp_path, "verdicts")
    assert list(verdict)[:7] == ["problem", "mesh", "nu", "ranks", "fastest", "runner_up", "factor"]
    assert (verdict["fastest"], verdict["runner_up"], verdict["paired"]) == (["a", "b"], "c", True)
    assert [verdict[name] for name in ("factor_low", "factor", "factor_high")] == pytest.approx([1.2] * 3)
    assert verdict["relative_tolerance"] == pytest.approx(1e-3)
    assert ",a;b,c," in call("export", tmp_path, "--kind verdicts").out


def test_a_wrong_solution_cannot_win_and_is_said_loudly(tmp_path):
    raced(tmp_path, "wrong", 1, error=0.11)
    raced(tmp_path, "right", 5, error=1e-4)
    assert [row["fastest"] for row in rows(tmp_path, "verdicts")] == [["right"]]
    assert call("report", tmp_path, "--out", tmp_path).status == 0
    assert "off by 11%" in (tmp_path / "index.html").read_text()


@pytest.mark.parametrize(("waited", "winners"), [(0.3, [["a"]]), (0.95, [])])
def test_a_disturbed_solver_is_left_out_and_voids_a_cell_that_it_might_have_won(waited, winners, tmp_path):
    raced(tmp_path, "a", 1)
    raced(tmp_path, "b", 2)
    raced(tmp_path, "disturbed", 10, waited_s=[waited * seconds for seconds in (9, 10, 13)])
    assert [row["fastest"] for row in rows(tmp_path, "verdicts")] == winners


def test_the_winner_changes_with_the_accuracy_and_the_right_hand_sides(tmp_path):
    shared = {"rounds": ROUNDS, "rhs_norm": 1.0, "residual": 9e-6, "history_s": [0, 1, 2, 3, 4, 5]}
    shared["history"] = [1, 9e-2, 9e-3, 9e-4, 9e-5, 9e-6]
    for name, setup, solve in (("light", 0.5, 10.0), ("heavy", 6.0, 1.0), ("heaviest", 46.0, 0.2)):
        put(tmp_path, name, result=shared | {"setup_s": [setup] * 3, "solve_s": [solve] * 3})
    (verdict,) = ReportData(Store(tmp_path).records()).verdicts
    # Each digit costs light 2 s and heavy 0.2 s, so light leads at 6.5 s against 6.6 s, within the noise.
    assert [ranking.fastest for ranking in by_accuracy(verdict).values()] == [
        *[("light",)] * 2,
        ("heavy", "light"),
        *[("heavy",)] * 2,
    ]
    (change,) = overtakings(verdict)
    assert (change.leader, change.rival, change.solves) == ("heavy", "heaviest", pytest.approx(40 / 0.8))


def test_a_number_near_one_has_no_exponent():
    assert [scientific(value).text for value in (1.1, 11, 9.999)] == ["1.10", "1.10e1", "1.00e1"]

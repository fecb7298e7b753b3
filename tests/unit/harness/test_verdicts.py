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


@pytest.mark.parametrize(
    ("ranks", "waited", "fastest"),
    [
        (1, 0.3, ["a"]),
        (1, 0.8, ["a"]),
        (1, 0.9, ["a", "disturbed"]),
        (2, 0.3, ["a"]),
        (2, 0.5, ["a", "disturbed"]),
    ],
)
def test_a_disturbed_solver_loses_only_by_more_than_its_waiting_explains(ranks, waited, fastest, tmp_path):
    for name, seconds, share in (("a", 1, 0), ("b", 2, 0), ("disturbed", 10, waited)):
        times = [0.9 * seconds, seconds, 1.3 * seconds]
        result = {"rounds": ROUNDS, "waited_s": [share * time for time in times]}
        put(tmp_path, name, times=times, ranks=ranks, result=result)
    assert [row["fastest"] for row in rows(tmp_path, "verdicts")] == [fastest]


def test_under_load_twins_tie_and_a_large_gap_has_a_verdict(tmp_path):
    for name, work, waited in (
        ("twin", 1, [1, 2, 1]),
        ("other twin", 1, [7, 9, 6]),
        ("slow", 100, [90, 50, 200]),
    ):
        put(
            tmp_path,
            name,
            times=[work + each for each in waited],
            result={"rounds": ROUNDS, "waited_s": waited},
        )
    (verdict,) = rows(tmp_path, "verdicts")
    assert (verdict["fastest"], verdict["runner_up"]) == (["other twin", "twin"], "slow")
    assert {row["solver"]: round(row["slowdown"]) for row in rows(tmp_path)} == {
        "twin": 1,
        "other twin": 1,
        "slow": 100,
    }
    assert call("report", tmp_path, "--out", tmp_path).status == 0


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
    assert [scientific(value).text for value in (1.1, 47.6, 9.999, 99_999)] == [
        "1.10",
        "47.6",
        "10.0",
        "1.00e5",
    ]

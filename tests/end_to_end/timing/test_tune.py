import ast
import itertools
import os
import signal
import tomllib

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage
from support import DATA, call, put, refusal, rows, run, started, wait_for

from harness.store.search_summary import SUMMARY, Tuning
from harness.studies.spaces import Space
from harness.tuning.family import Family
from harness.tuning.finals import Candidate, judge
from harness.tuning.journal import JOURNAL, Result, Trial

# Undamped Jacobi is the only rival, and the family has ILU, which is far faster, among its faults.
STUDY = """
problems.own = { base = "horizontal", wind = [1, 0.5] }
solvers.crawl.options = { ksp_type = "gmres", ksp_gmres_restart = 2, pc_type = "jacobi" }

[spaces.mine]
start = "crawl"
solver.base = "crawl"
vary.pc_type = ["bjacobi", "none"]
vary.sub_pc_factor_levels = [3]
vary.ksp_gmres_restart = [30]

[spaces.faults]
solver.options = { pc_type = "python", pc_python_type = "faulty_pc.Greedy" }
vary.pc_python_type = ["faulty_pc.Killed", "faulty_pc.Hangs"]
"""
FLAGS = "--problem own --mesh 48 --nu 2e-2 --max-it 5000 --family mine"
ENVIRONMENT = os.environ | {"PYTHONPATH": str(DATA)}


def trials(folder):
    """Return them in the order in which they ran, as Optuna itself reads its journal."""
    if not (folder / JOURNAL).exists():
        return []
    storage = JournalStorage(JournalFileBackend(str(folder / JOURNAL)))
    found = [
        trial for study in storage.get_all_studies() for trial in storage.get_all_trials(study._study_id)
    ]
    return [trial.user_attrs for trial in sorted(found, key=lambda trial: trial._trial_id)]


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    """A search that is killed after its first trials, and started again."""
    folder = tmp_path_factory.mktemp("tune")
    (folder / "study.toml").write_text(STUDY)
    command = ("tune", folder / "study.toml", FLAGS, "faults --budget 60 --out", folder)
    with started(*command, env=ENVIRONMENT) as process:
        before = wait_for(lambda: len(found := trials(folder)) > 1 and found)
        process.send_signal(signal.SIGKILL)
    with (folder / JOURNAL).open("a") as journal:
        journal.write('{"op_code": 4, "wor')  # As if the kill had come in the middle of a line.
    result = run(*command, env=ENVIRONMENT)
    assert result.status == 0, result.err
    return folder, result, before


def test_a_killed_search_goes_on_from_its_trials(tuned):
    folder, result, before = tuned
    assert f"{len(before)} trials" in result.err or f"{len(before) + 1} trials" in result.err
    assert trials(folder)[: len(before)] == before
    assert sum(trial["chosen"] is None for trial in trials(folder)) == 1


def test_a_crash_a_hang_and_a_lack_of_memory_are_failed_trials(tuned):
    found = [trial["result"] for trial in trials(tuned[0]) if trial["family"] == "faults"]
    assert [result["outcome"] for result in found] == ["failed"] * 3
    for cause in ("MemoryError", "SIGKILL", "stopped after"):
        assert sum(cause in result["message"] for result in found) == 1


def test_a_trial_that_cannot_win_is_cut_off(tuned):
    own = [trial for trial in trials(tuned[0]) if trial["family"] == "mine"]
    assert "cut" in {trial["result"]["outcome"] for trial in own}


def test_the_winner_is_raced_afresh_and_given_in_three_forms_that_agree(tuned, tmp_path):
    folder, result, _ = tuned
    tuning = Tuning.model_validate_json((folder / SUMMARY).read_text())
    assert tuning.choice.name.startswith("tuned-mine")
    assert tuning.rival.name == "crawl"
    finals = {row["solver"]: row for row in rows(folder)}
    assert finals["tuned-mine"]["samples"] == finals["crawl"]["samples"] >= 6

    options = tomllib.loads((folder / "tuned.toml").read_text())["solvers"]["tuned"]["options"]
    dictionary = ast.literal_eval(result.out[result.out.index("{") : result.out.index("}") + 1])
    assert options["pc_type"] == dictionary["pc_type"] == "bjacobi"
    assert all(f"-{name} {value}" in result.out for name, value in options.items())
    assert "pc_type" in (folder / "tables" / "tuning-options.csv").read_text()

    again = call("sweep", folder / "tuned.toml", "--solver tuned --ranks 1 2 --repeat 1 --out", tmp_path)
    assert (again.status, "never used" in again.err) == (0, False), again.err
    assert [row["status"] for row in rows(tmp_path)] == ["converged"] * 2
    assert rows(tmp_path)[0]["iterations"] == finals[tuning.choice.name]["iterations"]


def test_families_share_the_time_on_two_ranks(tmp_path):
    flags = "--mesh 12 16 --ranks 2 --solves 3 --family amg cycle --budget"
    for budget in (3, 12, 48):  # On a busy machine, the built-in solvers alone can use a small one up.
        assert call("tune", flags, str(budget), "--out", tmp_path).status == 0
        if searched := [trial for trial in trials(tmp_path) if trial["chosen"]]:
            break
    spent = {"amg": 0, "cycle": 0}
    for trial in trials(tmp_path):
        assert trial not in searched or spent[trial["family"]] == min(spent.values())
        spent[trial["family"]] += trial["spent_s"]
    assert searched
    assert {(row["ranks"], row["mesh"], row["rtol"]) for row in rows(tmp_path)} == {
        (2, 12, 1e-8),
        (2, 16, 1e-8),
    }


def test_the_report_of_a_search_of_format_3_opens(tmp_path):
    assert call("report", DATA / "format-3-search", "--out", tmp_path).status == 0
    assert "tuned-krylov" in (tmp_path / "tables" / "tuning-finals.csv").read_text()


def finals(tmp_path, solves=1, waited=0, **parts):
    field = [Candidate(name, {}, 1, name == "tuned", False) for name in parts]
    shared = {"rounds": list(range(6)), "waited_s": [waited] * 6}
    records = [
        put(tmp_path, name, result={"setup_s": [setup] * 6, "solve_s": solve} | shared)
        for name, (setup, solve) in parts.items()
    ]
    finalists, unranked = judge(field, records, solves)
    return Tuning(cases=[], budget_s=1, solves=solves, families=[], finalists=finalists, unranked=unranked)


@pytest.mark.quick
def test_disturbed_finals_show_only_a_gain_that_waiting_cannot_explain(tmp_path):
    assert finals(tmp_path, waited=0.2, tuned=(0, [0.7] * 6), built=(0, [0.9] * 6)).choice.name == "built"
    large = finals(tmp_path, waited=0.2, tuned=(0, [0.7] * 6), built=(0, [2.2] * 6))
    assert "at least 4.00 times" in large.verdict()


@pytest.mark.quick
def test_a_verdict_says_that_built_in_solvers_failed_only_if_some_ran(tmp_path):
    alone = finals(tmp_path, tuned=(0, [1] * 6))
    verdicts = [alone.model_copy(update={"built_in_trials": count}).verdict() for count in (0, 2)]
    assert ["converged" in verdict for verdict in verdicts] == [False, True]


@pytest.mark.quick
def test_a_lead_within_the_noise_is_no_gain(tmp_path):
    lucky = finals(tmp_path, tuned=(0, [0.5, 1.3, 0.8, 1.1, 0.7, 1.2]), built=(0, [1] * 6))
    assert (lucky.finalists[0].name, lucky.choice.name) == ("tuned", "built")
    assert "tuned" not in lucky.verdict()
    assert finals(tmp_path, tuned=(0, [0.7] * 6), built=(0, [1] * 6)).choice.name == "tuned"


@pytest.mark.quick
def test_more_solves_favour_a_dearer_set_up(tmp_path):
    parts = {"tuned": (5, [0.1] * 6), "built": (1, [1] * 6)}
    assert [finals(tmp_path, solves, **parts).choice.name for solves in (1, 20)] == ["built", "tuned"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--budget 0", "--budget: must be positive"),
        ("--solves 1.5", "--solves: must be a whole number"),
        ("--family ai", "Did you mean 'air'"),
        ("--problem horizontal glazing", "one problem"),
    ],
)
def test_bad_flags_are_refused(flags, cause, tmp_path):
    assert cause in refusal(call("tune", flags, "--out", tmp_path))


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("vary.pc_type = ['sor']", "needs a solver"),
        ("base = 'air'\nvary.ksp_rtol = [0.1]", "own stopping test"),
        ("start = 'nothing'", "unknown solver"),
        ("base = 'ilu'\nvary.x = []", "empty"),
    ],
)
def test_bad_spaces_are_refused(table, cause, tmp_path):
    (tmp_path / "s.toml").write_text(f"[spaces.own]\n{table}")
    assert cause in refusal(call("tune", tmp_path / "s.toml", "--out", tmp_path))


@pytest.mark.quick
def test_an_options_effect_is_measured_on_trials_that_differ_in_it_alone():
    family = Family(
        "own", Space(solver={}, vary={"fill": [1], "idle": [1], "fatal": [1]}), optuna.create_study(), []
    )
    for fill, idle, fatal in itertools.product(("unchanged", "1"), repeat=3):
        result = (
            Result(outcome="finished", seconds=1 + 2 * (fill == "1"))
            if fatal != "1"
            else Result(outcome="failed")
        )
        chosen = {"fill": fill, "idle": idle, "fatal": fatal}
        family.add(Trial(family="own", table={}, chosen=chosen, result=result, spent_s=1))
    found = {
        axis: (round(each.factor, 9), each.pairs, each.failures) for axis, each in family.effects().items()
    }
    assert found == {"fill": (3, 2, 0), "idle": (1, 2, 0), "fatal": (1, 0, 4)}

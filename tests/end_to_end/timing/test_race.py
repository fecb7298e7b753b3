"""Racing solvers, with real processes: sampling, interruptions, disturbance and what records say."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import DATA, call, rows, run, started, wait_for

from harness.store.folder import Store

SMALL = "--mesh 8 --nu 1e-2 --out out"
STUDY = """
solvers.faulty.options = { pc_type = "python", pc_python_type = "faulty_pc.Jacobi" }
sweep = { solver = ["lu", "faulty", "gmres-ilu"], repeat = 5 }
"""


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(DATA))
    Path("study.toml").write_text(STUDY)


def records():
    return {record.case.solver: record for record in Store(Path("out")).records()}


def test_solvers_take_turns_and_a_clear_loser_stops_early():
    assert run("sweep study.toml --solver lu faulty --precision 0.2 --budget 30", SMALL).status == 0
    lu, faulty = (records()[name].solve for name in ("lu", "faulty"))
    assert 3 <= len(faulty.rounds) < len(lu.rounds)
    assert faulty.rounds == lu.rounds[: len(faulty.rounds)]
    for row in rows(Path("out")):
        assert row["total_low_s"] <= row["total_s"] <= row["total_high_s"]
        assert row["relative_residual"] == pytest.approx(row["residual"] / lu.rhs_norm)
        assert row["error"] < (1e-13 if row["solver"] == "lu" else 1e-3)


def test_a_kill_keeps_the_samples_and_the_next_run_adds_the_rest():
    with started("sweep study.toml", SMALL, env=os.environ | {"fault": "5:hang"}):
        wait_for(Path("hanging").exists)
    before = records()
    assert [(record.unfinished, record.status) for record in before.values()] == [(True, "converged")] * 3
    assert run("sweep study.toml", SMALL).status == 0
    for name, record in records().items():
        kept = before[name].solve.solve_s
        assert 0 < len(kept) < len(record.solve.solve_s) == 5
        assert record.solve.solve_s[: len(kept)] == kept
        assert not record.unfinished


def test_a_crash_in_a_later_round_is_blamed_on_its_solver_alone():
    assert run("sweep study.toml", SMALL, env=os.environ | {"fault": "5:segfault"}).status == 1
    found = {row["solver"]: (row["status"], row["samples"]) for row in rows(Path("out"))}
    assert found == {"faulty": ("error", None), "lu": ("converged", 5), "gmres-ilu": ("converged", 5)}


def test_a_busy_core_marks_the_record_and_retake_measures_it_again():
    core = max(os.sched_getaffinity(0))
    pinned = {"preexec_fn": lambda: os.sched_setaffinity(0, {core})}
    sweep = "sweep --solver lu fgmres-air --mesh 100 --nu 1e-2 --repeat 2 --out out"
    with subprocess.Popen([sys.executable, "-c", "while True: pass"], **pinned) as load:
        try:
            # A rank that yields at every poll would give the load all of the core.
            result = run(sweep, env=os.environ | {"OMPI_MCA_mpi_yield_when_idle": "0"}, **pinned)
        finally:
            load.kill()
    assert "marked as disturbed" in result.err
    assert [(row["disturbed"], row["samples"]) for row in rows(Path("out"))] == [(True, 2)] * 2
    assert all(row["factor_low"] is None for row in rows(Path("out"), "verdicts"))  # Only bounds are known.
    assert "2 run, 0 there already" in run(sweep, "--retake").err
    assert len(records()) == 2


def test_a_timeout_keeps_the_history_so_far():
    Path("study.toml").write_text(
        "solvers.slow.options = {ksp_type = 'richardson', ksp_richardson_scale = 1e-9, pc_type = 'jacobi'}\n"
        "sweep = {solver = 'slow', problem = 'one-dimensional', mesh = 100000, nu = 1, max_it = 1e6}"
    )
    assert run("sweep study.toml --timeout 4 --out out").status == 1
    record = records()["slow"]
    assert (record.status, record.solve.solve_s) == ("timeout", [])
    assert len(record.solve.history) == record.solve.iterations + 1 > 10
    assert record.solve.history[0] > record.solve.history[-1] > 0
    assert rows(Path("out"))[0]["total_s"] is None
    assert call("report out --out out").status == 0


def test_the_time_limit_covers_all_the_samples_of_one_solver_and_not_its_rivals():
    result = run("sweep study.toml --problem one-dimensional --repeat 30 --timeout 3", SMALL, ranks=1)
    found = {row["solver"]: (row["status"], row["samples"]) for row in rows(Path("out"))}
    assert (result.status, found["lu"], found["faulty"][0]) == (1, ("converged", 30), "timeout")
    assert 1 <= found["faulty"][1] <= 10
    assert "ends this job" not in result.err


@pytest.mark.parametrize("source", [".petscrc", "petscrc", "PETSC_OPTIONS_YAML"])
def test_options_from_outside_make_another_record_that_says_so(source):
    sweep = ("sweep --solver fgmres-air --repeat 1", SMALL)
    if source.endswith("YAML"):
        result = run(*sweep, env=os.environ | {source: "nb_pc_type: jacobi"})
    else:
        Path(source).write_text("-nb_pc_type jacobi\n")
        result = run(*sweep)
        Path(source).unlink()
    assert "changed every solver: -nb_pc_type jacobi" in result.err
    assert "type: jacobi" in records()["fgmres-air"].solve.view
    assert "1 run, 0 there already" in run(*sweep).err
    changed, plain = rows(Path("out"))
    assert (changed["outside_options"], plain["outside_options"]) == ("-nb_pc_type jacobi", "")
    assert changed["iterations"] > 2 * plain["iterations"]
    assert changed["complexity"] is None
    assert 1 < plain["complexity"] < 4


def test_a_meaningless_test_is_no_default_and_is_unranked_if_asked_for():
    Path("study.toml").write_text(
        "problems.tiny = {base = 'horizontal', source = 1e-9}\n"
        "problems.huge = {base = 'horizontal', source = 1e20}\n"
        "sweep = [{problem = ['tiny', 'huge', 'horizontal']}, {problem = 'tiny', atol = 1e-5}]"
    )
    result = run("sweep study.toml --solver lu gmres-ilu --repeat 1", SMALL)
    assert result.err.count("nothing is ranked") == 1
    found = [row for row in rows(Path("out")) if row["solver"] == "gmres-ilu"]
    assert {(row["problem"], row["atol"], row["rtol"], row["iterations"] > 0) for row in found} == {
        ("horizontal", 0, 1e-8, True),
        ("huge", 0, 1e-8, True),
        ("tiny", 0, 1e-8, True),
        ("tiny", 1e-5, 0, False),
    }
    verdicts = json.loads(call("export out --kind verdicts --format json").out)
    assert ("tiny", 1e-5) not in {(row["problem"], row["atol"]) for row in verdicts}
    assert "0 run, 8 there already" in run("sweep study.toml --solver lu gmres-ilu --repeat 1", SMALL).err

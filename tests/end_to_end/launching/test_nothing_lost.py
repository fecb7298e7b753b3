"""Crashes, signals and resumption, with real processes."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
from support import DATA, command_line, rows, run, started, wait_for

SWEEP = (
    "sweep --problem",
    Path(f"{DATA}/faulty.py:problem"),
    "--solver fgmres-air --nu 1e-2 --repeat 1 --out out",
)


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module", autouse=True)
def _kernels_compiled(tmp_path_factory):
    assert run(*SWEEP, "--mesh 4", cwd=tmp_path_factory.mktemp("warm")).status == 0


def sweep(flags, fault="", ranks=None, **environment):
    return run(*SWEEP, flags, ranks=ranks, env=os.environ | {"fault": fault} | environment)


def outcomes():
    return {row["mesh"]: row["status"] for row in rows(Path("out"))}


def alive(pid):
    try:
        return "zombie" not in Path(f"/proc/{pid}/status").read_text()
    except OSError:
        return False


def test_failures_are_recorded_the_sweep_goes_on_and_only_crashes_are_retried():
    flags = "--mesh 4 5 6 7 8 9 --ranks 2 --timeout 8"
    assert sweep(flags, "5:raise-all 6:raise-one 7:segfault 8:hang").status == 1
    first = {row["mesh"]: row for row in rows(Path("out"))}
    assert outcomes() == {4: "converged", 5: "error", 6: "error", 7: "error", 8: "timeout", 9: "converged"}
    assert all(part in first[6]["message"] for part in ("rank 1", "made to fail", "faulty.py, line 21"))
    assert "SIGSEGV" in first[7]["message"]

    assert sweep(flags).status == 1
    assert [row["mesh"] for row in rows(Path("out")) if row == first[row["mesh"]]] == [4, 8, 9]
    assert sweep("--mesh 4 5 6 7 8 9 --ranks 2").status == 0
    assert set(outcomes().values()) == {"converged"}


@pytest.mark.parametrize(
    ("fault", "flags", "status"), [("raise-one", "", "error"), ("hang", "--timeout 5", "timeout")]
)
def test_own_mpiexec_aborts_cleanly_and_the_next_run_moves_on(fault, flags, status):
    result = sweep(f"--mesh 4 5 6 {flags}", f"5:{fault}", ranks=2)
    assert result.status == 1
    assert "Run the same command again" in result.err
    assert "Traceback" not in result.err
    assert outcomes() == {4: "converged", 5: status}
    sweep(f"--mesh 4 5 6 {flags}", f"5:{fault}", ranks=2)
    assert outcomes() == {4: "converged", 5: status, 6: "converged"}


@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGKILL, 2), (signal.SIGINT, 1), (signal.SIGTERM, 2)])
def test_a_signal_costs_only_the_running_case_and_leaves_no_rank_behind(number, ranks):
    flags = f"--mesh 4 5 --ranks {ranks}"
    with started(*SWEEP, flags, env=os.environ | {"fault": "5:hang"}) as process:
        pid = wait_for(lambda: next(Path().glob("hanging-*"), None)).name.partition("-")[2]
        process.send_signal(number)
        assert "Traceback" not in process.communicate(timeout=60)[1]
        wait_for(lambda: not alive(pid))
    assert outcomes() == {4: "converged"}
    assert "1 there already" in sweep(flags).err
    assert outcomes() == {4: "converged", 5: "converged"}


def test_a_disk_that_takes_no_more_stops_the_run_and_damages_nothing():
    result = sweep("--mesh 4 5 6", "5:full-disk")
    assert result.status == 1
    assert "Finished cases are safe" in result.err
    assert "Traceback" not in result.err
    assert outcomes() == {4: "converged"}
    assert not list(Path("out").rglob("*.tmp"))


def test_a_damaged_record_is_named_and_measured_again():
    sweep("--mesh 4")
    (path,) = Path("out/solves").iterdir()
    path.write_bytes(path.read_bytes()[:200])
    assert path.name in sweep("--mesh 4").err
    assert outcomes() == {4: "converged"}


def test_other_conditions_are_never_reused():
    sweep("--mesh 4")
    sweep("--mesh 4", NORMALBENCH_MACHINE="another")
    sweep("--mesh 4", PETSC_OPTIONS="-nb_ksp_gmres_restart 5")
    assert len(rows(Path("out"))) == 3


def test_shards_fill_one_store_at_the_same_time():
    shards = [subprocess.Popen(command_line(*SWEEP, f"--mesh 4 5 6 7 8 --shard {part}/2")) for part in (1, 2)]
    assert [shard.wait(timeout=120) for shard in shards] == [0, 0]
    assert outcomes() == dict.fromkeys(range(4, 9), "converged")


def test_groups_run_largest_first_and_are_marked():
    assert sweep("--mesh 4 5 6 7 --groups 2", ranks=4).status == 0
    found = sorted(rows(Path("out")), key=lambda row: row["started"])
    assert {(row["ranks"], row["shared"], row["status"]) for row in found} == {(2, True, "converged")}
    order = [row["mesh"] for row in found]
    assert order.index(7) < order.index(4)
    assert order.index(6) < order.index(5)

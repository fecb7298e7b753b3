"""Launchers, allocations and placement, without a cluster. `tests/cluster` has one."""

import os
import re
import shlex
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from support import call, command_line, put, refusal, rows, run

from harness.base import machine
from harness.launching import cpu_slots
from harness.launching.environment import launched_world
from harness.launching.launcher import Launcher, launcher_template, spread
from harness.store.folder import Store
from harness.store.provenance import Placement
from harness.store.records import Traffic

SWEEP = "sweep --solver fgmres-air --mesh 8 --nu 1e-2 --repeat 1 --out"
BINDING = os.environ | {"NORMALBENCH_BIND": "core"}


@pytest.fixture
def allocation(monkeypatch):
    def set_up(cpus, threads=1, **others):
        monkeypatch.setattr(machine, "_cpus_a_core", lambda _: threads)
        for name, value in {"JOB_ID": "1", "JOB_CPUS_PER_NODE": cpus, **others}.items():
            monkeypatch.setenv(f"SLURM_{name}", value)

    return set_up


@pytest.mark.quick
def test_slurm_script_keeps_a_hostile_path_as_text(tmp_path):
    out = tmp_path / "a b;$(touch x)'\n"
    script = call("slurm scaling --ranks 1 64 --array 3 --out", out).out
    assert {"#SBATCH --ntasks=64", "#SBATCH --array=1-3"} <= set(script.splitlines())
    echoing = script.replace("\nexec ", "\nprintf '%s\\0' ")
    words = subprocess.check_output(
        ["bash", "-c", echoing], env={"SLURM_ARRAY_TASK_ID": "2"}, text=True
    ).split("\0")[:-1]
    assert f"--out={out}" in words
    assert words[-2:] == ["--shard", "2/3"]
    assert call(*map(Path, words[4:-2]), "--shard 2/3 --dry-run").status == 0
    assert "sbatch would not accept" in refusal(call("slurm quick --out x --account", Path("a\n#SBATCH b")))


def test_slurm_script_asks_for_the_nodes_that_its_placement_needs():
    assert "#SBATCH --nodes=4\n" in call("slurm scaling --ranks 1 64 --ranks-per-node 16").out
    assert "need 4 nodes, not 2" in refusal(call("slurm scaling --ranks 64 --ranks-per-node 16 --nodes 2"))
    assert "--ntasks=" not in call("slurm scaling --nodes 2").out


@pytest.mark.quick
def test_launchers():
    assert shlex.join(launcher_template("SRUN")) == "srun '--ntasks={ranks}' --kill-on-bad-exit=1"
    assert launcher_template("aprun -n {ranks} -L 'a b'") == ["aprun", "-n", "{ranks}", "-L", "a b"]
    own = Launcher("env N={ranks} K={ranks_per_node} M={nodes}", ranks_per_node=4)
    assert own.command(6, ["x"]) == ["env", "N=6", "K=3", "M=2", "x"]


@pytest.mark.parametrize(
    ("environment", "world"),
    [
        ({"PMI_SIZE": "64", "PMI_RANK": "3", "MPI_LOCALNRANKS": "32"}, (3, 64, 2, "PMI_SIZE", True)),
        (
            {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "5", "SLURM_STEP_NUM_NODES": "4"},
            (5, 8, 4, "SLURM_STEP_NUM_TASKS", False),
        ),
        ({"SLURM_STEP_NUM_TASKS": "1", "PMIX_RANK": "0"}, (0, 1, 1, "SLURM_STEP_NUM_TASKS", True)),
        ({"SLURM_STEP_NUM_TASKS": "1"}, None),
        ({"SLURM_NTASKS": "8", "SLURM_PROCID": "0"}, None),
    ],
)
def test_ranks_are_recognised_from_the_environment(environment, world, monkeypatch):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    assert launched_world() == world


@pytest.mark.parametrize(
    ("cpus", "threads", "ranks", "limit", "expected"),
    [
        ("32(x4)", 1, 2, None, (1, 2, False)),
        ("32(x4)", 1, 48, None, (2, 24, False)),
        ("32(x4)", 2, 32, None, (2, 16, False)),
        ("32(x4)", 1, 8, 2, (4, 2, False)),
        ("2(x2)", 1, 64, None, (2, 32, True)),
        ("1,3", 1, 3, None, (1, None, False)),
        ("1,3", 1, 4, None, (2, None, False)),
    ],
)
@pytest.mark.quick
def test_ranks_fill_the_fewest_nodes(cpus, threads, ranks, limit, expected, allocation):
    allocation(cpus, threads)
    assert spread(ranks, limit) == expected


def test_memory_is_what_slurm_gives_and_its_zero_means_all(allocation):
    whole = machine.node_bytes()
    allocation("4", MEM_PER_NODE="0")
    assert machine.node_bytes() == whole
    allocation("4", MEM_PER_CPU="100", CPUS_ON_NODE="4")
    assert machine.node_bytes() == 400 * 2**20
    assert "--force" in refusal(call("sweep --mesh 1024 --out x"))


def test_hardware_threads_are_not_cores(tmp_path, monkeypatch):
    for cpu in range(8):
        (folder := tmp_path / f"cpu{cpu}" / "topology").mkdir(parents=True)
        (folder / "physical_package_id").write_text(f"{cpu % 4 // 2}\n")
        (folder / "thread_siblings_list").write_text(f"{cpu % 4},{cpu % 4 + 4}\n")
    monkeypatch.setattr(machine, "CPUS", tmp_path)
    monkeypatch.setattr(machine, "allowed_cpus", lambda: set(range(8)))
    assert machine.most_ranks() == 4

    def slot(*cpus, host="a"):
        return cpu_slots.CpuSlot(host, host, {cpu: machine.core_of(cpu) for cpu in cpus})

    free = slot(*range(8))
    assert [cpu_slots.cpus_for([free] * 2, rank, 1) for rank in (0, 1)] == [{0, 4}, {2, 6}]  # A socket each.
    assert cpu_slots.cpus_for([free] * 2, 1, 2) == {2, 6, 3, 7}
    assert cpu_slots.cpus_for([free] * 5, 1, 1) == set(range(8))
    assert cpu_slots.placement([free] * 5).sharing == [[0, 1, 2, 3, 4]]
    assert cpu_slots.placement([slot(0), slot(1), slot(4), slot(0, host="b")]).sharing == [[0, 2]]
    assert [cpu_slots.placement(s).binding for s in ([free] * 2, [slot(0, 1), slot(2, 3)], [slot(0, 4)])] == [
        "none",
        "set",
        "core",
    ]


def test_ranks_keep_to_the_allowed_cpus(tmp_path):
    last = max(machine.allowed_cpus())
    subprocess.run(
        ["taskset", "-c", str(last), *command_line(SWEEP, tmp_path, "--ranks 2")], env=BINDING, check=True
    )
    (record,) = Store(tmp_path).records()
    assert record.provenance.placement.cpus == [str(last)] * 2
    assert [(row["oversubscribed"], row["sharing"], row["nodes"]) for row in rows(tmp_path)] == [
        (True, "0-1", 1)
    ]


@pytest.mark.skipif(machine.most_ranks() < 2, reason="it needs two cores")
def test_ranks_take_a_core_each_unless_told_not_to(tmp_path):
    for flag in ("", "--bind none"):
        assert run(SWEEP, tmp_path, "--ranks 2", flag, env=BINDING).status == 0
    assert [(row["binding"], row["sharing"]) for row in rows(tmp_path)] == [("core", ""), ("none", "")]


def test_a_rank_count_that_mpi_does_not_confirm_stores_nothing(tmp_path):
    out = tmp_path / "out"
    said = refusal(run(SWEEP, out, env=os.environ | {"PMI_SIZE": "64"}))
    assert re.search(r"PMI_SIZE.* 64 .* 1\b", said)
    assert not out.exists()
    result = run(SWEEP, out, "--ranks 2 --launcher", Path("env RANKS={ranks}"))
    assert (result.status, rows(out)) == (1, [])
    assert re.search(r"2 ranks.*MPI has 1\b", result.err)


def test_the_last_shard_builds_the_report(tmp_path):
    (study := tmp_path / "s.toml").write_text('[[sweep]]\nsolver = "lu"\nmesh = [4, 5]\nnu = 1\nrepeat = 1')
    assert "still to end: 1" in call("study", study, "--shard 2/2 --out", tmp_path).err
    assert not (tmp_path / "index.html").exists()
    assert "Report:" in call("study", study, "--shard 1/2 --out", tmp_path).err


def test_a_report_keeps_placements_apart_and_plots_counts_of_oversubscribed_runs(tmp_path):
    for hosts, seconds in (("a", 8), ("aa", 4), ("ab", 5), ("aabb", 2), ("aaaabbbb", 9)):
        crowded, ranks = len(hosts) == 8, len(hosts)
        where = Placement(
            hosts=list(hosts), cpus=["0"] * ranks, binding="core", sharing=[[0, 1, 2, 3]] * crowded
        )
        counts = Traffic(
            reductions=30, messages=60 * ranks, message_bytes=1, imbalance=1.5, uncounted=["hypre"]
        )
        origin, result = (
            {"placement": where, "oversubscribed": crowded},
            {"traffic": counts, "iterations": 10},
        )
        put(tmp_path, ranks=ranks, times=[seconds] * 3, origin=origin, result=result)
    assert call("report", tmp_path, "--out", tmp_path).status == 0
    scaling, traffic = (
        pd.read_csv(tmp_path / "tables" / f"strong-{name}-horizontal.csv")
        for name in ("scaling", "communication")
    )
    assert scaling[["ranks", "nodes", "speed-up"]].to_numpy().tolist() == [
        [1, 1, 1],
        [2, 1, 2],
        [2, 2, 1.6],
        [4, 2, 4],
    ]
    assert traffic.iloc[-1][["ranks", "reductions", "messages", "not counted"]].tolist() == [8, 3, 6, "hypre"]
    page = (tmp_path / "index.html").read_text()
    assert all(text in page for text in ("2 ranks on 2 nodes", "dotted line", "0-3"))

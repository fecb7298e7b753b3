"""Real jobs, from the login node of `scripts/cluster/with-slurm`: two nodes of two cores."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from programs import LU, chosen
from repositories import Repository
from support import DATA, ROOT, call, command_line, rows, wait_for

from harness.base import machine
from harness.formats.recording import read_solvers

SWEEP = "sweep --solver cgnr-factored --mesh 16 --nu 1e-2 --repeat 1 --out results"
STUDY = f"""
[[sweep]]
problem = "{DATA}/faulty.py:problem"
solver = "fgmres-air"
mesh = [4, 5, 6]
nu = 1e-2
repeat = 1
ranks = "cores"
"""
# What a user's shell has: nothing that `./run` or tox has set.
SHELL = {name: os.environ[name] for name in ("HOME", "SLURM_CONF", "TMPDIR", "OMPI_MCA_mpi_yield_when_idle")}
SHELL["PATH"] = os.defpath


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(STUDY)
    yield
    shell("scancel", "--me")


def shell(*words, env=SHELL, **changes):
    done = subprocess.run(words, env=env | changes, capture_output=True, text=True, timeout=300)
    return done.returncode, done.stdout + done.stderr


def write_script(flags):
    Path("job.sh").write_text(call("slurm study.toml", flags).out)


def logs():
    return "".join(path.read_text() for path in Path().glob("slurm-*.out"))


def queue_is_empty():
    return not shell("squeue", "--noheader")[1]


def run_job(**changes):
    """`sbatch --wait` would look only every half minute."""
    job = shell("sbatch", "--parsable", "job.sh", **changes)[1].strip()
    wait_for(queue_is_empty)
    assert set(re.findall(r"JobState=(\w+)", shell("scontrol", "show", "job", job)[1])) == {"COMPLETED"}, (
        logs()
    )


def placements():
    return {(row["ranks"], row["nodes"], row["ranks_per_node"]) for row in rows(Path("results"))}


def outcomes():
    return {row["mesh"]: row["status"] for row in rows(Path("results"))}


def test_the_script_fills_one_node_before_the_next_and_ends_in_a_report():
    """It is submitted with the variables of an interactive job of one task."""
    write_script("--nodes 2 --max-mesh 4")
    run_job(SLURM_NPROCS="1", SLURM_STEP_NUM_TASKS="1", PMIX_RANK="0", SLURM_CPU_BIND="quiet,mask_cpu:0x1")
    assert placements() == {(1, 1, 1), (2, 1, 2), (4, 2, 2)}
    assert "Communication" in Path("results/index.html").read_text()


def test_an_array_ends_in_one_report_of_all_its_shards():
    write_script("--ranks 2 --ranks-per-node 1 --array 2")
    run_job()
    assert (placements(), len(outcomes())) == ({(2, 2, 1)}, 3)
    assert logs().count("Report:") == 1
    assert "3, made" in Path("results/index.html").read_text()


@pytest.mark.parametrize(
    ("before", "flags", "placement"),
    [
        ("salloc -N2 -n2 env SLURM_DISTRIBUTION=block,NoPack mpiexec -n 2", "", (2, 2, 1)),
        ("salloc -N2 --exclusive", "--ranks 4", (4, 2, 2)),
        ("salloc -N2 --exclusive", "", (1, 1, 1)),
        ("srun -N2 -n2", "", (2, 2, 1)),
        ("srun -n1", "", (1, 1, 1)),
        ("", "--launcher srun --ranks 2 --ranks-per-node 1", (2, 2, 1)),
    ],
)
def test_ways_to_start(before, flags, placement):
    status, said = shell(*before.split(), *command_line(SWEEP, flags), env=dict(os.environ))
    assert (status, placements()) == (0, {placement}), said
    assert "login" not in rows(Path("results"))[0]["hosts"]


def test_the_readmes_sweep_and_spectra_run_across_the_nodes():
    flags = "--mesh 256 --nu 1e-2 5e-3 --out results"
    start = ["salloc", "-N2", "-n2", "env", "SLURM_DISTRIBUTION=block,NoPack", "mpiexec", "-n", "2"]
    for words in ("sweep --solver cgnr-gamg fgmres-air", "spectra --solver cgnr-gamg"):
        status, said = shell(*start, *command_line(words, flags), env=dict(os.environ))
        assert status == 0, said
    found = [*rows(Path("results")), *rows(Path("results"), "spectra")]
    assert [(row["status"], row["nodes"]) for row in found] == [("converged", 2)] * 6
    assert {row["riesz_used"] for row in found} == {"sine and cosine transforms", None}


def test_the_shell_of_an_interactive_job_is_not_a_rank():
    inside = shlex.join(
        ["srun", "--mpi=pmix", "-N1", "-n1", "-c4", "--pty", *command_line(SWEEP, "--ranks 1 2")]
    )
    status, said = shell(
        "script", "--quiet", "--return", "--command", inside, "/dev/null", env=dict(os.environ)
    )
    assert (status, placements()) == (0, {(1, 1, 1), (2, 1, 2)}), said


def test_tune_searches_on_two_nodes():
    tune = (
        "tune --problem one-dimensional --mesh 200 --nu 1 --family ilu --budget 1 --ranks 2 "
        "--ranks-per-node 1"
    )
    status, said = shell(
        "salloc", "-N2", "--exclusive", *command_line(tune, "--out results"), env=dict(os.environ)
    )
    assert (status, placements(), Path("results/tuned.toml").exists()) == (0, {(2, 2, 1)}, True), said


def test_srun_with_the_plug_in_that_doctor_names():
    status, said = shell(*command_line("doctor"), env=dict(os.environ))
    good, _, bad = said.partition("on two nodes, these work: ")[2].partition(". These do not: ")
    assert (status, good.split(", ")[-1], bad.split(",")[0].strip()) == (0, "mpiexec", "srun"), said
    assert shell(*good.split(",")[0].split(), "-N2", "-n2", *command_line(SWEEP))[0] == 0
    assert placements() == {(2, 2, 1)}


def test_mpiexec_takes_over_where_srun_has_no_plug_in_for_this_mpi():
    (srun := Path("bin/srun")).parent.mkdir()
    srun.write_text('#!/bin/sh\n[ "$1" = --mpi=list ] && echo none || exec /usr/bin/srun "$@"\n')
    srun.chmod(0o755)
    write_script("--ranks 4 --max-mesh 4")
    run_job(PATH=f"{srun.parent.absolute()}:{os.defpath}")
    assert "started by mpiexec" in logs()
    assert placements() == {(4, 2, 2)}


def ranks_on(node):
    pids = [int(path.name.partition("-")[2]) for path in Path().glob("hanging-*")]
    return [pid for pid in pids if shell("nsenter", "--uts", "-t", str(pid), "hostname")[1].strip() == node]


@pytest.mark.parametrize("mishap", ["scancel", "a node's ranks are killed"])
def test_a_job_that_ends_early_loses_nothing_and_a_second_completes_it(mishap):
    write_script("--ranks 2 --ranks-per-node 1")
    job = shell("sbatch", "--parsable", "job.sh", fault="5:hang")[1].strip()
    wait_for(lambda: len(list(Path().glob("hanging-*"))) == 2)
    (first,) = rows(Path("results"))
    if mishap == "scancel":
        shell("scancel", job)
    else:
        os.kill(*ranks_on("node2"), signal.SIGKILL)
    wait_for(queue_is_empty)
    assert outcomes() == {4: "converged"} | ({} if mishap == "scancel" else {5: "error", 6: "converged"})
    assert "Traceback" not in logs()
    run_job()
    assert outcomes() == dict.fromkeys((4, 5, 6), "converged")
    assert rows(Path("results"))[0] == first


def test_the_nodes_of_a_hidden_partition_are_found(monkeypatch):
    """Slurm hides nothing from root, so sinfo runs as another user."""
    as_a_user = f"setpriv --reuid=65534 --regid=65534 --clear-groups {shutil.which('sinfo')}"
    Path("sinfo").write_text(f'#!/bin/sh\nexec {as_a_user} "$@"\n')
    Path("sinfo").chmod(0o755)
    monkeypatch.setenv("PATH", str(Path.cwd()), prepend=os.pathsep)
    shell("scontrol", "update", "PartitionName=cpu", "Hidden=YES")
    try:
        assert shell("./sinfo", "--noheader") == (0, "")
        assert machine.largest_node(None).memory == 8000 * 2**20
    finally:
        shell("scontrol", "update", "PartitionName=cpu", "Hidden=NO")


def test_a_folder_that_the_nodes_cannot_see_is_named():
    status, said = shell(
        "salloc", "-N1", *command_line(SWEEP, "--out", Path(SHELL["TMPDIR"])), env=dict(os.environ)
    )
    assert (status, "node1 cannot see" in said, "Traceback" in said) == (1, True, False), said


def test_the_asv_suite_reaches_the_nodes_although_its_temporary_folder_is_the_login_nodes():
    repository = Repository(Path.cwd())
    study = '[[sweep]]\nproblem = "A.mtx"\nsolver = "lu"\nranks = 2\n'
    matrix = (ROOT / "examples" / "convection.mtx").read_text()
    commit = repository.commit("Add a study", {"study.toml": study, "A.mtx": matrix})
    allocation = ["salloc", "-N2", "-n2"]
    (found,) = repository.launch(
        commit, prefix=allocation, env=os.environ | {"TMPDIR": SHELL["TMPDIR"]}
    ).values()
    assert found["track_iterations"] == {"value": 1}


def test_a_program_is_recorded_tuned_and_applied_across_the_nodes():
    """Its four ranks fill both nodes, so they can only reach the library through the launcher."""
    program = f"srun --ntasks 4 --mpi=pmix {sys.executable} {DATA}/programs/grid.py 65 3"
    steps = ["record --out recorded", "tune --budget 3 --family icc --out tuned", "apply certain"]
    chosen(Path("certain"), {"grid_/1/gmres+jacobi": LU})  # Whether `tune` finds a gain depends on the load.
    lines = [f"{shlex.join(command_line(step))} -- {program}" for step in steps]
    Path("job.sh").write_text("\n".join(["#!/bin/sh -e", "#SBATCH --nodes 2 --ntasks 4", *lines, ""]))
    run_job(PATH=os.environ["PATH"])  # The search needs mpiexec.
    assert read_solvers(Path("recorded"))[0].settings.ranks == 4
    assert "s with the chosen solvers" in logs(), logs()
    assert re.search(r"replaced (\d+) of the tuned solvers' \1 solves", logs()), logs()

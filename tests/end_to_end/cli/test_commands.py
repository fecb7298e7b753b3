"""The commands that need the stack, end to end."""

import csv
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, call, refusal, rows, run

import reports
from harness.base import machine
from harness.store.folder import Store


def published(table, quantity):
    with (Path(reports.__file__).parent / "data" / "published.csv").open() as file:
        lines = [
            line for line in csv.DictReader(file) if (line["table"], line["quantity"]) == (table, quantity)
        ]
    return {(int(line["mesh"]), float(line["nu"])): line["value"] for line in lines}


def test_quick_study_reproduces_the_paper_and_builds_a_report(tmp_path):
    result = call("study quick --atol 1e-5 --max-mesh 32 --repeat 2 --out", tmp_path)
    assert result.status == 0, result.err
    solves = [row for row in rows(tmp_path) if (row["solver"], row["ranks"]) == ("cgnr-gamg", 1)]
    spectra = [
        row for row in rows(tmp_path, "spectra") if (row["preconditioner"], row["ranks"]) == ("gamg", 1)
    ]
    assert len(solves) == len(spectra) == 4
    for row in solves:
        assert row["iterations"] == int(published("horizontal", "iterations")[32, row["nu"]])
        assert row["riesz_solves"] == 17 * row["iterations"] + 11
        assert row["total_s"] == pytest.approx(row["setup_s"] + row["solve_s"])
        assert row["assembly_s"] > 0
    for row in spectra:
        assert row["kappa"] == pytest.approx(
            float(published("spectrum-horizontal", "kappa")[32, row["nu"]]), rel=0.01
        )
    page = (tmp_path / "index.html").read_text()
    assert "holds in 12 of 12" in page
    assert page.index("that both ran") < page.index("<img") < page.index("is the fastest in")
    assert "-ksp_atol" not in "".join(re.findall("<pre tabindex.*?</pre>", page, re.S))
    with (tmp_path / "tables" / "answer-cgnr-against-air.csv").open() as file:
        assert [bool(line["κ_T"] and line["κ_T, gamg"]) for line in csv.DictReader(file)] == [True] * 8
    assert len(lines := result.out.splitlines()) <= 30
    assert max(map(len, lines)) <= 100
    assert "Warning:" not in result.err
    assert "These systems are small" in result.out


def test_variants_give_the_other_published_tables(tmp_path):
    (tmp_path / "study.toml").write_text(
        "sweep = [{problem = 'diagonal-half', solver = 'cgnr-gamg'}, {problem = 'mixed', solver = "
        "'cgnr-gamg', streamline = false},"
        " {solver = 'fgmres-air', delta = 1e-4, nu = [5e-3]}]"
    )
    assert (
        run("sweep", tmp_path / "study.toml", "--mesh 32 --atol 1e-5 --repeat 1 --out", tmp_path).status == 0
    )
    tables = {"diagonal-half": "diagonal", "mixed": "mixed", "horizontal": "air"}
    found = rows(tmp_path)
    assert len(found) == 9
    for row in found:
        ours = str(row["iterations"]) if row["status"] == "converged" else "-"
        assert ours == published(tables[row["problem"]], "iterations")[32, row["nu"]]


@pytest.mark.usefixtures("one_core")
def test_both_eigensolvers_share_a_folder_and_the_report_says_which_t_ran(tmp_path):
    flags = "--solver cgnr-gamg --mesh 14 --nu 1e-2 --out"
    for words in ("sweep --repeat 1", "spectra", "spectra --eps-options -eps_converged_reason"):
        result = run(words, flags, tmp_path)
        assert result.status == 0, result.err
    assert "Linear eigensolve converged" in result.out + result.err
    found = {row["eigensolver"]: row for row in rows(tmp_path, "spectra")}
    assert found["slepc"]["kappa"] == pytest.approx(found["auto"]["kappa"], rel=1e-3)
    table = call("table", tmp_path, "--rows eigensolver --columns mesh --cell {eigensolver_used}").out
    assert table.count("SLEPc") == 2
    assert call("report", tmp_path, "--out", tmp_path).status == 0
    page = (tmp_path / "index.html").read_text()
    assert "The weight T of cgnr-gamg: sine and cosine transforms." in page
    assert "T: sine and cosine transforms." in (tmp_path / "appendix.tex").read_text()


def test_ranks_that_own_no_unknowns(tmp_path):
    grid = ("--mesh 2 12 --nu 1e-2 --out", tmp_path)
    assert run("sweep --solver cgnr-gamg cgnr-factored fgmres-air lu --repeat 1", *grid, ranks=4).status == 0
    assert run("spectra --preconditioner cgnr-exact", *grid, ranks=4).status == 0
    assert run("spectra --preconditioner cgnr-exact", *grid).status == 0
    assert [(row["ranks"], row["residual"] < 1e-5) for row in rows(tmp_path)] == [(4, True)] * 8
    assert {row["oversubscribed"] for row in rows(tmp_path)} == {machine.most_ranks() < 4}
    kappas = [row["kappa"] for row in rows(tmp_path, "spectra")]
    assert kappas[2:] == pytest.approx(kappas[:2], rel=1e-3)


def test_bad_input_under_mpiexec_is_said_once(tmp_path):
    result = run("sweep --nu 0 --out", tmp_path, ranks=2)
    # Open MPI 5 adds notices of its own, which vary from run to run.
    assert (result.status, "Traceback" in result.err) == (2, False)
    assert re.findall("normalbench: .*", result.err) == ["normalbench: --nu: must be positive, not 0"]


def test_own_solvers_typos_divergence_logs_and_solutions(tmp_path):
    (tmp_path / "study.toml").write_text(
        """
        [solvers]
        typo = { base = "fgmres-air", options = { ksp_gmres_restrat = 5 } }
        diverges = { options = { ksp_type = "richardson", ksp_richardson_scale = 1e3, pc_type = "none" } }
        unknown = { options = { pc_type = "no-such-pc" } }
        derived = { base = "cgnr-factored", options = { factor_geometric_mg_levels_ksp_max_it = 2 } }
        [sweep]
        solver = ["typo", "diverges", "unknown", "derived", "cgnr-factored"]
        """
    )
    result = run(
        "sweep",
        tmp_path / "study.toml",
        "--mesh 24 --nu 1e-2 --repeat 1 --log-events --save-solution --out",
        tmp_path,
    )
    found = {row["solver"]: row for row in rows(tmp_path)}
    assert result.status == 1
    assert result.err.count("never used") == 1
    assert re.search(r"warning.*ksp_gmres_restrat.*typo", result.err)
    assert found["diverges"]["status"] == "not-converged"
    assert "no-such-pc" in found["unknown"]["message"]
    store, last = Store(tmp_path), found["cgnr-factored"]
    log = store.attachment(last["key"], ".log").read_text().splitlines()
    assert [int(line.split()[1]) for line in log if line.startswith("NB_riesz")] == [last["riesz_solves"]]
    assert ".vtu" in store.attachment(last["key"], ".pvd").read_text()
    assert call("report", tmp_path, "--out", tmp_path).status == 0
    assert (tmp_path / "figures" / "solution-horizontal-rtol-1e-08.pdf").exists()


# Other tests run these: those of the tutorial, of spectra, of stacks, and the next.
RUN_ELSEWHERE = ("plume.py", "inf_sup.py", "upgrade.toml", "own_solve.py")
EXAMPLES = sorted(each for pattern in ("*.py", "*.toml") for each in (ROOT / "examples").glob(pattern))


def test_the_example_of_a_plain_solve_runs():
    output = subprocess.check_output([sys.executable, ROOT / "examples" / "own_solve.py"], text=True)
    assert float(output.split()[-1]) == pytest.approx(0.397, abs=1e-3)


@pytest.mark.parametrize("name", [each.name for each in EXAMPLES if each.name not in RUN_ELSEWHERE])
@pytest.mark.usefixtures("one_core")
def test_examples_run_by_the_commands_that_they_name(name, tmp_path):
    text = (ROOT / "examples" / name).read_text()
    command = re.search(r"normalbench (\w+ .*?) --out results", text, re.S)[1].replace("\\", "")
    smaller = "--nu 1e-1 --repeat 1" + " --mesh 16" * command.startswith("study")
    smaller = "--mesh 16" if command.startswith("spectra") else smaller
    ranks = 1 if "pyamg" in name else 2
    result = run(command, smaller, f"--ranks {ranks} --out", tmp_path, cwd=ROOT)
    assert result.status == 0, result.err
    assert "never used" not in result.err
    assert {row["status"] for row in rows(tmp_path) + rows(tmp_path, "spectra")} == {"converged"}


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("def problems(n, nu, comm): ...", "Did you mean 'problems'"),
        ("def problem(n, nu, comm): return 1", "must return a Problem"),
    ],
)
def test_a_faulty_python_problem_is_refused(source, cause, tmp_path):
    (tmp_path / "mine.py").write_text(source)
    assert cause in refusal(run("sweep --problem mine.py:problem --out out", cwd=tmp_path))


def test_doctor_passes_and_notices_a_launcher_that_is_not_mpi():
    assert run("doctor").status == 0
    result = run("doctor", env=os.environ | {"NORMALBENCH_LAUNCHER": "env RANKS={ranks}"})
    assert result.status == 1
    assert "MISSING two ranks" in result.out
    assert "To fix" in result.out


def test_hypre_prints_nothing_while_it_is_timed_and_a_studys_monitor_prints_once(tmp_path):
    (tmp_path / "s.toml").write_text(
        'solvers.loud = { base = "gmres-ilu", one_rank = { pc_type = "ilu", ksp_converged_reason = "" } }\n'
        'sweep = { problem = "kovasznay", solver = ["loud", "fgmres-air"], mesh = 4, max_it = 9, repeat = 3 }'
    )
    result = run("sweep", tmp_path / "s.toml", "--out", tmp_path)
    own = [
        line for line in result.err.splitlines() if not line.startswith(("[", "normalbench", str(tmp_path)))
    ]
    assert ["Linear" in line for line in own] == [True], own

"""Every message is true, and no input is ignored."""

import ast
import os
import re
import signal
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from support import DATA, ROOT, call, put, refusal, rows

from harness.formats.recording import read_solvers
from harness.store.dataset import Dataset
from harness.store.ranking import races
from harness.store.validity import warnings
from harness.tuning import advice
from normalbench.cli import build_parser
from normalbench.programs.real_run_summary import form_for_a_program
from reports.findings import answer

MATRIX = DATA / "diagonal.mtx"
MEASURING = ("study", "sweep", "spectra", "tune")
# The commands that can print a module's messages, where those name a flag without its command.
SPEAKERS = {
    "harness/formats/collection.py": MEASURING,
    "harness/jobs/exporting.py": ("matrices",),
    "normalbench/programs/recording.py": ("record", "tune"),
    "harness/store/validity.py": ("study", "sweep"),
    "harness/studies/expand.py": ("study", "sweep", "spectra"),
    "harness/formats/recording.py": ("record", "tune"),
    "harness/problems/systems/importing.py": MEASURING,
    "harness/store/folder.py": MEASURING,
    "normalbench/running/capacity.py": MEASURING,
    "normalbench/bundles/archive.py": ("reproduce",),
    "normalbench/running/execute.py": ("study", "sweep", "spectra"),
    "normalbench/programs/tuning.py": ("tune",),
    "normalbench/programs/real_run_summary.py": ("tune",),
    "normalbench/running/tuning.py": ("tune",),
    "normalbench/running/worker.py": MEASURING,
    "reports/sections/__init__.py": ("report",),
    "reports/why/diagnoses.py": ("study", "sweep"),
    "reports/why/failures.py": ("study", "sweep"),
    "reports/writing.py": ("report",),
}
# These build the commands of other programs, define the flags, or name only a flag that was given.
SILENT = re.compile(
    r"normalbench/(bundles/packing|cli/|commits/|tracking/|running/(flags|request|settings))|asv_results"
    r"|harness/(launching/launcher|stacks/finding|base/(git|flags)|store/provenance|studies/(grids|exhibits))"
)


def flags_of_commands():
    commands = build_parser()._subparsers._group_actions[0].choices
    return {name: set(parser._option_string_actions) for name, parser in commands.items()}


def texts_in(path):
    tree = ast.parse(path.read_text())
    documentation = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    inner = {id(part) for node in ast.walk(tree) if isinstance(node, ast.JoinedStr) for part in node.values}
    for node in ast.walk(tree):
        if id(node) not in documentation | inner and (
            isinstance(node, ast.JoinedStr) or isinstance(getattr(node, "value", None), str)
        ):
            yield ast.unparse(node)


@pytest.mark.quick
def test_every_flag_that_a_message_names_exists_in_its_command():
    flags, wrong, count = flags_of_commands(), [], 0
    for path in (
        path
        for top in ("harness", "normalbench", "reports", "spectra")
        for path in (ROOT / top).rglob("*.py")
    ):
        module = str(path.relative_to(ROOT))
        for text in (text for text in texts_in(path) if re.search(r"[a-z]{2} .*--|--.* [a-z]{2}", text)):
            named = [name for name in re.findall(r"`(?:normalbench )?(\w+)", text) if name in flags]
            commands = named or (() if SILENT.search(module) else SPEAKERS.get(module, flags))
            for flag in re.findall(r"(?<![\w-])--(?!with-)[a-z][a-z-]+", text):
                count += 1
                wrong += [(module, flag, name) for name in commands if flag not in flags[name]]
    assert count > 40
    assert wrong == []


def test_a_search_is_not_told_to_use_a_flag_that_it_lacks(tmp_path):
    disturbed = {"waited_s": [0.5], "rounds": [1]}
    for command in ("sweep", "tune"):
        record = put(tmp_path, times=[1.0], result=disturbed, origin={"command": f"normalbench {command}"})
        (said,) = (line for line in warnings(record) if "disturbed" in line)
        assert set(re.findall(r"--[a-z-]+", said)) == ({"--retake"} if command == "sweep" else set())


@pytest.mark.parametrize(
    "words",
    [
        "tune --guess absent.mtx -- true",
        "tune --delta 1 -- true",
        "tune --drop-fixed-rows -- true",
        f"tune --disk-limit 1 --problem {MATRIX}",
        f"sweep --mesh 8 --problem {MATRIX}",
        f"sweep --nu 1 --problem {MATRIX}",
        f"sweep --weak --problem {MATRIX}",
        "sweep --riesz direct --solver lu",
    ],
)
def test_a_flag_that_does_not_apply_is_refused(words, tmp_path):
    command, flag, *rest = words.split()
    assert flag in refusal(call(command, "--out", tmp_path, flag, *rest))


def test_a_program_is_shown_only_the_form_that_it_takes():
    settings = read_solvers(DATA / "format-5" / "recording")[0].settings
    assert form_for_a_program({"pc_type": "lu"}, settings) == {advice.PETSC_FORM: "-heat_pc_type lu"}
    in_firedrake = form_for_a_program({"pc_type": "lu"}, settings.model_copy(update={"is_firedrake": True}))
    assert list(in_firedrake) == [advice.FIREDRAKE_FORM]
    assert "heat_" not in in_firedrake[advice.FIREDRAKE_FORM]


def test_a_lead_is_never_said_to_exceed_the_times_beside_it(tmp_path):
    records = [
        put(tmp_path, "fast", times=[0.00944] * 3, result={"waited_s": [0.0067] * 3, "rounds": [1, 2, 3]}),
        put(tmp_path, "slow", times=[0.0141] * 3, result={"waited_s": [0.0] * 3, "rounds": [1, 2, 3]}),
    ]
    (race,) = races(Dataset.of(records).solves)
    assert "at least 1.49 times as long" in answer.race_sentence(race)


def test_a_solver_that_was_stopped_has_regressed_only_if_it_had_taken_longer(tmp_path):
    put(tmp_path / "a", times=[1.0])
    for least_s, words in ((0.2, "Nothing was judged"), (5.0, "1 of 1 case regressed")):
        record = put(tmp_path / "b", status="stopped")
        (tmp_path / "b" / "solves" / f"{record.key}.json").write_text(
            record.model_copy(update={"least_s": least_s}).model_dump_json()
        )
        assert words in call("compare", tmp_path / "a", tmp_path / "b").out


def convection(n=12):
    line = sp.diags([-1.6, 2.0, -0.4], [-1, 0, 1], shape=(n, n))
    return sp.kronsum(line, line).tocsr()


def swept(folder, A, flags, **vectors):
    scipy.io.mmwrite(folder / "A.mtx", A)
    for name, values in vectors.items():
        np.savetxt(folder / f"{name}.txt", values)
    given = [word for name in vectors for word in (f"--{name}", folder / f"{name}.txt")]
    return call("sweep --repeat 1 --problem", folder / "A.mtx", *given, flags, "--out", folder)


def test_a_far_guess_is_named_and_does_not_reach_a_direct_solver(tmp_path):
    random = np.random.default_rng(0).standard_normal
    swept(tmp_path, convection(), "--solver lu bcgs-ilu", rhs=1e-12 * random(144), guess=random(144))
    assert {row["solver"]: row["status"] for row in rows(tmp_path)} == {
        "lu": "converged",
        "bcgs-ilu": "not-converged",
    }
    assert "initial guess is too far" in call("explain", tmp_path).out


def test_a_zero_diagonal_is_named_and_refinement_is_not_advised(tmp_path):
    A = sp.diags([-1.0, 4.0, -2.0], [-1, 0, 1], shape=(60, 60)).tocsr()[np.roll(np.arange(60), 5)]
    swept(tmp_path, A, "--solver fgmres-boomeramg")
    said = call("explain", tmp_path).out
    assert "the diagonal of A" in said
    assert "refinement" not in said


def test_a_resumed_sweep_counts_all_the_solvers_that_suit(tmp_path):
    first = re.findall(r"suit it is \d+", swept(tmp_path, convection(), "").err)
    next((tmp_path / "solves").glob("*.json")).unlink()
    assert re.findall(r"suit it is \d+", swept(tmp_path, convection(), "").err) == first != []


FAULTY_SET_UP = """
import os, sys
if "normalbench.running.worker" in sys.orig_argv:
    from harness.solvers import ksp
    set_up = ksp.PetscKSP._set_up
    def faulty(self):
        if self.prefix == "nb_" and self.configuration.options.get("pc_type") == "sor":
            {fault}
        set_up(self)
    ksp.PetscKSP._set_up = faulty
"""


@pytest.mark.parametrize("fault", ["raise ValueError('ours')", f"os.kill(os.getpid(), {signal.SIGKILL:d})"])
def test_our_own_fault_in_a_picked_solver_is_a_crash(fault, tmp_path, monkeypatch):
    """The matrix is large enough for the solvers to be tried in a forked copy first."""
    (tmp_path / "sitecustomize.py").write_text(FAULTY_SET_UP.format(fault=fault))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    assert swept(tmp_path, convection(65), "").status == 1
    (row,) = (row for row in rows(tmp_path) if row["solver"] == "bcgs-sor")
    assert row["status"] == "error"
    assert re.search("ours|SIGKILL", row["message"])


def test_an_error_on_the_first_rank_reaches_the_others(tmp_path):
    script = (
        "import normalbench, scipy.sparse, harness.tuning.whole as whole\n"
        "whole.Tuner.tune = lambda *_: 1 / 0\n"
        "try: normalbench.tune(scipy.sparse.eye_array(9))\n"
        "except ZeroDivisionError: print('seen')"
    )
    done = subprocess.run(
        ["mpiexec", "-n", "2", sys.executable, "-c", script], capture_output=True, timeout=90
    )
    assert done.stdout.count(b"seen") == 2


def test_make_and_pkg_config_are_told_where_petsc_is():
    environment = {name: value for name, value in os.environ.items() if name != "PETSC_DIR"}
    script = f'eval "$({sys.executable} {ROOT}/scripts/build_variables.py)"; '
    script += 'ls "$PETSC_DIR/lib/petsc/conf/variables" "$SLEPC_DIR/lib/slepc/conf" "${PKG_CONFIG_PATH##*:}"'
    assert "PETSc.pc" in subprocess.check_output(["sh", "-c", script], env=environment, text=True)

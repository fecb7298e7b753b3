"""`record`, `tune -- COMMAND` and `apply`, on small programs in C and in Firedrake."""

import itertools
import re
import sys

import numpy as np
import pytest
from programs import LU, PROGRAMS, choice, chosen, compiled, numbers, plain, preloaded, program
from support import DATA, PROGRAM, call, refusal, rows, run

from harness.base.errors import InputError
from harness.base.output import Output
from harness.formats import open_matrix
from harness.formats.recording import ProgramSolver, read_solvers
from harness.store.folder import Store
from harness.studies.expand import expand
from harness.studies.grids import SweepGrid
from harness.studies.study import Study, catalogue
from normalbench.programs.candidates import as_the_program_runs_it
from normalbench.programs.checking import Checker, Entry
from normalbench.programs.choices import Choices, read_choices, write_choices
from normalbench.programs.lagging import kept_in_a_snes
from normalbench.programs.printed import differing_lines
from normalbench.programs.running import Program

FLOW = [sys.executable, DATA / "programs" / "flow.py"]


@pytest.fixture(scope="module")
def heat(tmp_path_factory):
    """Its name would break any shell that saw it."""
    return compiled("heat.c", tmp_path_factory.mktemp("programs") / "heat; $x 'y")


@pytest.fixture(scope="module")
def recorded(heat):
    result = run("record --out", heat.parent / "recorded", "-- mpiexec -n 2", heat, "-growth 0.1")
    assert result.status == 0, result.err
    return heat.parent / "recorded"


def dense(folder, name):
    return open_matrix(folder / name).read().matrix.toarray()


def test_a_recording_has_each_solver_and_its_true_systems(recorded):
    heat, mass = read_solvers(recorded)
    assert [(each.name, len(each.calls), each.settings.ranks) for each in (heat, mass)] == [
        ("heat", 12, 2),
        ("mass", 12, 2),
    ]
    assert [each.number for each in heat.saved] == [1, 2, 3, 4, 5, 6, 8, 9, 10]
    assert [len({each.matrix for each in solver.saved}) for solver in (heat, mass)] == [9, 1]
    for each in heat.saved:
        A, b, x = (dense(recorded, name) for name in (each.matrix, each.rhs, each.solution))
        assert A[0, 1] == pytest.approx(-8 * (1 + 0.1 * (each.number - 1)))
        assert np.linalg.norm(b - A @ x) / np.linalg.norm(b) == pytest.approx(each.residual, rel=1e-3)
    assert "already" in refusal(call("record --out", recorded, "-- true"))


def test_a_recording_is_a_problem_whose_time_is_that_of_the_sequence(recorded, tmp_path):
    solvers = "--solver current gmres-lu-lagged lu cgnr-factored pyamg-classical --max-it 2000 --repeat 2"
    assert call("sweep --problem", recorded, solvers, "--out", tmp_path).status == 0
    found = {each.case.solver: each for each in Store(tmp_path).records() if each.case.problem == "heat"}
    steps = {name: [step.iterations for step in each.solve.steps] for name, each in found.items()}
    assert {each.status for each in found.values()} == {"converged"}
    assert (steps["lu"], found["lu"].solve.iterations) == ([1] * 9, 9)
    assert steps["gmres-lu-lagged"][0] == 1 < min(steps["gmres-lu-lagged"][1:])
    assert found["current"].options["pc_type"] == "jacobi"
    assert found["lu"].case.rtol <= min(read_solvers(recorded)[0].residuals) * 1.01

    spectra = "--preconditioner cgnr-plain --param step=1 10 --out"
    assert call("spectra --problem", recorded, spectra, tmp_path).status == 0
    kappas = {row["step"]: row["kappa"] for row in rows(tmp_path, "spectra") if row["problem"] == "heat"}
    last = dense(recorded, read_solvers(recorded)[0].saved[-1].matrix)
    assert kappas[1] < kappas[10] == pytest.approx(np.linalg.cond(last) ** 2, rel=1e-3)
    assert call("explain", tmp_path).status == call("report", tmp_path, "--out", tmp_path).status == 0
    assert len(list(tmp_path.glob("figures/*steps-heat*.pdf"))) == 2


def test_current_is_the_programs_solver_or_is_not_measured(tmp_path):
    own = numbers(run("record --out", tmp_path, "--", sys.executable, PROGRAMS / "by_calls.py"))
    assert call("sweep --solver current --repeat 1 --problem", tmp_path, "--out", tmp_path).status == 0
    assert call("spectra --solver current --problem", tmp_path, "--out", tmp_path).status == 0
    found = {row["problem"]: row for row in rows(tmp_path)}
    assert int(found["fill"]["iterations"]) == pytest.approx(own[0], abs=2)
    assert "amount of overlap = 3" in found["overlap"]["message"]
    for kind in ("solves", "spectra"):
        statuses = {row["problem"]: row["status"] for row in rows(tmp_path, kind)}
        assert statuses == {"fill": "converged", "gamg": "converged", "overlap": "unsuitable"}


def test_a_crash_leaves_a_recording_within_its_limit_and_other_endings_are_named(heat, tmp_path):
    result = run("record --disk-limit 2e-4 --out", tmp_path / "crash", "--", heat, "-growth 1 -crash 5")
    solver = read_solvers(tmp_path / "crash")[0]
    assert (result.status, "SIGKILL" in result.err, len(solver.calls)) == (1, True, 5)
    assert 0 < len(solver.saved) < 5
    assert sum(path.stat().st_size for path in tmp_path.glob("crash/*.petsc")) < 2e5
    assert call("sweep --dry-run --problem", tmp_path / "crash").status == 0
    assert "KSPSolve" in refusal(run("record --out", tmp_path / "none", "--", heat, "-steps 0"))
    assert "static" in refusal(run("record --out", tmp_path / "static", "-- true"))
    assert "not a program" in refusal(call("record --out", tmp_path / "absent", "-- ./absent"))
    assert "--rtol" in refusal(call("tune --rtol 1e-3 --out", tmp_path, "-- true"))
    assert "tune" in refusal(call("apply", tmp_path, "-- true"))


def test_apply_replaces_one_solver_on_another_mesh_and_falls_back_where_it_fails(heat, tmp_path):
    command = ["mpiexec", "-n", 2, heat, "-n", 24, "-steps", 5, "-growth", 0.1]
    iterations, norm = numbers(plain(*command))
    chosen(tmp_path, {"heat_/1/1": LU})
    assert numbers(run("apply", tmp_path, "--", *command)) == pytest.approx([0, norm], rel=1e-6)
    assert run("apply", tmp_path, "--", heat, "-status 7").status == 7
    for broken in (
        {"ksp_max_it": "1", "ksp_rtol": "1e-8"},
        {"pc_type": "absent"},
        LU | {"pc_type": "jacobi"},
    ):
        chosen(tmp_path, {"heat_/1/1": broken})
        result = run("apply", tmp_path, "--", *command)
        assert (numbers(result), result.err.count("own solver is used")) == ([iterations, norm], 3)


def test_solvers_with_no_prefix_are_told_apart_and_their_fields_are_kept(tmp_path):
    command = ["mpiexec", "-n", 2, compiled("split.c", tmp_path / "split"), "-fieldsplit_odd_pc_type", "none"]
    own = numbers(run("record --out", tmp_path, "--", *command))
    first, second = read_solvers(tmp_path)
    assert [(each.name, len(each.calls)) for each in (first, second)] == [("KSP", 2), ("KSP-2", 2)]
    assert (first.saved[0].fields, list(dense(tmp_path, second.saved[0].fields).flat)) == (None, [0, 1] * 30)
    assert call("sweep --solver current --repeat 1 --problem", tmp_path, "--out", tmp_path).status == 0
    current = next(each for each in Store(tmp_path).records() if each.case.problem == "KSP-2")
    assert (current.status, current.options["fieldsplit_1_pc_type"]) == ("converged", "none")

    exact = {"pc_type": "fieldsplit", "pc_fieldsplit_type": "schur", "fieldsplit_1_ksp_rtol": "1e-12"}
    chosen(tmp_path, {second.settings.key: exact | {"ksp_rtol": "1e-8"}})
    assert numbers(run("apply", tmp_path, "--", *command)) == pytest.approx([0, own[1]], rel=1e-3)
    assert own[0] > 1


def test_tune_writes_a_choice_that_apply_and_the_options_file_both_run(heat, tmp_path):
    command = [heat, "-n", 100, "-steps", 6, "-slow", 1]
    result = run("tune --budget 1 --family direct --out", tmp_path, "--", *command)
    assert (result.status, "several times" in result.err) == (0, True), result.err
    options = (tmp_path / "tuned.opts").read_text()
    assert ("-heat_pc_type lu" in options, "mass_" in options) == (True, False), result.out
    own = float((tmp_path / "runs" / "recording.log").read_text().split()[1])
    applied = numbers(run("apply", tmp_path, "--", *command))
    assert applied == pytest.approx([0, own], rel=1e-6)
    assert numbers(plain(*command, PETSC_OPTIONS=f"-options_file {tmp_path / 'tuned.opts'}"))[0] < 10
    assert re.search(r"own: +\d\d+ \S+\n +chosen: 0 ", result.err)


@pytest.mark.parametrize(
    ("own", "tuned", "is_kept"),
    [
        ([9, 9.1], [2, 2.1], True),
        ([5, 5.1, 5, 5.1, 5, 5.1], [4, 4.1, 4, 4.1, 4, 4.1], True),
        ([5, 5.1], [5.1, 5], False),
        ([5, 3.5, 6, 4, 5, 4], [3, 4, 4, 4.5, 3, 4.5], False),
    ],
)
def test_a_choice_is_kept_only_for_a_gain_beyond_the_noise(heat, tmp_path, monkeypatch, own, tuned, is_kept):
    """The program really runs, but its times are made up."""
    times = {False: itertools.cycle(own), True: itertools.cycle(tuned)}

    class Timed(Program):
        def run(self, settings, output=None, limit_s=None):
            return super().run(settings, output)._replace(seconds=next(times["choices" in settings]))

    monkeypatch.setattr(
        ProgramSolver, "seconds", property(lambda own: sum(not c.replaced for c in own.calls))
    )
    command = [heat, "-n", 8, "-steps", 2]
    preloaded(*command, log=tmp_path)
    keys = [each.settings.key for each in read_solvers(tmp_path)]
    checker = Checker(Timed(*program(*command)), Output(tmp_path), dict.fromkeys(keys, 1e-3), print, own[0])
    checked = checker.check({keys[0]: [Entry(choice(keys[0], LU))]})
    assert (bool(checked.choices), "beyond the noise" in checked.why_not) == (is_kept, not is_kept)


@pytest.mark.parametrize("name", ["fgmres-mg", "cgnr-plain", "bcgs-block-ilu", "pardiso", "fgmres-air", "lu"])
def test_only_what_the_programs_petsc_has_is_recommended(recorded, name):
    grid = SweepGrid(problem=(str(recorded),), solver=("bcgs-ilu",))
    case = expand(Study("", catalogue().problems, catalogue().solvers, grids=(grid,)))[0]
    bare = case.problem_spec.model_copy(
        update={"recorded": case.recorded.model_copy(update={"packages": ()})}
    )
    case = case.model_copy(update={"problem_spec": bare})
    assert as_the_program_runs_it(case.solver_spec, case).options["pc_type"] == "ilu"
    with pytest.raises(InputError):
        as_the_program_runs_it(catalogue().solvers[name], case)


def test_firedrakes_solvers_are_told_apart_and_replaced_although_their_options_are_in_the_source(tmp_path):
    result = run("record --out", tmp_path, "--", *FLOW, 12)
    newton, pressure, projection = read_solvers(tmp_path)
    assert (newton.name, pressure.name, len(pressure.calls)) == ("flow.py:15", "flow.py:16", 2)
    assert sum(each.fresh for each in newton.calls) == 2 < len(newton.calls)
    assert (bool(pressure.saved[0].nullspace), projection.saved, "matrix-free" in result.err) == (
        True,
        [],
        True,
    )
    first, second = (tmp_path / each.matrix for each in pressure.saved)
    assert first.samefile(second)
    assert call("sweep --solver lu bcgs-ilu1 --repeat 1 --problem", tmp_path, "--out", tmp_path).status == 0
    assert {row["status"] for row in rows(tmp_path)} == {"converged"}

    noisy = {"ksp_type": "bcgs", "pc_type": "sor", "ksp_rtol": "1e-10", "ksp_converged_reason": ""}
    chosen(tmp_path, {pressure.settings.key: noisy})
    applied = plain(*PROGRAM, "apply", tmp_path, "--", *FLOW, 12)
    *said, last = applied.out.splitlines()
    assert len(said) >= 2
    assert applied.err == "normalbench: replaced 2 of the tuned solvers' 2 solves, and 0 fell back.\n"
    assert [float(word) for word in last.split()] == pytest.approx(numbers(result), rel=1e-5)


def test_firedrakes_default_factorisation_is_plain(tmp_path):
    (script := tmp_path / "mass.py").write_text(
        "from firedrake import *; V = FunctionSpace(UnitSquareMesh(4, 4), 'CG', 1); v = TestFunction(V); "
        "solve(TrialFunction(V) * v * dx == v * dx, Function(V))"
    )
    assert run("record --out", tmp_path, "--", sys.executable, script).status == 0
    (solver,) = read_solvers(tmp_path)
    assert (solver.settings.pc_type, solver.why_left_alone()) == ("lu", None)


def test_the_options_file_has_the_tolerance_that_the_hardest_solve_needed(tmp_path):
    command = [sys.executable, PROGRAMS / "habits.py", "sealed"]
    loose = choice("sealed_/1/fgmres+hypre", {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": "1e-5"})
    assert preloaded(*command, choices=[loose], log=tmp_path).out == plain(*command).out
    ran = loose.as_it_ran(read_solvers(tmp_path)[0].calls).model_copy(update={"prefix": "sealed_"})
    write_choices(tmp_path, Choices(verdict="", solvers=[ran]))
    written = re.search(r"ksp_rtol (\S+)", (tmp_path / "tuned.opts").read_text())[1]
    assert float(written) < 1e-9  # The residual of a zero behind the seal.


def test_inside_a_snes_a_kept_preconditioner_is_a_lag_that_never_ends():
    kept = kept_in_a_snes({"pc_type": "lu", "ksp_reuse_preconditioner": "true"})
    assert kept == {
        "pc_type": "lu",
        "snes_lag_preconditioner": "-2",
        "snes_lag_preconditioner_persists": "true",
    }
    assert choice("a", kept).lag == 0


def test_the_tuned_json_of_format_1_still_applies(heat):
    result = run("apply", DATA / "format-5", "--", heat, "-slow 1 -n 8")
    assert numbers(result) == pytest.approx([0, numbers(plain(heat, "-slow", 1, "-n", 8))[1]], rel=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('"format": 1', '"format": 4', "has the format 4"),
        ('"format": 1', '"format": 0', "has the format 0"),
        ('"8.9e-09"', '"-1"', "ksp_rtol cannot be '-1'"),
        ('"8.9e-09"', '"nan"', "ksp_rtol cannot be 'nan'"),
        ('"1000"', '"many"', "ksp_max_it cannot be"),
        ('"ksp_atol": "0.0"', '"snes_lag_preconditioner": "0"', "snes_lag_preconditioner cannot be"),
        ('"ksp_atol"', '"options_file"', "'options_file' cannot be an option"),
        ('"ksp_atol"', '"pc_factor_in_place"', "cannot be an option"),
        ('"lu"', '"lu -options_file x"', "pc_type cannot be"),
        ("1e-8", "-1", "own_rtol cannot be"),
        ('"heat_/1/1"', '"a\\tb"', "control character"),
        ('"key"', '"yek"', "solvers.0.key"),
        ("{", "", "is damaged"),
    ],
)
def test_an_impossible_tuned_json_is_refused_before_the_program_starts(tmp_path, old, new, said):
    (tmp_path / "tuned.json").write_text((DATA / "format-5" / "tuned.json").read_text().replace(old, new))
    with pytest.raises(InputError, match=re.escape(said)):
        read_choices(tmp_path)


def test_a_damaged_line_of_the_log_is_named_unless_a_crash_cut_it(tmp_path):
    whole = next((DATA / "format-5" / "recording").glob("*.jsonl")).read_text()
    (log := tmp_path / "a-1.jsonl").write_text(whole[:-20])
    assert [len(each.calls) for each in read_solvers(tmp_path)] == [2, 1]
    for text in (whole.replace('"iterations": 3', '"iterations": nan', 1), "\n" + whole.split("\n", 1)[1]):
        log.write_text(text)
        with pytest.raises(InputError, match=r"a-1\.jsonl: line 2"):
            read_solvers(tmp_path)


def test_printed_numbers_are_compared_and_those_that_vary_anyway_come_last(tmp_path):
    texts = ["took 1.5 s\ndrag 0.25\nn 4", "took 1.6 s\ndrag 0.25\nn 4", "took 1 s\nextra\ndrag NaN\nn 4"]
    paths = [tmp_path / str(number) for number in range(3)]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    assert differing_lines(paths[:2], paths[2]) == [
        ("drag 0.25", "drag NaN", False),
        ("took 1.5 s", "took 1 s", True),
    ]

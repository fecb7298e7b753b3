"""Tuning with what only a program has, and for a run that is larger and on more ranks."""

import json
import re
import sys
from dataclasses import replace

import pytest
from programs import LU, PROGRAMS, choice, numbers, plain, preloaded
from support import DATA, call, run

from harness.formats import open_matrix
from harness.formats.recording import read_solvers
from normalbench.programs.checking import Entry
from normalbench.programs.choices import read_choices
from normalbench.programs.finalists import Searched, Searcher
from normalbench.programs.in_program import choices_in_the_program
from normalbench.programs.parallel_forms import parallel_form
from normalbench.programs.real_run import Outlook, RealRun
from normalbench.programs.real_run_summary import on_more_unknowns, on_several_ranks

GRID, HABITS = ([sys.executable, PROGRAMS / name] for name in ("grid.py", "habits.py"))
KEY = "grid_/1/gmres+jacobi"


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    return folder, run("record --out", folder, "--", *GRID, 33, 4, "second", "direct")


def test_the_recording_names_wasted_work_and_states_no_bound_if_a_solve_was_unseen(recorded):
    said = " ".join(recorded[1].out.split())
    for words in (
        "-grid_snes_type ksponly",
        "for a second or later step",
        "-grid_snes_lag_jacobian -2",
        "no bound",
    ):
        assert words in said
    assert "no solver can" not in said


def test_the_programs_levels_and_second_matrix_serve_on_a_finer_grid_and_three_ranks(recorded):
    (solver,) = read_solvers(recorded[0])
    on_levels, on_p = choices_in_the_program(solver, recorded[0], ["definite"])
    assert (on_levels.options["pc_mg_levels"], on_p.uses_own_p) == ("2", True)
    command = [*GRID, 65, 1, "second"]
    own = numbers(plain(*command))
    for each in (on_levels, on_p):
        result = preloaded(*command, choices=[each.model_copy(update={"unknowns": 500})], ranks=3)
        assert re.search(r"replaced (\d) of the tuned solvers' \1 solves", result.err), result.err
        assert "8 times the unknowns" in result.err
        assert numbers(result)[0] < 20 < own[0]
        assert numbers(result)[1] == pytest.approx(own[1], rel=1e-8)
    assert "and 0 fell back" in preloaded(*GRID, 9, 1, choices=[on_levels]).err
    assert "too few coarser levels" in preloaded(*GRID, 72, 1, choices=[on_levels]).err


def test_a_fieldsplit_of_the_programs_second_matrix_serves_on_a_finer_grid_and_three_ranks(tmp_path):
    saddle = [sys.executable, PROGRAMS / "saddle.py"]
    preloaded(*saddle, 10, log=tmp_path, disk_limit=10**8)
    (split,) = choices_in_the_program(*read_solvers(tmp_path), tmp_path, [])
    assert split.options["pc_type"] == "fieldsplit"
    own, result = numbers(plain(*saddle, 30)), preloaded(*saddle, 30, choices=[split], ranks=3)
    assert "replaced 1 of" in result.err
    assert numbers(result)[0] < 50 < own[0]
    assert numbers(result)[1] == pytest.approx(own[1], rel=1e-6)


@pytest.mark.quick
@pytest.mark.parametrize("is_replayed", [False, True])
@pytest.mark.parametrize("form", [LU, {"pc_type": "redundant"}])
def test_a_parallel_form_that_has_not_been_run_is_called_so(form, is_replayed):
    (solver, *_) = read_solvers(DATA / "format-6" / "recording")
    direct = choice(KEY, LU).model_copy(update={"several_ranks": form})
    searched = Searched([Entry(direct, 1)], [Outlook(is_replayed=is_replayed)], None, 0)
    assert ("has not been run" in on_several_ranks(direct, solver, searched)) != is_replayed


@pytest.mark.quick
@pytest.mark.parametrize(
    ("own", "ranks", "more", "is_kept"),
    [
        ("lu", 1, {}, False),
        ("ilu", 1, {}, True),
        ("lu", 2, {}, True),
        ("lu", 1, {"pc_type": "hypre"}, True),
        ("lu", 1, {"ksp_reuse_preconditioner": "true"}, True),
    ],
)
def test_a_better_serial_factorisation_leaves_the_programs_own_on_several_ranks(own, ranks, more, is_kept):
    (solver, *_) = read_solvers(DATA / "format-6" / "recording")
    solver = replace(solver, settings=solver.settings.model_copy(update={"pc_type": own, "ranks": ranks}))
    outlook, chosen = Outlook(is_replayed=True), choice(KEY, {"pc_type": "cholesky"} | more)
    entry = Searcher([solver], None, None, None, RealRun(ranks=2))._entry(chosen, solver, outlook, 1)
    said = on_several_ranks(entry.choice, solver, Searched([entry], [outlook], None, 0))
    assert (bool(entry.choice.several_ranks), "other packages" not in said) == (is_kept, is_kept)


def test_a_choice_for_one_rank_takes_its_parallel_form_or_says_that_it_has_none():
    serial = choice(KEY, {"ksp_type": "cg", "pc_type": "icc", "pc_factor_levels": "2", "ksp_rtol": "1e-7"})
    assert "replaced 2 of" in preloaded(*GRID, 9, 1, choices=[serial], ranks=2).err
    none = serial.model_copy(update={"several_ranks": {}})
    assert "no form for several ranks" in preloaded(*GRID, 9, 1, choices=[none], ranks=2).err


@pytest.mark.quick
@pytest.mark.parametrize(
    ("options", "packages", "form"),
    [
        (
            "a_pc_type ilu a_pc_factor_levels 2",
            "",
            "a_pc_type bjacobi a_sub_pc_type ilu a_sub_pc_factor_levels 2",
        ),
        ("pc_type asm sub_pc_type lu", "mumps", "pc_type asm sub_pc_type lu"),
        (
            "pc_type cholesky pc_factor_mat_solver_type cholmod",
            "mumps",
            "pc_type cholesky pc_factor_mat_solver_type mumps",
        ),
        ("pc_type cholesky", "superlu_dist", "pc_type lu pc_factor_mat_solver_type superlu_dist"),
        ("pc_type lu pc_factor_mat_ordering_type qmd", "", "pc_type redundant"),
    ],
)
def test_parallel_forms(options, packages, form):
    given, expected = (
        dict(zip(text.split()[::2], text.split()[1::2], strict=True)) for text in (options, form)
    )
    assert parallel_form(given, packages.split()) == expected


def test_transposes_and_columns_are_recorded_as_the_systems_that_were_solved(tmp_path):
    result = run("record --out", tmp_path, "--", *HABITS, "transposed", "many_columns", "early_set_up")
    assert "no solver can make it" in " ".join(result.out.split())
    turns, columns, _ = read_solvers(tmp_path)
    assert [each.transposed for each in turns.calls] == [True, False, True] * 2
    assert [(each.columns, each.transposed) for each in columns.calls] == [(3, False), (3, True)]
    for each in turns.saved + columns.saved:
        A, b, x = (
            open_matrix(tmp_path / name).read().matrix for name in (each.matrix, each.rhs, each.solution)
        )
        assert max(abs(A @ x - b).max(), each.residual) < 1e-8


def test_a_set_up_that_the_program_asks_for_is_not_made_if_its_solver_is_replaced():
    replaced = choice("early_set_up_/1/preonly+lu", {"ksp_type": "cg", "pc_type": "jacobi"})
    result = preloaded("env", "PETSC_OPTIONS=-log_view", *HABITS, "early_set_up", choices=[replaced])
    assert ("replaced 1 of" in result.err, "MatMult" in result.out, "MatLUFactorNum" in result.out) == (
        True,
        True,
        False,
    )


@pytest.mark.quick
def test_a_solver_that_scales_better_is_named_unless_the_user_gave_a_size():
    (solver, *_) = read_solvers(DATA / "format-6" / "recording")
    direct, multigrid = choice(KEY, LU), choice(KEY, {"pc_type": "hypre"})
    searched = Searched([Entry(direct, 1), Entry(multigrid, 2)], [Outlook(1.5), Outlook(1)], None, 0)
    said = on_more_unknowns(direct, solver, searched, RealRun())
    assert ("about 4.0 times as fast" in said, "pc_type hypre" in said) == (True, True)
    assert "hypre" not in on_more_unknowns(direct, solver, searched, RealRun(10**4))
    assert Outlook(1.5, on_two=0.8).scale(4, True) == pytest.approx(6.4)


def test_tune_chooses_for_a_larger_run_on_several_ranks(tmp_path):
    flags = "tune --budget 2 --family icc --for-unknowns 1e8 --for-ranks 64 --out"
    result = run(flags, tmp_path, "--", *GRID, 65, 6)
    (chosen,) = read_choices(tmp_path).solvers
    assert (chosen.unknowns, bool(chosen.several_ranks)) == (10**8, True)
    assert ("should take about" in result.err, "to the power" in result.out) == (True, True)
    assert json.loads((tmp_path / "tuned.json").read_text())["format"] == 3


@pytest.mark.quick
@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--for-ranks 0 -- true", "--for-ranks"),
        ("--for-unknowns many -- true", "--for-unknowns"),
        ("--for-ranks 2", "only with a program"),
    ],
)
def test_a_wrong_real_run_is_refused(tmp_path, flags, said):
    result = call("tune --out", tmp_path, flags)
    assert (result.status, said in result.err) == (2, True)

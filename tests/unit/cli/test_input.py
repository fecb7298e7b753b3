"""Flags and study files: what they expand to, and how bad ones are refused."""

import math
import unicodedata
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, call, refusal

from harness.launching.plan import batches
from harness.launching.sharing import shard
from harness.studies.expand import expand
from harness.studies.expressions import evaluate
from harness.studies.grids import SweepGrid
from harness.studies.study import builtin_studies, load_study
from normalbench.cli import build_parser
from normalbench.running.request import read_request

pytestmark = pytest.mark.quick

CLEAN = """description = "é"
[problems.mine]
wind = [1, 0.5]
boundary = { top = "neumann" }
[[sweep]]
problem = ["mine"]
solver = ["fgmres-air"]
mesh = [8]
nu = [1e-2]
"""


def cases_of(tmp_path, content):
    (path := tmp_path / "my étude.toml").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return expand(load_study(str(path)))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("sweep --nu 0", "--nu: must be positive"),
        ("sweep --nu -1e-2", "--nu: must be positive"),
        ("sweep --nu nan", "must be finite"),
        ("spectra --nu inf", "must be finite"),
        ("sweep --nu 0,01", "comma"),
        ("sweep --mesh 1", "--mesh: must be a whole number from 2"),
        ("sweep --problem horizontl", "Did you mean 'horizontal'?"),
        ("sweep --solver cgnr-gmag", "Did you mean 'cgnr-gamg'?"),
        ("study quik", "Did you mean 'quick'?"),
        ("swep", "Did you mean 'sweep'?"),
        ("study missing.toml", "cannot read missing.toml"),
        ("spectra --preconditioner cgnr-nested", "varies"),
        ("spectra --full --mesh 64", "limit is 2500"),
        ("sweep --atol 0", "no solver could stop"),
        ("sweep --precision 5", "a fraction"),
        ("sweep --shard 3/2", "I from 1 to N"),
        ("sweep --ranks 3 --groups 2", "equal groups"),
        ("sweep --timeout -1", "must be positive"),
        ("sweep --launcher slurm-run", "unknown launcher"),
        ("sweep --mesh 20000", "--force"),
        ("sweep --problem one-dimensional --solver cgnr-gamg", "needs the surrogate"),
        ("study quick --max-mesh 4", "leaves no case"),
    ],
)
def test_bad_flags_are_refused_before_any_work(arguments, cause, tmp_path):
    assert cause in refusal(call(arguments, "--out", tmp_path / "out"))
    assert not (tmp_path / "out").exists()


def test_an_unwritable_folder_is_refused(tmp_path):
    (tmp_path / "file").touch()
    assert "cannot write to the folder" in refusal(call("sweep --out", tmp_path / "file" / "out"))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("1e-2", "0.01"),
        CLEAN.replace("[1e-2]", "1E-2").replace("[8]", "8").replace('["mine"]', '"mine"'),
        CLEAN.replace("fgmres-air", "FGMRES-Air")
        .replace("mesh", "Mesh")
        .replace("neumann", "Neumann")
        .replace("top", "TOP"),
        CLEAN.replace("[[sweep]]", "[Sweep]"),
    ],
)
def test_a_study_means_the_same_however_it_was_saved(content, tmp_path):
    (case,) = cases_of(tmp_path, content)
    assert [case] == cases_of(tmp_path, CLEAN)
    assert (case.nu, case.mesh, case.solver) == (0.01, 8, "fgmres-air")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[1e-2]", "0,01", ["nu", "comma"]),
        ("[1e-2]", '"0,01"', ["nu", "comma"]),
        ("[1e-2]", "[1,25e-3]", ["nu", "decimal comma"]),
        ("[1e-2]", "[]", ["nu", "empty"]),
        ("mesh =", "meshes =", ["sweep", "'meshes'", "Did you mean 'mesh'"]),
        ("[1, 0.5]", "[1, 0,5, 2]", ["mine", "wind"]),
        ("[1, 0.5]", '[1, "__import__(1)"]', ["mine", "wind", "may hold only"]),
        ("[1, 0.5]", '[1, "9**9**9"]', ["mine", "wind", "no finite"]),
        (CLEAN, "", ["is empty"]),
        ("top", "north", ["boundary", "unknown side"]),
        ("[[sweep]]", "[problems.Mine]\nwind = [1, 1]\n[[sweep]]", ["'Mine' is taken"]),
        ("[[sweep]]", "[solvers.lax]\noptions.ksp_rtol = 0.5\n[[sweep]]", ["lax", "own stopping test"]),
        ("[8]", f"{list(range(2, 1000))}\nranks = {list(range(1, 200))}", ["limit is 100,000"]),
        ("é", "x" * 2**20, ["at most 1,048,576 bytes"]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_study_is_refused_with_file_key_and_cause(old, new, words, tmp_path):
    (path := tmp_path / "study.toml").write_text(CLEAN.replace(old, new))
    line = refusal(call("sweep", path, "--dry-run"))
    assert [word for word in [str(path), *words] if word not in line] == []


def test_an_expression_may_have_a_typographers_minus():
    assert evaluate("x − 2^2 – 1", {"x": 9.0}, math) == 4


def test_paths_are_relative_to_the_study_whatever_their_accents(tmp_path):
    (tmp_path / "é.py").touch()
    (case, *_) = cases_of(tmp_path, f'sweep.problem = "{unicodedata.normalize("NFD", "é")}.py:f"')
    assert case.problem_spec.file == str(tmp_path / "é.py")


def test_an_edit_to_a_problem_or_solver_makes_another_case(tmp_path):
    study = (
        'solvers.s = {base = "lu", options.x = 1}\nsweep = {problem = "p.py:f", solver = "s", mesh '
        "= 4, nu = 1}"
    )
    identities = []
    for source, text in [
        ("", study),
        ("# edited", study),
        ("", study.replace("x = 1", "x = 2")),
        ("", study.replace("nu", "atol = 1, nu")),
    ]:
        (tmp_path / "p.py").write_text(source)
        identities.append(str(cases_of(tmp_path, text)[0].identity()))
    assert len(set(identities)) == 4


@pytest.mark.parametrize("name", [*builtin_studies(), str(ROOT / "examples" / "own-study.toml")])
def test_dry_run_lists_cases_and_writes_nothing(name, tmp_path):
    result = call("study", Path(name), "--dry-run --out", tmp_path / "out")
    cases = expand(load_study(name))
    fields = {case.race_id() for case in cases if case.picked}  # The picked solvers of a race share a line.
    assert result.out.count(" GB") == 2 * (sum(not case.picked for case in cases) + len(fields))
    assert not (tmp_path / "out").exists()


def test_a_studys_own_definition_wins_over_a_built_in_name_with_a_notice(tmp_path):
    (case,) = cases_of(
        tmp_path,
        'solvers.LU.options.pc_type = "gamg"\nproblems.mixed = {base = "mixed", source = 7}\n'
        'sweep = {problem = "mixed", solver = "lu", mesh = 8, nu = 1}',
    )
    assert (case.solver, case.solver_spec.options) == ("LU", {"pc_type": "gamg"})
    assert (case.problem_spec.source, case.problem_spec.boundary["top"]) == ("7.0", "neumann")
    notices = call("sweep", tmp_path / "my étude.toml", "--dry-run").err
    assert "own 'LU' is used" in notices
    assert "own 'mixed' is used" in notices


def test_p_is_borrowed_across_methods_and_only_written_options_are_doubted(tmp_path):
    (case,) = cases_of(
        tmp_path,
        'solvers.own = {base = "cgnr-factored-l2", p = "lu", options.factor_mat_mumps_icntl_7 = 3}\n'
        'sweep = {solver = "own", mesh = 8, nu = 1}',
    )
    spec = case.solver_spec
    assert spec.options == {
        "factor_pc_type": "lu",
        "factor_pc_factor_mat_solver_type": "mumps",
        "factor_mat_mumps_icntl_7": "3",
    }
    assert set(spec.options) - spec.trusted_options() == {"factor_mat_mumps_icntl_7"}


def test_one_rank_options_replace_the_others(tmp_path):
    cases = cases_of(
        tmp_path,
        'solvers.own = {options.pc_type = "asm", one_rank.pc_type = "ilu"}\n'
        'sweep = {solver = "own", mesh = 8, nu = 1, ranks = [1, 2]}',
    )
    assert [case.solver_spec.options["pc_type"] for case in cases] == ["ilu", "asm"]


def test_weak_scaling_keeps_the_unknowns_per_rank(tmp_path):
    cases = cases_of(
        tmp_path,
        'sweep = {problem = ["mixed", "cube"], solver = "lu", mesh = 10, nu = 1, ranks = [1, 64], '
        "weak = true, rtol = 1e-6}",
    )
    assert [(case.mesh, case.atol) for case in cases] == [(10, 0), (80, 0), (10, 0), (40, 0)]


@given(st.integers(1, 40))
def test_shards_cover_every_case_once_and_keep_a_race_together(count):
    cases = expand(load_study("quick"))
    shards = [shard(cases, part + 1, count) for part in range(count)]
    assert sorted(id(case) for own in shards for case in own) == sorted(map(id, cases))
    assert sum(len(batches(own)) for own in shards) == len(batches(cases))


def test_repeat_fixes_the_count_and_a_flag_replaces_the_studys_way_of_sampling():
    def sampling(flags):
        (case, *_) = read_request(build_parser().parse_args(flags.split()), [SweepGrid]).cases
        return case.repeat, case.precision, case.budget

    assert sampling("sweep") == (3, 0.05, 2)
    assert sampling("sweep paper --precision 0.02") == (3, 0.02, 30)
    assert sampling("sweep --precision 0.02 --repeat 7") == (7, None, None)


def test_list_prints_a_solvers_options():
    assert "-pc_hypre_boomeramg_restriction_type 1\n" in call("list FGMRES-AIR").out
    assert "cgnr-factored" in call("list").out

import csv
import html
import io
import json
import re
import shutil
import subprocess
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DATA, call, put, refusal

from harness.store.dataset import Dataset
from harness.store.folder import Store
from harness.store.ranking import races, verdicts
from harness.studies.study import catalogue
from reports.comparing.asv_results import read_asv
from reports.report_data import ReportData
from reports.sections import history, prediction, profiles, scaling, scoreboard
from reports.text import escaping

HOSTILE = "=a_b & 5% <i>$x$ \\ é 漢"


def around(seconds):
    return [0.99 * seconds, seconds, 1.01 * seconds]


def dataset(folder):
    return Dataset.of(Store(folder).records())


def table(folder, name):
    with (folder / "tables" / f"{name}.csv").open() as file:
        return list(csv.reader(file))


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    for mesh, status in ((8, "converged"), (16, "not-converged"), (32, "error"), (64, "timeout")):
        put(folder, mesh=mesh, nu=0.01, times=around(6), status=status)
        put(folder, HOSTILE, mesh=mesh, nu=0.01, times=around(2))
    put(folder, HOSTILE, mesh=128, nu=0.01, times=around(2))
    for nu in (0.01, 0.001):
        put(folder, kind="spectra", mesh=8, nu=nu, result={"sigma_min": 3 * nu, "sigma_max": 1.5})
    put(
        folder,
        kind="spectra",
        mesh=16,
        nu=0.01,
        status="not-converged",
        result={"sigma_min": None, "sigma_max": 2.0},
    )
    assert call("report", folder, "--asv", DATA / "asv", "--out", folder).status == 0
    return folder


def test_the_page_opens_with_the_answer_and_is_self_contained(report):
    page = (report / "index.html").read_text()
    assert re.search(re.escape(html.escape(HOSTILE)) + r"[^.]*fastest[^.]*4 of 4[^.]*3\.00", page)
    assert "<i>" not in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert f"normalbench report …/{report.name} --asv" in page


def test_the_map_takes_solvers_that_were_stopped(tmp_path):
    for delta in ("supg", "none"):
        put(tmp_path, "lu", times=[1.0, 1.1, 1.0], delta=delta)
        loser = put(tmp_path, "fgmres-mg", delta=delta, solver_spec=catalogue().solvers["fgmres-mg"])
        Store(tmp_path).put(loser.failed("stopped", "").model_copy(update={"least_s": 3.0}))
    assert call("report", tmp_path, "--out", tmp_path).status == 0
    assert [(line[2], line[3]) for line in table(tmp_path, "map")[1:]] == [("lu", "")] * 2


def test_each_outcome_looks_different(report):
    header, *lines = table(report, "time-horizontal-1-rank")
    assert header[7:9] == ["n = 8 low", "n = 8 high"]
    assert list(map(float, lines[0][7:9])) == pytest.approx([1.951, 2.050], abs=1e-3)
    assert [line[:7] for line in lines] == [
        [f"'{HOSTILE}", "0.01", "2.0", "2.0", "2.0", "2.0", "2.0"],
        ["cgnr-gamg", "0.01", "6.0", "not conv.", "crashed", "timed out", "not run"],
    ]


def test_kappa_table_and_exponent_match_the_records(report):
    rows = table(report, "kappa-horizontal-1-rank-cgnr-gamg")
    assert rows[1:4] == [
        ["0.01", "σ_min", "0.03", "not conv."],
        ["0.01", "σ_max", "1.5", "2.0"],
        ["0.01", "κ_T", "50.0", "not conv."],
    ]
    assert float(table(report, "kappa-exponents")[1][2]) == pytest.approx(-1)
    assert r"$\kappa_T$ & 500" in (report / "tables" / "kappa-horizontal-1-rank-cgnr-gamg.tex").read_text()


def test_every_table_and_figure_comes_in_every_format(report):
    for folder, suffixes in (("tables", {".tex", ".md", ".csv"}), ("figures", {".pdf", ".png"})):
        paths = set((report / folder).iterdir())
        assert paths == {path.with_suffix(suffix) for path in paths for suffix in suffixes} != set()


def test_appendix_and_single_tables_compile(report, tmp_path):
    inputs = "".join(rf"\input{{{path}}}\clearpage" for path in (report / "tables").glob("*.tex"))
    (tmp_path / "own.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{inputs}\end{{document}}"
    )
    for source in (report / "appendix.tex", tmp_path / "own.tex"):
        done = subprocess.run(
            ["pdflatex", "-halt-on-error", source],
            cwd=tmp_path,
            capture_output=True,
            stdin=subprocess.DEVNULL,
        )
        assert done.returncode == 0, done.stdout[-1000:]


@given(st.text())
@pytest.mark.quick
def test_no_label_can_escape_its_format(label):
    tex = escaping.latex(label)
    assert tex.isascii()
    assert not re.search(r"(?<!\\)[&%#]|\\(?:input|write|end)", tex)
    assert not re.search(r"[|<\n]", re.sub(r"\\.", "", escaping.markdown(label)))
    assert re.fullmatch(r"[a-z0-9][a-z0-9-]*", escaping.slug(label))


def test_asv_history_matches_its_files(report):
    documents = [json.loads(path.read_text()) for path in (DATA / "asv").glob("*/*-*.json")]
    documents.sort(key=lambda document: document["date"])
    (path,) = (report / "tables").glob("asv-*total-time*.csv")
    header, first, *_ = table(report, path.stem)
    assert header[2:4] == [document["commit_hash"][:7] for document in documents]
    assert list(map(float, first[2:4])) == [
        document["results"]["solvers.Solve.track_total_time"][0][0] for document in documents
    ]


def test_asv_history_follows_the_commits_not_their_authors_dates(tmp_path):
    git = ["git", "-C", tmp_path, "-c", "user.name=test", "-c", "user.email=test@example.com"]
    subprocess.run([*git, "init", "--quiet"], check=True)
    shutil.copytree(DATA / "asv", tmp_path / "results")
    commits = []
    for path, date in zip(sorted((tmp_path / "results").glob("*/*-*.json")), (2000, 1000), strict=True):
        subprocess.run([*git, "commit", "--quiet", "--allow-empty", "-m", "test"], check=True)
        commits.append(subprocess.check_output([*git, "rev-parse", "HEAD"], text=True).strip())
        path.write_text(json.dumps(json.loads(path.read_text()) | {"commit_hash": commits[-1], "date": date}))
    assert list(read_asv(tmp_path).commit.unique()) == commits


def test_an_asv_folder_with_no_results_says_so(tmp_path):
    assert "holds no asv results" in refusal(
        call("report", DATA / "format-1", "--asv", tmp_path, "--out", tmp_path)
    )
    shutil.copy(DATA / "asv" / "benchmarks.json", tmp_path)
    assert (
        "holds no asv results" in call("report", DATA / "format-1", "--asv", tmp_path, "--out", tmp_path).err
    )
    assert "holds no asv results" in (tmp_path / "index.html").read_text()


def history_section(folder):
    return history.section(SimpleNamespace(history=read_asv(folder), style=None))


@pytest.mark.quick
def test_asv_failures_and_skips_are_told_apart(tmp_path):
    shutil.copytree(DATA / "asv", tmp_path, dirs_exist_ok=True)
    path = next(tmp_path.glob("*/*-*.json"))
    document = json.loads(path.read_text())
    document["results"]["solvers.Solve.track_iterations"][0][:2] = [None, float("nan")]
    path.write_text(json.dumps(document))
    assert sorted(read_asv(tmp_path).query("status != 'converged'").status) == ["error", "missing"]
    (part,) = [part for part in history_section(tmp_path).parts if part.tables]
    (iterations,) = [table for table in part.tables if "iterations" in table.name]
    marked = {str(cell) for row in iterations.rows for cell in row if getattr(cell, "mark", "")}
    assert marked == {"failed", "not run"}


@pytest.mark.quick
def test_asv_history_keeps_its_labels_after_a_run_of_other_cases(tmp_path):
    shutil.copytree(DATA / "asv", tmp_path, dirs_exist_ok=True)
    before = read_asv(tmp_path)
    (tmp_path / "benchmarks.json").write_text('{"version": 2}')
    after = read_asv(tmp_path)
    assert after[["solver", "case"]].equals(before[["solver", "case"]])
    with_units = before.unit.isin(["seconds", "MB"])
    assert with_units.any()
    assert after.unit[with_units].equals(before.unit[with_units])


@pytest.mark.parametrize(
    ("times", "fastest"), [(around(1.02), ("a", "b")), ([0.7, 1.5, 2.5], ("a", "b")), (around(1.2), ("a",))]
)
def test_a_difference_within_the_noise_is_a_tie(times, fastest, tmp_path):
    put(tmp_path, "a", times=around(1), result={"rounds": [1, 2, 3]})
    put(tmp_path, "b", times=times, result={"rounds": [1, 2, 3]})
    assert [verdict.fastest for verdict in verdicts(races(dataset(tmp_path).solves))] == [fastest]


@pytest.mark.parametrize(
    "other",
    [
        {"origin": {"machine": "x"}},
        {"origin": {"code": "x"}},
        {"ranks": 2},
        {"atol": 1e-9},
        {"delta": "none"},
        {"origin": {"groups": 2}},
    ],
)
@pytest.mark.quick
def test_different_conditions_are_never_mixed(other, tmp_path):
    put(tmp_path, "a", times=around(1))
    put(tmp_path, "a", times=around(2), **other)
    put(tmp_path, "b", times=around(3), **other)
    data = dataset(tmp_path)
    assert sorted(sorted(frame.total_s) for _, frame in data.settings) == [[1], [2, 3]]


def test_scaling_leaves_out_oversubscribed_runs(tmp_path):
    for ranks, seconds in ((1, 8), (2, 5), (4, 1)):
        put(tmp_path, ranks=ranks, times=around(seconds), origin={"oversubscribed": ranks == 4})
    assert list(scaling.efficiencies(dataset(tmp_path), "strong").efficiency) == pytest.approx([1, 0.8])


def test_profiles_count_a_failure_but_not_a_case_that_was_not_run(tmp_path):
    for mesh in (8, 16, 32):
        put(tmp_path, "a", mesh=mesh, times=around(1))
    put(tmp_path, "b", mesh=8, times=around(4))
    put(tmp_path, "b", mesh=16, status="error")
    common = profiles.common_races(ReportData(Store(tmp_path).records()).slowdowns)
    assert list(common[common.series == "b"].sort_values("mesh").slowdown.fillna(0)) == pytest.approx([4, 0])


def test_prediction_joins_only_the_same_operators_in_the_t_norm(tmp_path):
    solve = put(tmp_path, mesh=8, nu=0.01, result={"history_t": [1.0, 0.5, 2e-3]})
    spec, nine = solve.case.solver_spec, {"sigma_min": 1.0, "sigma_max": 9.0}
    others = [
        {"solver_spec": spec.with_riesz("cycle")},
        {"solver_spec": spec.model_copy(update={"options": {}})},
        {"ranks": 2},
        {"streamline": False},
    ]
    for other in others:
        put(tmp_path, kind="spectra", mesh=8, nu=0.01, **other)
    assert prediction.with_bounds(dataset(tmp_path)).empty
    put(tmp_path, kind="spectra", mesh=8, nu=0.01, result=nine)
    assert list(prediction.with_bounds(dataset(tmp_path)).bound) == [10]  # 2 × 0.5¹⁰ is just below 2e-3.


def test_scoreboard_lists_each_cell_that_differs(tmp_path):
    put(tmp_path, mesh=32, nu=0.01, result={"iterations": 4})
    put(tmp_path, mesh=64, nu=0.01, result={"iterations": 5})
    spec = put(tmp_path, mesh=128, nu=0.01, atol=1e-9).case.solver_spec
    put(tmp_path, mesh=256, nu=0.01, solver_spec=spec.model_copy(update={"options": {}}))
    summary, differences, _ = (
        t.cells for t in scoreboard.section(ReportData(Store(tmp_path).records())).parts[0].tables
    )
    assert [cell.text for cell in summary[0]] == ["horizontal", "iterations", "1", "1", "18"]
    assert [[cell.text for cell in row[2:]] for row in differences] == [["n = 64, ν = 0.01", "5", "4"]]


@pytest.mark.parametrize(
    "only", [{"kind": "spectra"}, {"status": "error"}, {"kind": "spectra", "status": "timeout"}]
)
def test_partial_results_replace_an_earlier_report(only, report, tmp_path):
    shutil.copytree(report, tmp_path / "out")
    (tmp_path / "out" / "tables" / "mine.tex").touch()
    put(tmp_path / "in", **only)
    assert call("report", tmp_path / "in", "--out", tmp_path / "out").status == 0
    assert HOSTILE[-1] in (report / "index.html").read_text()
    assert HOSTILE[-1] not in (tmp_path / "out" / "index.html").read_text()
    assert (tmp_path / "out" / "tables" / "mine.tex").exists()
    assert not list((tmp_path / "out" / "tables").glob("asv-*"))


def test_a_report_on_several_problems_has_the_map_after_the_answer(tmp_path):
    for problem, normal, status in (("a", 1, "converged"), ("b", 8, "converged"), ("c", 1, "not-converged")):
        put(tmp_path, problem=problem, times=[normal] * 3, status=status, result={"memory_mb": 12.0})
        put(tmp_path, "lu", problem=problem, solver_spec=catalogue().solvers["lu"], times=[4] * 3)
    assert call("report", tmp_path, "--out", tmp_path).status == 0
    page = (tmp_path / "index.html").read_text()
    assert page.index('id="the-answer"') < page.index('id="the-map"') < page.index('id="why"')
    assert re.search(r"normal-equation[^.]*fastest[^.]* 1 of [^.]*3", page)
    _, *lines = csv.reader(io.StringIO((tmp_path / "tables" / "map.csv").read_text()))
    assert [(line[2], line[3], line[5] and round(float(line[5]), 2), line[6]) for line in lines] == [
        ("cgnr-gamg", "", 0.25, "12"),
        ("lu", "", 2, "12"),
        ("lu", "cgnr-gamg", "", ""),
    ]


def test_a_matrix_has_its_winners_options_to_copy_and_no_mesh_or_nu(tmp_path):
    for name, seconds in (("slow", 3), ("quick", 1)):
        record = put(tmp_path, name, problem="A.mtx", mesh=None, nu=None, times=around(seconds))
        options = {"ksp_type": "gmres", "pc_type": f"<{name}>"}
        Store(tmp_path).put(record.model_copy(update={"solver_parameters": options}))
    assert call("report", tmp_path, "--out", tmp_path).status == 0
    page = re.sub(r'src="data:[^"]*"', "", (tmp_path / "index.html").read_text())
    assert page.index("-pc_type</span> &#39;&lt;quick&gt;&#39;") < page.index("<table")
    assert not re.search("[νδ]|n/a|&lt;slow", page)


def test_versions_of_a_problem_and_of_a_solver_are_numbered_in_the_order_that_they_ran(tmp_path):
    first = put(tmp_path, times=around(1))
    edited = first.case.problem_spec.model_copy(update={"source": "2"})
    put(tmp_path, times=around(2), problem_spec=edited)
    put(
        tmp_path,
        times=around(3),
        problem_spec=edited,
        solver_spec=first.case.solver_spec.with_options({"a": "b"}),
    )
    solves = dataset(tmp_path).solves.sort_values("total_s")
    assert [re.findall(r"version (\w+)", label) for label in solves.setting + solves.series] == [
        ["1"],
        ["2", "1"],
        ["2", "2"],
    ]


def test_asv_results_of_another_version_of_a_benchmark_are_kept_apart(tmp_path):
    shutil.copytree(DATA / "asv", tmp_path, dirs_exist_ok=True)
    path = next(tmp_path.glob("*/*-*.json"))
    document = json.loads(path.read_text())
    document["results"]["solvers.Solve.track_iterations"][document["result_columns"].index("version")] = "old"
    path.write_text(json.dumps(document))
    assert call("report", "--asv", tmp_path, "--out", tmp_path).status == 0
    tables = [table(tmp_path, each.stem) for each in tmp_path.glob("tables/asv-*iterations*.csv")]
    assert [len(header) for header, *_ in tables] == [3, 3]


def test_the_caption_of_kappa_names_one_mesh_only_if_all_its_curves_have_it(tmp_path):
    for solver, mesh in (("coarse", 8), ("fine", 16)):
        for nu in (0.1, 0.01):
            put(tmp_path, solver, kind="spectra", mesh=mesh, nu=nu)
    assert call("report", tmp_path, "--out", tmp_path).status == 0
    page = html.unescape((tmp_path / "index.html").read_text())
    assert "against ν on each solver's finest mesh, and against the mesh at ν = 0.01" in page

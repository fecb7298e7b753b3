"""The answer that ends a command's output and opens the report, from stored samples."""

import csv
import re
from importlib import metadata

import pytest
from support import DATA, call, put, rows, run

import normalbench
from harness.store.folder import Store
from harness.studies.study import catalogue
from normalbench.terminal.summary import print_results

pytestmark = pytest.mark.quick


def timed(folder, solver, seconds, result=(), **case):
    times = [0.9 * seconds, seconds, 1.3 * seconds]
    return put(folder, solver, times=times, result={"rounds": [1, 2, 3], **dict(result)}, **case)


@pytest.fixture
def printed(tmp_path, capsys):
    def tables_and_last_line():
        """Return each table as rows of cells, with its header first."""
        print_results(Store(tmp_path).records())
        blocks = [block.splitlines() for block in capsys.readouterr().out.strip().split("\n\n")]
        tables = [
            [re.split(r" {2,}", line.strip()) for line in (block[1], *block[3:])]
            for block in blocks
            if len(block) > 1
        ]
        return tables, blocks[-1][-1]

    return tables_and_last_line


def test_one_case_has_the_fastest_first_the_failures_last_and_the_lead(tmp_path, printed):
    timed(tmp_path, "a-stalled", 0.1, {"iterations": 1000}, status="not-converged")
    timed(tmp_path, "b-slow", 8, {"error": 2e-6})
    timed(tmp_path, "c-wrong", 0.1, {"error": 0.5})
    timed(tmp_path, "d-quick", 2, {"error": 3e-6, "iterations": 7})
    timed(tmp_path, "e-next", 3, {"error": 1e-6})
    ((header, *table),), sentence = printed()
    assert header[:5] == ["solver", "time", "slowdown", "iterations", "error"]
    assert table[0] == ["d-quick", "2.00 s", "1.00", "7", "3e-6"]
    assert [(row[0], row[2]) for row in table[1:3]] == [("e-next", "1.50"), ("b-slow", "4.00")]
    causes = {row[0]: row[-1] for row in table[3:]}
    assert ("iteration limit" in causes["a-stalled"], "50%" in causes["c-wrong"]) == (True, True)
    assert re.match(r"d-quick .*e-next.* 1\.50 ", sentence)


def test_a_tie_names_all_that_tie(tmp_path, printed):
    for solver, seconds in (("one", 1), ("other", 1.01), ("far", 2)):
        timed(tmp_path, solver, seconds)
    assert re.match(r"one and other tie.*far.* 2\.00 ", printed()[1])


def test_ranks_that_shared_cores_have_times_and_no_winner(tmp_path, printed):
    for solver, seconds in (("a", 1), ("b", 9)):
        timed(tmp_path, solver, seconds, origin={"oversubscribed": True})
    ((header, *_),), sentence = printed()
    assert ("time" in header, "slowdown" in header, "no winner" in sentence) == (True, False, True)
    assert {(row["fastest"], row["slowdown"]) for row in rows(tmp_path)} == {(False, None)}


def test_many_cases_have_a_grid_a_row_each_and_the_count_of_wins(tmp_path, printed):
    for mesh in (8, 16, 32):
        for nu in (0.1, 0.01):
            timed(tmp_path, "steady", 2, mesh=mesh, nu=nu)
            timed(tmp_path, "growing", mesh / 16, mesh=mesh, nu=nu)
    (grid, cases, wins), sentence = printed()
    assert (grid[0], len(grid)) == (["solver", "ν", "n = 8", "n = 16", "n = 32"], 5)
    assert [(row[1], row[-1]) for row in cases[1:3]] == [("growing", "4.00×"), ("growing", "2.00×")]
    assert [row[1] for row in cases[3:]].count("tie: growing, steady") == 2
    assert [row[:3] for row in wins[1:]] == [["growing", "4", "2"], ["steady", "0", "2"]]
    assert re.match(r"growing .* 4 of 6 ", sentence)


def test_no_table_has_one_cell(tmp_path, printed):
    for problem in "abcdef":
        timed(tmp_path, "lu", 1, problem=problem)
        put(tmp_path, kind="spectra", problem=problem, result={"sigma_min": 1.0, "sigma_max": 30.0})
    (spectra, cases), _ = printed()
    assert [row[-1] for row in spectra[1:]] == ["30.0"] * 6
    assert len(cases) == 7


def test_fastest_and_slowdown_are_columns_of_load_and_export(tmp_path):
    for solver, seconds in (("a", 2), ("b", 2.02), ("c", 5)):
        timed(tmp_path, solver, seconds)
    timed(tmp_path, "d", 0.1, status="not-converged")
    timed(tmp_path, "e", 7, mesh=99)
    frame = normalbench.load(tmp_path).solves
    assert list(frame[frame.fastest].solver) == ["a", "b", "e"]
    assert list(frame.slowdown.fillna(0)) == pytest.approx([1, 1.01, 2.5, 0, 1])
    assert [row["fastest"] for row in rows(tmp_path)] == list(frame.fastest)
    assert [row["slowdown"] or 0 for row in rows(tmp_path)] == list(frame.slowdown.fillna(0))


def test_the_report_opens_with_the_same_answer_and_sets_kappa_beside_cgnr_and_air(tmp_path, printed):
    known = catalogue()
    timed(tmp_path, "cgnr-gamg", 6, mesh=8)
    timed(tmp_path, "fgmres-air", 2, mesh=8, solver_spec=known.solvers["fgmres-air"])
    for name, kappa, changes in (
        ("cgnr-gamg", 5.0, {}),
        ("gamg", 40.0, {"solver_spec": known.preconditioners["gamg"]}),
        ("cgnr-gamg", 99.0, {"ranks": 2}),
    ):
        put(tmp_path, name, kind="spectra", mesh=8, result={"sigma_min": 1.0, "sigma_max": kappa}, **changes)
    assert call("report", tmp_path, "--out", tmp_path).status == 0
    assert re.search(r"<p>(.*?)</p>", (tmp_path / "index.html").read_text())[1] == printed()[1]
    top = (tmp_path / "index.html").read_text().partition("</header>")[0]
    named = re.findall("<code>(.*?)</code>", top)
    assert named[:2] == ["appendix.tex", "tables/answer-cgnr-against-air.tex"]
    assert all((tmp_path / name).exists() for name in named)
    with (tmp_path / "tables" / "answer-cgnr-against-air.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert row["faster"] == "fgmres-air"
    assert [float(row[name]) for name in ("ratio", "κ_T", "κ_T, gamg")] == pytest.approx([3, 5, 40])


@pytest.mark.parametrize("folder", sorted(DATA.glob("format-*")), ids=lambda folder: folder.name)
def test_every_format_has_an_answer(folder, capsys):
    print_results(Store(folder).records())
    assert "σ_max" in capsys.readouterr().out


def test_version():
    assert run("--version")[:2] == (0, f"normalbench {metadata.version('normalbench')}\n")

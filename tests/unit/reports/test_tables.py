"""`table` and `plot`, and a study's own entries, on records that need no solver."""

import csv
import io
import re
import subprocess
import sys

import pandas as pd
import pytest
from support import DATA, call, overfull_boxes, put, refusal

import normalbench
from harness.store.folder import Store
from reports.figures.lettering import lettering
from reports.figures.style import PlotStyle
from reports.text.typesetting import authored

pytestmark = pytest.mark.quick
MESHES, NUS = (32, 64, 128, 256, 512), (1e-2, 1e-8)
ODD = r"a_b & \input{x} 5% $y$"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """`fast` takes 10 iterations, and `slow` as many as the mesh has cells, until it fails."""
    folder = tmp_path_factory.mktemp("results")
    for mesh, nu in ((mesh, nu) for mesh in MESHES for nu in NUS):
        place = {"mesh": mesh, "nu": nu}
        put(folder, "fast", **place, result={"iterations": 10}, times=[1.0, 1.01, 0.99])
        put(folder, "fast", kind="spectra", **place, result={"sigma_min": 1.0, "sigma_max": 47.6 * mesh / 32})
        status = "not-converged" if (mesh, nu) == (512, 1e-8) else "converged"
        put(folder, "slow", **place, status=status, result={"iterations": mesh}, times=[1.0, 1.02, 0.98])
    return folder


def cells(*folders, **keys):
    return list(csv.reader(io.StringIO(normalbench.table(*folders, format="csv", **keys))))


def test_iterations_and_kappa_are_joined(results):
    flags = "--where solver=fast mesh=64 32 --rows nu --columns mesh --format markdown --cell"
    lines = call("table", results, flags, "{iterations}({kappa:.1f})").out.splitlines()
    assert lines[2:] == [
        "| ν | n = 64 | n = 32 |",
        "| --- | ---: | ---: |",
        "| 1e-2 | 10(95.2) | 10(47.6) |",
        "| 1e-8 | 10(95.2) | 10(47.6) |",
    ]
    both = cells(results, rows="solver", cell="{status} {spectrum_status}", where={"mesh": 512, "nu": 1e-8})
    assert both[1:] == [["fast", "converged converged"], ["slow", "not-converged converged"]]


def test_rates_failures_and_the_best(results):
    keys = {"rows": ["nu", "solver"], "columns": "mesh", "cell": "{iterations}", "growth": "iterations"}
    assert [row[-2:] for row in cells(results, **keys, failure="†")] == [
        ["n = 512", "rate"],
        *(["10", "0.0"], ["512", "1.0"], ["10", "0.0"], ["†", "–"]),
    ]
    assert set(re.findall(r"textbf\{(.*?)\}", normalbench.table(results, **keys, best="iterations"))) == {
        "10"
    }
    tied = normalbench.table(
        results, rows="solver", cell="{total_s}", best="total_s", where=["mesh=32", "nu=1e-2"]
    )
    assert tied.count("textbf") == 2


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--rows nu --columns mesh --cell {iterations}", "The column solver tells them apart"),
        ("--rows solver --cell {iterations}", "The columns mesh and nu tell"),
        ("--rows nu --cell {iteratons}", "Did you mean 'iterations'"),
        ("--rows nu --cell {kappa.__class__}", "must be a column's name"),
        ("--rows nu --cell {options[pc_type]}", "must be a column's name"),
        ("--rows nu --cell {kappa!r}", "must be a column's name"),
        ("--rows nu mesh solver --cell {kappa:{nu}}", "does not suit"),
        ("--rows nu mesh solver --cell {kappa:>999999999}", "does not suit"),
        ("--rows nu mesh solver --cell {solver:.1f}", "does not suit"),
        ("--rows nu --cell {kappa", "malformed"),
        ("--rows options --cell {iterations}", "holds a list"),
        ("--rows nu --cell {kappa} --where solver=fats", "Did you mean 'fast'"),
        ("--rows nu --cell {kappa} --width 84", "with its unit"),
        ("--rows nu --cell {kappa} --label a}b", "only letters"),
    ],
)
def test_what_is_refused(results, flags, cause):
    assert cause in refusal(call("table", results, flags))


def test_a_case_that_ran_twice_is_not_picked_in_silence(tmp_path):
    for iterations in (5, 7):
        put(tmp_path, result={"iterations": iterations})
    assert "key tells them apart" in refusal(call("table", tmp_path, "--rows solver --cell {iterations}"))


def test_a_records_text_stays_text_and_an_authors_mathematics_is_kept(tmp_path):
    put(tmp_path, ODD)
    text = normalbench.table(
        tmp_path,
        rows="solver",
        columns="mesh",
        cell="${solver}$ {iterations}%",
        names={"mesh": r"$\mathbf{h} = 1/{mesh}$"},
        caption=r"50% of A_1 & $\gamma_1$, as in Table~\ref{tab:a_b}",
    )
    assert r"\input" not in text
    assert re.search(r"\$\\mathbf\{h\} = 1/\d+\$", text)
    assert r"\caption{50\% of A\_1 \& $\gamma_1$, as in Table~\ref{tab:a_b}}" in text
    assert authored("an open { brace").tex == r"an open \{ brace"
    assert lettering("a_b $x$") == r"a$\_$b $\$$x$\$$"
    (tmp_path / "odd.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{text}\end{{document}}"
    )
    overfull_boxes(tmp_path / "odd.tex")


def test_tables_fit_their_width_or_the_command_says_so(results, tmp_path, capsys):
    keys = {"cell": "{iterations} ({kappa:.2f})", "width": "84mm"}
    turned = normalbench.table(results, rows="nu", columns="mesh", where={"solver": "fast"}, **keys)
    assert "changed places" in capsys.readouterr().err
    split = normalbench.table(
        results, rows="mesh", columns=["solver", "nu"], **keys | {"cell": "{total_s:.12f}"}
    )
    assert "split into 2 parts" in capsys.readouterr().err
    assert r"\multicolumn{2}{c}{fast}" in split
    bare = normalbench.table(results, rows=["solver", "nu"], columns="mesh", float=False, **keys)
    assert "caption" not in bare
    normalbench.table(results, rows=["solver", "nu", "mesh"], **keys | {"width": "2cm"})
    assert "It needs about" in capsys.readouterr().err
    assert call("report", results, "--width 84mm --out", tmp_path).status == 0
    inputs = "".join(rf"\input{{tables/{path.name}}}\clearpage" for path in tmp_path.glob("tables/[tk]*.tex"))
    (tmp_path / "narrow.tex").write_text(
        r"\documentclass[12pt]{article}\usepackage{booktabs}\textwidth=84mm\parindent=0pt\sloppy"
        rf"\begin{{document}}{turned}{split}{bare}\clearpage{inputs}\end{{document}}"
    )
    assert overfull_boxes(tmp_path / "narrow.tex") == overfull_boxes(tmp_path / "appendix.tex") == []


def test_a_figure_has_its_width_and_its_data(results, tmp_path):
    flags = "--x mesh --y iterations --hue solver --width 60mm --out"
    assert "nu tells them apart" in refusal(call("plot", results, flags, tmp_path / "a.pdf"))
    (tmp_path / "a.dat").write_text("mine")
    assert "leaves out 1 point" in call("plot", results, "--where nu=1e-8", flags, tmp_path / "a.pdf").err
    pdf = (tmp_path / "a.pdf").read_bytes()
    assert float(re.search(rb"MediaBox \[ 0 0 (\S+)", pdf)[1]) == pytest.approx(60 / 25.4 * 72, abs=0.1)
    assert b"Cmr10" in pdf
    data = pd.read_csv(tmp_path / "a.dat", sep=" ").fillna(0)
    assert data.to_dict("list") == {
        "mesh": list(MESHES),
        "iterations-fast": [10] * 5,
        "iterations-slow": [*MESHES[:4], 0],
    }
    assert (tmp_path / "a.kept-1.dat").read_text() == "mine"


def test_spectra_and_residuals_are_drawn_from_their_records(tmp_path):
    folder = DATA / "format-7"
    (solve,) = Store(folder).records(("solves",))
    normalbench.plot(folder, kind="residuals", out=tmp_path / "r.png")
    assert list(pd.read_csv(tmp_path / "r.dat", sep=" ").iteration) == list(range(solve.solve.iterations + 1))
    normalbench.plot(folder, kind="spectrum", where={"solver": "cg-icc"}, out=tmp_path / "s.svg")
    data = pd.read_csv(tmp_path / "s.dat", sep=" ")
    (kappa,) = normalbench.load(folder).spectra.query("preconditioner == 'cg-icc'").kappa
    assert list(data.place) == [1, 2, -2, -1]
    assert data.eigenvalue.max() / data.eigenvalue.min() == pytest.approx(kappa)
    assert "with `density`" in refusal(call("plot", folder, "--kind density --out", tmp_path / "d.pdf"))
    put(tmp_path, kind="spectra", result={"density_points": [1.0, 2.0], "density_cumulative": [0.25, 1.0]})
    normalbench.plot(tmp_path, kind="density", out=tmp_path / "d.pdf")
    assert (tmp_path / "d.dat").read_text() == "point share\n1 0.25\n2 1\n"


def test_neither_needs_mpi(results, tmp_path):
    script = (
        "import sys; sys.modules.update(mpi4py=None, petsc4py=None, firedrake=None); import normalbench as n;"
        f"n.plot({str(results)!r}, x='mesh', y='kappa', hue='nu', out='a.pdf');"
        f"print(n.table({str(results)!r}, rows='nu', columns='mesh', cell='{{kappa}}'))"
    )
    assert "47.6" in subprocess.check_output([sys.executable, "-P", "-c", script], cwd=tmp_path, text=True)


def test_a_studys_entries_are_checked_before_it_runs_and_remade_by_the_report(tmp_path):
    (study := tmp_path / "study.toml").write_text('[[sweep]]\n[[table]]\nrows = "msh"\ncell = "{kappa}"')
    assert "table-1: unknown column 'msh'" in refusal(call("study", study, "--out", tmp_path / "out"))
    assert call("report", DATA / "format-7", "--out", tmp_path).status == 0
    assert "cg-icc & 2.09" in (tmp_path / "tables" / "table-1.tex").read_text()


def test_solvers_that_meet_differ_in_colour_and_marker():
    groups = [[f"{side}{number}" for number in range(7)] + ["shared"] for side in "abc"]
    style = PlotStyle(groups)
    for group in groups:
        for look in ("color", "marker"):
            assert len({style.line(name)[look] for name in group}) == 8

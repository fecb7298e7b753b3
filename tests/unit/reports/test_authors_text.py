"""An author's LaTeX keeps its meaning in each format, and a record's text stays text."""

import pytest
from support import call, overfull_boxes, refusal

from harness.studies.study import catalogue
from reports.figures.lettering import lettering
from reports.text.escaping import latex
from reports.text.typesetting import authored

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("tex", "text"),
    [
        (r"$\sqrt{\kappa}$", "√κ"),
        (r"$\sqrt{a+b}$", "√(a+b)"),
        (r"$h=\frac{1}{64}$", "h=1/64"),
        (r"$\frac{a+b}{2c}$", "(a+b)/(2c)"),
        (r"$2\frac{1}{2}$", "2(1/2)"),
        (r"$\frac{1}{h}^2$", "(1/h)^2"),
        (r"\(\kappa_T \le h^{-2}\)", "κ_T ≤ h^(-2)"),
        (r"$\lVert r\rVert$", "‖r‖"),
        (r"$\sigma_{\min}$", "σ_min"),
        (r"\cite[Thm.~2]{a_b}", r"\cite[Thm.~2]{a_b}"),
        (r"\citep[see][$n$]{k}", r"\citep[see][$n$]{k}"),
        (r"Table~\ref{tab:a_b}", "Table\xa0\\ref{tab:a_b}"),
        (r"$\mine{a}{b}$", r"\mine{a}{b}"),
        (r"\textbf{bold} and \emph{$x$}", "bold and x"),
    ],
)
def test_latex_is_kept_and_spelled_out(tex, text):
    assert (authored(tex).tex, str(authored(tex))) == (tex, text)


def test_signs_outside_commands_stay_text():
    made = authored(r"50% of a_b & #1 $\nu$")
    assert (made.tex, str(made)) == (r"50\% of a\_b \& \#1 $\nu$", "50% of a_b & #1 ν")
    assert latex(r"\input{x}$") == r"\textbackslash{}input\{x\}\$"


def test_our_own_words_have_no_unknown_sign():
    known = catalogue()
    specs = [*known.problems.values(), *known.solvers.values(), *known.preconditioners.values()]
    assert [spec.description for spec in specs if "(U+" in latex(spec.description)] == []


def test_every_character_needs_no_package(tmp_path):
    body = "\\par\n".join(latex(chr(code)) for code in range(0x2E00) if chr(code).isprintable())
    (tmp_path / "all.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}")
    assert overfull_boxes(tmp_path / "all.tex") == []


@pytest.mark.parametrize("name", ["Größe $n$", "Größe n_1", r"Gr\"o\ss{}e \(n\)"])
def test_a_figure_keeps_accents_beside_mathematics(name):
    assert lettering(authored(name)).startswith(r"Gr$\mathrm{öß}$e ")


def test_a_name_that_cannot_be_drawn_is_refused_before_the_run(tmp_path):
    study = "sweep.mesh = 8\nplot = { x = 'mesh', y = 'iterations', names = { iterations = '$\\mine$' } }"
    (tmp_path / "s.toml").write_text(study)
    assert "cannot set" in refusal(call("study", tmp_path / "s.toml", "--out", tmp_path / "o"))
    assert not (tmp_path / "o").exists()

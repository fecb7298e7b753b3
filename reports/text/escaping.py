"""Keeping users' labels as text in every format. HTML is Jinja's job."""

import functools
import re
import unicodedata
from typing import Self

from pylatexenc.latexencode import RULE_CALLABLE, UnicodeToLatexConversionRule, UnicodeToLatexEncoder


class Typeset(str):
    """A text that brings its own LaTeX. Nothing that comes from a record is ever one."""

    tex: str

    def __new__(cls, text: str, tex: str) -> Self:
        made = super().__new__(cls, text)
        made.tex = tex
        return made


# pylatexenc knows more signs, but the others need a package, and a table is to need only booktabs.
_IN_PLAIN_LATEX = re.compile(
    r"(?![«»ÐÞðþĄąĐđĘęĮįŉŊŋŲų])[!-~\xa0-\u017f\u0391-\u03c9ϑϕϖϱϵ\u2070-\u209c"
    r"‘’“”–—†‡•…‰€ℏℓ™←↑→↓↔↦⇐⇒⇔∀∂∃∆∇∈∉∏∑−∓∗∘∝∞∥∧∨∩∪∫∼≃≈≠≡≤≥≪≫⊂⊃⊆⊇⊕⊗⊤⊥⋅⋯⌈⌉⌊⌋⟨⟩]"
)
_OUR_OWN = {
    "AᵀTAx = σGx": r"$A^{\top}TAx=\sigma Gx$",
    "‖b − Ax‖₂": r"$\|b-Ax\|_2$",
    "‖b‖₂": r"$\|b\|_2$",
    "√κ_T": r"$\sqrt{\kappa_T}$",
    "κ_T": r"$\kappa_T$",
    "σ_min": r"$\sigma_{\min}$",
    "σ_max": r"$\sigma_{\max}$",
    "⁻¹": "$^{-1}$",
    "‖∞": r"$\|_\infty$",
    **{"‖": r"$\|$", "√": r"$\surd$", "×": r"$\times$", "±": r"$\pm$", "→": r"$\to$", "°": r"$^\circ$"},
    **{"′": "$'$", "″": "$''$", "†": r"$\dagger$", "‡": r"$\ddagger$", "ᵀ": r"$^{\top}$", "½": "1/2"},
    **{raised: f"$^{unicodedata.normalize('NFKC', raised)}$" for raised in "¹²³ᵃᵇᶜᵈᵉᶠᵍʰᵏᵖ"},
    **{"–": "--", "—": "---", "’": "'", "“": "``", "”": "''", "…": r"\ldots{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"},
    '"': r"\texttt{\char34}",
    # After a row's \\, a bracket or a star would be read as its argument.
    **{"[": "{[}", "]": "{]}", "*": "{*}"},
}
_OUR_TOKENS = re.compile("|".join(map(re.escape, _OUR_OWN)))


def _our_rule(text: str, place: int) -> tuple[int, str] | None:
    """Return how many characters it takes, and their LaTeX. None leaves a character to pylatexenc."""
    if found := _OUR_TOKENS.match(text, place):
        return len(found[0]), _OUR_OWN[found[0]]
    if text.startswith("--", place):
        return 1, "-{}"
    if text[place].isspace():
        return 1, " "
    return None if _IN_PLAIN_LATEX.match(text, place) else (1, _code_point(text[place]))


def _code_point(sign: str) -> str:
    return f"(U+{ord(sign):04X})"  # pdflatex would stop at the sign itself.


_ENCODER = UnicodeToLatexEncoder(
    conversion_rules=[
        UnicodeToLatexConversionRule(RULE_CALLABLE, _our_rule, replacement_latex_protection="none"),
        "defaults",
    ],
    replacement_latex_protection="braces-after-macro",
    unknown_char_policy=_code_point,
    unknown_char_warning=False,
)


@functools.lru_cache(maxsize=1 << 16)
def _escaped(text: str) -> str:
    if re.fullmatch(r"[\w .,()]*", text, re.ASCII) and "_" not in text:  # Most of a report is numbers.
        return text
    return re.sub(r"\\ensuremath\{([^{}]*)\}", r"$\1$", _ENCODER.unicode_to_latex(text))


def latex(text: str) -> str:
    return text.tex if isinstance(text, Typeset) else _escaped(text)


@functools.lru_cache(maxsize=1 << 16)
def markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&$~#]", r"\\\g<0>", " ".join(text.split()))


def csv_cell(value: object) -> object:
    """Keep a spreadsheet from running a label as a formula."""
    return (
        f"'{value}"
        if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        else value
    )


def plain(text: str) -> str:
    """Keep Matplotlib from reading dollars as mathematics, or hiding a label that starts with `_`."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def slug(text: str) -> str:
    """Return a name that is safe as a file name, an HTML id and a LaTeX label."""
    letters = unicodedata.normalize("NFKD", text.replace("δ", "delta")).encode("ascii", "ignore").decode()
    return re.sub(r"[^a-z0-9]+", "-", letters.lower())[:80].strip("-") or "unnamed"

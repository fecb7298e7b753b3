"""Keeping users' labels as text in every format. HTML is Jinja's job."""

import functools
import re
import unicodedata
from typing import Self


class Typeset(str):
    """A text that brings its own LaTeX. Nothing that comes from a record is ever one."""

    tex: str

    def __new__(cls, text: str, tex: str) -> Self:
        made = super().__new__(cls, text)
        made.tex = tex
        return made


_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        [
            "alpha",
            "beta",
            "gamma",
            "delta",
            "varepsilon",
            "zeta",
            "eta",
            "theta",
            "iota",
            "kappa",
            "lambda",
            "mu",
            "nu",
            "xi",
            "pi",
            "rho",
            "sigma",
            "tau",
            "upsilon",
            "varphi",
            "chi",
            "psi",
            "omega",
            "Gamma",
            "Delta",
            "Theta",
            "Lambda",
            "Xi",
            "Pi",
            "Sigma",
            "Phi",
            "Psi",
            "Omega",
        ],
        strict=True,
    )
)
_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    **{
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "`": r"\textasciigrave{}",
    },
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}"},
    # After a row's \\, a bracket or a star would be read as its argument.
    **{
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        "–": "--",
        "—": "---",
        "’": "'",
        "“": "``",
        "”": "''",
        "…": r"\ldots{}",
    },
    **{"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "ł": r"\l{}", "Ł": r"\L{}"},
    **{
        "κ_T": r"$\kappa_T$",
        "√κ_T": r"$\sqrt{\kappa_T}$",
        "σ_min": r"$\sigma_{\min}$",
        "σ_max": r"$\sigma_{\max}$",
    },
    **{"AᵀTAx = σGx": r"$A^{\top}TAx=\sigma Gx$", "‖b − Ax‖₂": r"$\|b-Ax\|_2$", "‖b‖₂": r"$\|b\|_2$"},
    **{letter: f"$\\{name}$" for letter, name in _GREEK.items()},
    **{
        "×": r"$\times$",
        "−": "$-$",
        "√": r"$\surd$",
        "½": "1/2",
        "ᵀ": r"$^{\top}$",
        "²": "$^2$",
        "⁻¹": "$^{-1}$",
        "₂": "$_2$",
    },
    **{
        "‖": r"$\|$",
        "‖∞": r"$\|_\infty$",
        "∞": r"$\infty$",
        "±": r"$\pm$",
        "≤": r"$\le$",
        "→": r"$\to$",
        "≥": r"$\ge$",
        "†": r"$\dagger$",
        "∝": r"$\propto$",
        "≠": r"$\ne$",
        "ᵏ": "$^k$",
        "ᵖ": "$^p$",
    },
}
_LATEX_TOKEN = re.compile("|".join(map(re.escape, sorted(_LATEX, key=len, reverse=True))) + r"|[^ -~]|-(?=-)")
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def _latex_token(match: re.Match[str]) -> str:
    token = match[0]
    if token in _LATEX:
        return _LATEX[token]
    if token == "-":
        return "-{}"
    base, *marks = list(unicodedata.normalize("NFD", token))
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return " " if token.isspace() else f"(U+{ord(token):04X})"  # pdflatex would stop at it.


@functools.lru_cache(maxsize=1 << 16)
def _escaped(text: str) -> str:
    return _LATEX_TOKEN.sub(_latex_token, unicodedata.normalize("NFC", text))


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

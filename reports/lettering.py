"""Text for a figure in Computer Modern, whose roman font lacks Greek letters and several ASCII signs."""

import re

from matplotlib.mathtext import MathTextParser

from harness.base.errors import InputError
from reports import escaping
from reports.typesetting import in_pieces, without_markup

_AS_MATHS = {"\\": r"\backslash", "~": r"\sim", "^": r"\wedge", '"': "''", "–": "-", "—": "-"}
_AS_MATHS |= {sign: f"\\{sign}" for sign in "_{}$"} | {sign: sign for sign in "<>|"}
_SIGN = re.compile(r"κ_T|σ_m(?:in|ax)|[^ -~]|" + "|".join(map(re.escape, _AS_MATHS)))


def _sign(found: re.Match[str]) -> str:
    if found[0] in _AS_MATHS:
        return f"${_AS_MATHS[found[0]]}$"
    tex = escaping.latex(found[0])
    return tex if tex.startswith("$") else found[0]


def lettering(text: str) -> str:
    """Return what Matplotlib is given. Only the mathematics of an author's own text is read as such."""
    if not isinstance(text, escaping.Typeset) or "$" not in text.tex.replace(r"\$", ""):
        return _SIGN.sub(_sign, text)
    drawn = "".join(
        re.sub(r"\\mbox\{\$(.*?)\$\}|\\mbox", lambda found: found[1] or r"\mathrm", piece)
        if is_maths
        else _SIGN.sub(_sign, without_markup(piece))
        for piece, is_maths in in_pieces(text.tex)
    )
    try:
        MathTextParser("path").parse(drawn)
    except ValueError as error:
        raise InputError(
            f"Matplotlib cannot set {text.tex!r}: {str(error).strip().splitlines()[-1]:.120}"
        ) from None
    return drawn

"""Text for a figure in Computer Modern, whose roman font lacks Greek letters and several ASCII signs."""

import re

from matplotlib.mathtext import MathTextParser

from harness.base.errors import InputError
from reports.text import escaping
from reports.text.latex_to_text import to_text
from reports.text.typesetting import in_pieces

_AS_MATHS = {"\\": r"\backslash", "~": r"\sim", "^": r"\wedge", '"': "''", "–": "-", "—": "-"}
_AS_MATHS |= {sign: f"\\{sign}" for sign in "_{}$"} | {sign: sign for sign in "<>|"}
_SYNONYMS = {"le": "leq", "ge": "geq", "lVert": "Vert", "rVert": "Vert", "lvert": "vert", "rvert": "vert"}
_SIGN = re.compile(r"κ_T|σ_m(?:in|ax)|[^ -~]|" + "|".join(map(re.escape, _AS_MATHS)))


def _sign(found: re.Match[str]) -> str:
    if found[0] in _AS_MATHS:
        return f"${_AS_MATHS[found[0]]}$"
    tex = escaping.latex(found[0])
    return tex if tex.startswith("$") else found[0]


def _maths(piece: str) -> str:
    inner = piece[1:-1] if piece.startswith("$") else piece[2:-2]
    inner = re.sub(r"\\mbox\{\$(.*?)\$\}|\\mbox", lambda found: found[1] or r"\mathrm", inner)
    return "$" + re.sub(r"\\([A-Za-z]+)", lambda found: "\\" + _SYNONYMS.get(found[1], found[1]), inner) + "$"


def lettering(text: str) -> str:
    """Return what Matplotlib is given. Only the mathematics of an author's own text is read as such."""
    pieces = in_pieces(text.tex) if isinstance(text, escaping.Typeset) else []
    if any(is_maths for _, is_maths in pieces):
        drawn = "".join(
            _maths(each) if is_maths else _SIGN.sub(_sign, to_text(each)) for each, is_maths in pieces
        )
    else:
        drawn = _SIGN.sub(_sign, text)
    if "$" not in drawn:
        return drawn
    # Beside mathematics, a letter that the font lacks is taken from another only if it is set as such.
    drawn = "".join(
        each if is_maths else re.sub(r"[^ -~]+", r"$\\mathrm{\g<0>}$", each)
        for each, is_maths in in_pieces(drawn)
    )
    try:
        MathTextParser("path").parse(drawn)
    except ValueError as error:
        cause = str(error).strip().splitlines()[-1]
        raise InputError(f"Matplotlib cannot set {escaping.latex(text)!r}: {cause:.120}") from None
    return drawn

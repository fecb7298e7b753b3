"""Text that an author wrote for a table or a figure, and numbers as a paper prints them."""

import re
import unicodedata
from collections.abc import Iterable

from reports.text import escaping
from reports.text.escaping import Typeset
from reports.text.latex_to_text import KEYED, to_text

_MATHS = re.compile(r"((?<!\\)\$(?:\\.|[^$\\])+\$|\\\(.+?\\\))", re.S)
# What is kept as it is outside mathematics: a key, a command with its options, braces, ties and dashes.
_MARKUP = re.compile(
    rf"(\\(?:{KEYED})\*?(?:\[[^\[\]%]*\])*\{{[^{{}}%]*\}}|\\[A-Za-z]+(?:\*|\[[^\[\]%]*\])*|\\[^\\]|[{{}}~]|-{{2,3}}|``)"
)
_ASIDE = "@@MATHS@@"
_EXPONENT = re.compile(r"(.*?)(-?\d+(?:\.\d+)?)[eE]([-+]?\d+)(.*)", re.S)


def greek(name: str) -> str | None:
    """Return the letter that a name such as `gamma` or `Gamma` spells."""
    spelling = name.upper().removeprefix("VAR").replace("LAMBDA", "LAMDA")
    try:
        return unicodedata.lookup(f"GREEK {'CAPITAL' if name[:1].isupper() else 'SMALL'} LETTER {spelling}")
    except KeyError:
        return None


def _is_well_formed(text: str) -> bool:
    bare, depth = re.sub(r"\\.", "", text, flags=re.S), 0
    for sign in re.findall("[{}]", bare):
        if (depth := depth + (1 if sign == "{" else -1)) < 0:
            return False
    return not (depth or bare.count("$") % 2 or text.count(r"\(") != text.count(r"\)") or "\\" in bare)


def in_pieces(tex: str) -> list[tuple[str, bool]]:
    """Return the runs of text and of mathematics, each with whether it is the latter."""
    return [(piece, bool(place % 2)) for place, piece in enumerate(_MATHS.split(tex)) if piece]


def _maths(piece: str) -> str:
    piece = re.sub(r"(?<!\\)[%#&]", r"\\\g<0>", piece)
    return re.sub(r"[^ -~]", lambda found: rf"\mbox{{{escaping.latex(found[0])}}}", piece)


def authored(text: str) -> Typeset:
    """Keep an author's mathematics and commands. A sign such as % or _ outside them stays text.

    So does the whole text, if its braces or dollars do not pair up.
    """
    if not _is_well_formed(text):
        return Typeset(text, escaping.latex(text))
    # Mathematics is put aside first, because a command's option may hold some.
    maths = (_maths(piece) for piece in _MATHS.findall(text))
    parts = enumerate(_MARKUP.split(_MATHS.sub(_ASIDE, text)))
    tex = "".join(part if place % 2 else escaping.latex(part) for place, part in parts)
    tex = re.sub(_ASIDE, lambda _: next(maths, _ASIDE), tex)
    return Typeset(to_text(text), tex)


def joined(*texts: str) -> Typeset:
    return Typeset("".join(texts), "".join(map(escaping.latex, texts)))


def numeral(text: str) -> Typeset:
    """Set a formatted number with a real minus sign, and with its exponent as a power of ten."""
    if found := _EXPONENT.fullmatch(text):
        before, mantissa, exponent, after = found.groups()
        factor = {"1": "", "-1": "-"}.get(mantissa, rf"{mantissa}\times")
        return Typeset(
            text, f"{escaping.latex(before)}${factor}10^{{{int(exponent)}}}${escaping.latex(after)}"
        )
    return Typeset(text, re.sub(r"^\s*-", "$-$", escaping.latex(text)))


def _is_long(value: float) -> bool:
    mantissa, exponent = f"{value:.11e}".split("e")
    digits = len(mantissa.rstrip("0").rstrip("."))
    return not isinstance(value, int) and (int(exponent) < -3 or digits < int(exponent) - 2)


def exact(value: float, among: Iterable[float] = ()) -> Typeset:
    """Write a parameter with all its digits. It gets a power of ten if any value `among` which it stands is
    then shorter to read.
    """
    mantissa, exponent = f"{value:.11e}".split("e")
    if abs(int(exponent)) > 1 and any(map(_is_long, (value, *among))):
        return numeral(f"{mantissa.rstrip('0').rstrip('.')}e{int(exponent)}")
    return numeral(f"{value:.12g}")

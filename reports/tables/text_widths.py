"""How wide LaTeX sets a text, in points of 9 pt Computer Modern. Times and its relatives are narrower."""

import functools
import re

EM = 9.25
# The widths of the roman letters, in thousandths of an em. Any other sign counts as a wide capital.
_BY_WIDTH = {
    278: "il.,:;'!`[]",
    334: " fj-",
    362: "I",
    395: "rst()",
    445: "cez†‡§",
    500: "0123456789ago/*?{}_–",
    556: "bdhknpquvxyJS",
    723: "wBCEFLPTZ",
    834: "m%#",
    1028: "MW—…→∞",
}
_WIDTHS = {sign: width / 1000 for width, signs in _BY_WIDTH.items() for sign in signs}
_OTHER, _GREEK, _SCRIPT = 0.79, 0.62, 0.8
# Bold letters and small capitals are wider by so much.
_HEAVY = 1.16


def _of_text(text: str) -> float:
    return sum(_WIDTHS.get(sign) or (_GREEK if "α" <= sign <= "ω" else _OTHER) for sign in text)


def _of_maths(tex: str) -> float:
    scripts = r"[_^](\{[^{}]*\}|\\?.)"
    raised = "".join(re.findall(scripts, tex))
    body = re.sub(scripts, "", tex)
    gaps = len(re.findall(r"[=<>+]|(?<=.)-|\\(?:times|le|ge|to|propto|ne|pm)(?![a-z])", body))

    def signs(part: str) -> float:
        part = re.sub(r"\\(?:math\w+|text\w*|mbox)|[{} ]", "", part).replace("-", "+")
        part = re.sub(r"\\(min|max)", r"\1", part.replace(r"\times", "+"))
        part = re.sub(r"\\d?dagger", "†", part)
        return 1.05 * _of_text(re.sub(r"\\[A-Za-z]+|\\.", "α", part))

    return signs(body) + _SCRIPT * signs(raised) + 0.56 * gaps


@functools.lru_cache(maxsize=1 << 16)
def width(tex: str, is_heavy: bool = False) -> float:
    total = 0.0
    for place, piece in enumerate(re.split(r"(?<!\\)\$|\\[()]", tex)):
        if place % 2:
            total += _of_maths(piece)
            continue
        piece = re.sub(r"\\[A-Za-z]+\{\}", "U", piece)
        piece = re.sub(r"\\[A-Za-z]+|(?<!\\)[{}]|\\", "", piece)
        # A sentence's end is followed by a wider space.
        total += _of_text(piece) + 0.12 * len(re.findall("[.:?!] ", piece))
    return EM * total * (_HEAVY if is_heavy else 1)

"""A template such as "{iterations} ({kappa:.1f})". It can only format columns."""

import re
import string
from collections.abc import Callable, Mapping
from typing import Any

from harness.base.errors import InputError
from reports.content import scientific
from reports.text import escaping
from reports.text.escaping import Typeset
from reports.text.typesetting import authored, in_pieces, numeral

UNKNOWN = "–"
# It holds a field's place while the text around it is typeset.
_PLACE = "@@FIELD@@"


def formatted(column: str, value: Any, spec: str) -> str:
    if value is None:
        return UNKNOWN
    if isinstance(value, list | dict):
        raise InputError(f"the column {column} holds a list, which does not fit a cell. `export` prints it.")
    if isinstance(value, float) and value.is_integer() and spec.endswith("d"):
        value = int(value)
    if isinstance(value, float) and not spec:
        return numeral(scientific(value).text)
    try:
        if spec.endswith("c") or re.search(r"\d{3}|[{}]", spec):
            raise ValueError
        text = format(value, spec)
    except ValueError:
        raise InputError(
            f"the format {spec!r} does not suit the column {column}, which holds {value!r:.40}"
        ) from None
    return text if isinstance(value, str | bool) else numeral(text)


def filled(text: str, fields: list[str]) -> Typeset:
    """Put the fields into an author's text, in which `_PLACE` stands for each. They never become markup."""
    frame = authored(text)
    plain, tex = iter(fields), iter(map(escaping.latex, fields))

    def field(is_maths: bool) -> str:
        own = next(tex)
        return rf"\mbox{{{own}}}" if is_maths and not re.fullmatch(r"[\d.]+", own) else own

    return Typeset(
        re.sub(_PLACE, lambda _: next(plain), frame),
        "".join(
            first + "".join(field(is_maths) + part for part in rest)
            for piece, is_maths in in_pieces(frame.tex)
            for first, *rest in [piece.split(_PLACE)]
        ),
    )


def with_value(name: str, column: str, value: str, raw: Any) -> Typeset | None:
    """Fill a name such as "$h = 1/{mesh}$", or return None if it has no field. Other braces are LaTeX's."""
    pattern = re.compile(rf"\{{{column}(?::([^{{}}]*))?\}}", re.IGNORECASE)
    fields = [formatted(column, raw, spec) if spec else value for spec in pattern.findall(name)]
    return filled(pattern.sub(_PLACE, name.replace(_PLACE, "")), fields) if fields else None


class CellTemplate:
    """`column` returns a column's proper name, or refuses it."""

    def __init__(self, text: str, column: Callable[[str], str]) -> None:
        text = f"{{{text}}}" if text.isidentifier() else text.replace(_PLACE, "")
        try:
            parts = list(string.Formatter().parse(text))
        except ValueError as error:
            raise InputError(
                f"the template {text!r} is malformed: {error}. Write {{{{ for a brace."
            ) from None
        self._fields = []
        for _, name, spec, conversion in parts:
            if name is not None and (conversion or not name.strip().isidentifier()):
                raise InputError(
                    f"a field of the template {text!r} must be a column's name with an optional format, as "
                    "in {kappa:.1f}"
                )
            self._fields += [(column(name), spec or "")] if name else []
        if not self._fields:
            raise InputError(
                f"the template {text!r} names no column. Write one in braces, as in {{iterations}}."
            )
        self._text = "".join(literal + _PLACE * (name is not None) for literal, name, *_ in parts)
        self.columns = [name for name, _ in self._fields]

    def fill(self, values: Mapping[str, Any], shown: Mapping[str, str] | None = None) -> Typeset:
        """`shown` has the text for those fields that are not to be formatted."""
        fields = [
            shown[name] if shown and name in shown else formatted(name, values.get(name), spec)
            for name, spec in self._fields
        ]
        return filled(self._text, fields)

    def number(self, values: Mapping[str, Any]) -> float | None:
        """Return what CSV holds, if the cell is one number. With no format, that has its full precision."""
        spec, value = self._fields[0][1], values.get(self.columns[0])
        if self._text != _PLACE or not isinstance(value, int | float) or isinstance(value, bool):
            return None
        return value if not spec else float(format(value, spec)) if value < 0 and spec[-1] in "efg" else None

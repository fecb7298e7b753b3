"""A table or a figure as its author asks for it, by flags, by keywords, or in a study file."""

import re
from collections.abc import Mapping
from pathlib import PurePath
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from harness.base.errors import InputError
from harness.studies.values import Many, StudyTable, number, one_of

# TeX's points in each unit.
_POINTS = {"pt": 1.0, "bp": 72.27 / 72, "mm": 72.27 / 25.4, "cm": 72.27 / 2.54, "in": 72.27}
INCH = _POINTS["in"]
# Each kind of figure, with the column that a record needs for it.
PLOT_KINDS = {"line": None, "spectrum": "eigenvalues", "density": "density_points", "residuals": "iterations"}


def points(length: object) -> float:
    found = re.fullmatch(r"(.+?)\s*(pt|bp|mm|cm|in)", str(length).strip().lower())
    if not found:
        raise InputError(f"must be a length with its unit, as in 84mm, 8.4cm, 3.3in or 239pt, not {length!r}")
    if not 2 * _POINTS["cm"] <= (result := number(found[1]) * _POINTS[found[2]]) <= 100 * _POINTS["cm"]:
        raise InputError(f"must be from 2cm to 100cm, not {length}")
    return result


def _length(value: object) -> str:
    points(value)
    return str(value)


def _label(value: object) -> str:
    if not re.fullmatch(r"[A-Za-z0-9:._/+-]{1,100}", text := str(value)):
        raise InputError(f"may hold only letters, digits and the signs : . _ / + -, not {text!r:.60}")
    return text


def _file_name(value: object) -> str:
    if not re.fullmatch(r"\w[\w-]{0,79}", text := str(value), re.ASCII):
        raise InputError(f"names a file, so it may hold only letters, digits, _ and -, not {text!r:.60}")
    return text


def _conditions(given: object) -> object:
    """Read words such as `mesh=32 64 ranks=1`, in which a bare value belongs to the column before it."""
    if isinstance(given, Mapping):
        many = {
            key: value if isinstance(value, list | tuple | set) else [value] for key, value in given.items()
        }
        return {key: list(map(str, values)) for key, values in many.items()}
    found: dict[str, list[str]] = {}
    column = None
    for word in map(str, given if isinstance(given, list | tuple) else [given]):
        if pair := re.fullmatch(r"\s*([\w-]+)\s*=(.*)", word, re.S):
            column, word = pair.groups()
        if column is None:
            raise InputError(f"must be COLUMN=VALUE, as in ranks=1, not {word!r}")
        found.setdefault(column, []).append(word.strip())
    return found


def _names(given: object) -> object:
    if isinstance(given, Mapping):
        return {str(key): name for key, name in given.items()}
    words = [str(word) for word in (given if isinstance(given, list | tuple) else [given])]
    if bare := [word for word in words if "=" not in word]:
        raise InputError(f"must be OLD=NEW, as in cg-icc=ICC, not {bare[0]!r}")
    return {old.strip(): new for old, _, new in (word.partition("=") for word in words)}


Length = Annotated[str, BeforeValidator(_length)]
Scale = Annotated[str, one_of("scale", "linear", "log")]


class Exhibit(StudyTable):
    """`where` has the values that each column may take, and `names` what to print for a column or a value."""

    name: Annotated[str, BeforeValidator(_file_name)] | None = None
    where: Annotated[dict[str, list[str]], BeforeValidator(_conditions)] = Field(default_factory=dict)
    names: Annotated[dict[str, str], BeforeValidator(_names)] = Field(default_factory=dict)
    width: Length | None = None
    caption: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _out_is_the_name(cls, table: Any) -> Any:
        if isinstance(table, Mapping) and "out" in table:
            rest = {key: value for key, value in table.items() if key != "out"}
            return {"name": PurePath(str(table["out"])).stem} | rest
        return table


class TableSpec(Exhibit):
    """`best` is the column whose least value is bold, `among` the cells that differ only in those columns."""

    rows: Many[str] | None = None
    columns: Many[str] | None = None
    cell: str
    best: str | None = None
    among: Many[str] | None = None
    growth: str | None = None
    failure: str | None = None
    label: Annotated[str, BeforeValidator(_label)] | None = None
    float: bool = True
    format: Annotated[str, one_of("format", "latex", "markdown", "csv")] = "latex"


class PlotSpec(Exhibit):
    kind: Annotated[str, one_of("kind of figure", *PLOT_KINDS)] = "line"
    x: str | None = None
    y: str | None = None
    hue: Many[str] | None = None
    height: Length | None = None
    xscale: Scale | None = None
    yscale: Scale | None = None

    @model_validator(mode="after")
    def _has_its_axes(self) -> Self:
        if self.kind == "line" and not (self.x and self.y):
            raise InputError("a figure of the kind `line` needs the columns x and y")
        if self.kind != "line" and (self.x or self.y):
            raise InputError(f"a figure of the kind `{self.kind}` has its own axes. Leave out x and y.")
        return self

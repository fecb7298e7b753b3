"""A table or a figure as its author asks for it, by flags, by keywords, or in a study file."""

import re
from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from harness.base.errors import InputError
from harness.base.flags import Flag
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


_WHAT, _HOW = "what is shown", "how it looks"
Length = Annotated[str, BeforeValidator(_length)]
Scale = Annotated[str, one_of("scale", "linear", "log")]


class Exhibit(StudyTable):
    """`where` has the values that each column may take, and `names` what to print for a column or a value."""

    name: Annotated[str, BeforeValidator(_file_name)] | None = None
    where: Annotated[
        Annotated[dict[str, list[str]], BeforeValidator(_conditions)],
        Flag(_WHAT, "C=V", "keep these records, as in ranks=1 mesh=32 64", many=True, adds=True),
    ] = Field(default_factory=dict)
    names: Annotated[
        Annotated[dict[str, str], BeforeValidator(_names)],
        Flag(
            _HOW,
            "OLD=NEW",
            "what to print for a column or a value, as in 'cg-icc=ICC' or 'mesh=$h = 1/{mesh}$'",
            many=True,
            adds=True,
        ),
    ] = Field(default_factory=dict)
    width: Annotated[
        Length | None, Flag(_HOW, "LENGTH", "the width to fit, as in 84mm, which is a figure's default")
    ] = None
    caption: str | None = None


class TableSpec(Exhibit):
    """`best` is the column whose least value is bold, `among` the cells that differ only in those columns."""

    caption: Annotated[str | None, Flag(_HOW, "TEXT", "the caption, which may hold LaTeX")] = None
    rows: Annotated[
        Many[str] | None, Flag(_WHAT, "C", "the columns of the results that go down the side", many=True)
    ] = None
    columns: Annotated[Many[str] | None, Flag(_WHAT, "C", "those that go along the top", many=True)] = None
    cell: Annotated[str, Flag(_WHAT, "TEMPLATE", "what a cell shows, as in '{iterations} ({kappa:.1f})'")]
    best: Annotated[str | None, Flag(_HOW, "C", "print the cells with the least value of C in bold")] = None
    among: Annotated[
        Many[str] | None,
        Flag(_HOW, "C", "what the compared cells differ in (default solver, or else the columns)", many=True),
    ] = None
    growth: Annotated[
        str | None, Flag(_WHAT, "C", "add the exponent with which C grows along the last of the columns")
    ] = None
    failure: Annotated[str | None, Flag(_HOW, "TEXT", "the mark for a failure (default: its status)")] = None
    label: Annotated[
        Annotated[str, BeforeValidator(_label)] | None, Flag(_HOW, "KEY", "the label, as in tab:iterations")
    ] = None
    float: Annotated[bool, Flag(_HOW, "", "leave out the float and its caption", names=("no_float",))] = True
    format: Annotated[
        Annotated[str, one_of("format", "latex", "markdown", "csv")],
        Flag(_HOW, "latex|markdown|csv", "the output's format (default latex)"),
    ] = "latex"


class PlotSpec(Exhibit):
    kind: Annotated[
        Annotated[str, one_of("kind of figure", *PLOT_KINDS)],
        Flag(_WHAT, "KIND", "line (default), spectrum, density or residuals"),
    ] = "line"
    x: Annotated[str | None, Flag(_WHAT, "C", "the column on a line's horizontal axis")] = None
    y: Annotated[str | None, Flag(_WHAT, "C", "the column on its vertical axis")] = None
    hue: Annotated[
        Many[str] | None,
        Flag(_WHAT, "C", "the columns that tell the curves apart (default solver)", many=True),
    ] = None
    height: Annotated[Length | None, Flag(_HOW, "LENGTH", "the figure's height")] = None
    xscale: Annotated[
        Scale | None, Flag(_HOW, "linear|log", "the horizontal scale (default: by its range)")
    ] = None
    yscale: Annotated[
        Scale | None, Flag(_HOW, "linear|log", "the vertical scale (default: by its range)")
    ] = None

    @model_validator(mode="after")
    def _has_its_axes(self) -> Self:
        if self.kind == "line" and not (self.x and self.y):
            raise InputError("a figure of the kind `line` needs the columns x and y")
        if self.kind != "line" and (self.x or self.y):
            raise InputError(f"a figure of the kind `{self.kind}` has its own axes. Leave out x and y.")
        return self

"""The value types of study files and flags, lenient in spelling and strict in meaning."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from harness.base.errors import InputError, choose, suggestion

T = TypeVar("T")


def number(value: object) -> float:
    """Read a finite number from TOML or from a flag."""
    if isinstance(value, str) and "," in value:
        raise InputError(f"{value!r} has a comma. Write decimals with a point, and list values separately.")
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"must be a number, not {value!r}")
    try:
        result = float(value.replace("−", "-") if isinstance(value, str) else value)
    except (ValueError, OverflowError):
        raise InputError(f"must be a number, not {value!r}") from None
    if not math.isfinite(result):
        raise InputError(f"must be finite, not {value}")
    return result


def number_or_word(value: object) -> float | str:
    """Read a problem's parameter. A word begins with a letter, as the family `CG` does."""
    word = str(value).lower() if isinstance(value, bool) else value.strip() if isinstance(value, str) else ""
    if not word[:1].isalpha() or word.lower() in ("nan", "inf", "infinity"):
        return number(value)
    if not re.fullmatch(r"[\w +./-]{1,60}", word):
        raise InputError(
            f"a word may have at most 60 letters, digits, spaces and the signs _ + - . /, not {word!r:.70}"
        )
    return word


def positive(value: object) -> float:
    if (result := number(value)) <= 0:
        raise InputError(f"must be positive, not {value}")
    return result


def non_negative(value: object) -> float:
    if (result := number(value)) < 0:
        raise InputError(f"must not be negative, not {value}")
    return result


def seconds(value: object) -> float:
    if (result := positive(value)) > 1e8:
        raise InputError("must be at most 1e8 seconds")
    return result


def whole(least: int, most: int) -> Callable[[object], int]:
    def read(value: object) -> int:
        result = number(value)
        if not (result.is_integer() and least <= result <= most):
            raise InputError(f"must be a whole number from {least} to {most:,}, not {value}")
        return int(result)

    return read


def delta(value: object) -> str:
    """Normalise δ to `supg`, `none` or the shortest spelling of a positive number."""
    if isinstance(value, str) and value.strip().isalpha():
        return choose("δ", value, ("supg", "none"))
    result = non_negative(value)
    return repr(result) if result else "none"


def one_of(what: str, *names: str) -> BeforeValidator:
    return BeforeValidator(lambda value: choose(what, str(value), names))


def _listed(value: object) -> object:
    values = value if isinstance(value, list | tuple) else [value]
    if not values:
        raise InputError("the list is empty")
    return values


Many = Annotated[tuple[T, ...], BeforeValidator(_listed)]
Number = Annotated[float, BeforeValidator(number)]
NumberOrWord = Annotated[float | str, BeforeValidator(number_or_word)]
Positive = Annotated[float, BeforeValidator(positive)]
NonNegative = Annotated[float, BeforeValidator(non_negative)]
Seconds = Annotated[float, BeforeValidator(seconds)]
Mesh = Annotated[int, BeforeValidator(whole(2, 1_000_000))]
Count = Annotated[int, BeforeValidator(whole(1, 1_000_000))]
Delta = Annotated[str, BeforeValidator(delta)]


def canonical_keys(table: Mapping[str, Any], known: Mapping[str, object]) -> dict[str, Any]:
    """Return `table` with its keys spelled as in `known`, refusing unknown and repeated ones."""
    result = {}
    for key, value in table.items():
        name = key.strip().lower().replace("-", "_")
        if name not in known:
            raise InputError(f"unknown key {key!r}. {suggestion(name, known)}")
        if name in result:
            raise InputError(f"the key {name!r} is given twice")
        result[name] = value
    return result


class StudyTable(BaseModel):
    """A TOML table whose keys may be in any letter case, and must all be known."""

    model_config = ConfigDict(frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: object) -> object:
        return canonical_keys(table, cls.model_fields) if isinstance(table, Mapping) else table


def first_fault(error: ValidationError) -> tuple[str, str]:
    """Return the key and the cause of the first thing that pydantic objected to."""
    fault = error.errors()[0]
    key = ".".join(part for part in fault["loc"] if isinstance(part, str))
    cause = fault.get("ctx", {}).get("error")
    if cause is None:
        cause = "is missing" if fault["type"] == "missing" else f"{fault['msg']}, not {fault['input']!r:.60}"
    return key, str(cause)

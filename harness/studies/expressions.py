"""Arithmetic in x, y and z, as study files write winds, sources and boundary values.

The text is parsed and walked, never executed, so a study file cannot run code through it.
"""

import ast
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

from harness.base.errors import InputError, suggestion

COORDINATES = ("x", "y", "z")
FUNCTIONS = ("sin", "cos", "tan", "exp", "sqrt", "tanh", "step")
MAX_LENGTH = 500
_SPELLINGS = str.maketrans({"^": "**", "−": "-", "–": "-"})

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: lambda value: value,
}


def _step(value: Any, library: Any) -> Any:
    """Return 1 from zero on, and 0 below. A node that is meant to be at zero may be just below it."""
    return (
        library.conditional(value >= -1e-12, 1, 0) if hasattr(library, "conditional") else 1.0 * (value >= 0)
    )


def evaluate(text: str, variables: Mapping[str, Any], library: object) -> Any:
    """Return the value of `text`, with its functions taken from `library` (`math`, `numpy` or `ufl`)."""
    names = {"pi": math.pi, **variables}

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Constant(int() | float() as number) if not isinstance(number, bool):
                return float(number)
            case ast.Name(name) if name in names:
                return names[name]
            case ast.Name(name):
                raise InputError(f"unknown name {name!r} in {text!r}. {suggestion(name, names)}")
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(operand))
            case ast.BinOp(left, ast.Pow(), ast.Constant(int() as power)):
                return value(left) ** power  # UFL knows the degree of a whole power only.
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(left), value(right))
            case ast.Call(ast.Name("step"), [argument], []):
                return _step(value(argument), library)
            case ast.Call(ast.Name(name), [argument], []) if name in FUNCTIONS:
                return getattr(library, name)(value(argument))
            case ast.Tuple():
                raise InputError(f"{text!r} has a comma. Write decimals with a point.")
        raise InputError(f"{text!r} may hold only numbers, + - * / ** and {', '.join(FUNCTIONS)}")

    if len(text) > MAX_LENGTH:
        raise InputError(f"an expression may have at most {MAX_LENGTH} characters")
    try:
        return value(ast.parse(text.strip().lower().translate(_SPELLINGS), mode="eval").body)
    except SyntaxError:
        hint = " Write decimals with a point." if "," in text else ""
        raise InputError(f"{text!r} is not an arithmetic expression.{hint}") from None


def check(text: str, point: tuple[float, ...], parameters: Mapping[str, float]) -> None:
    """Refuse an expression that is malformed, or has no finite real value at `point`."""
    try:
        result = evaluate(
            text, {"nu": 1.0, **parameters, **dict(zip(COORDINATES, point, strict=False))}, math
        )
    except InputError:
        raise
    except (ArithmeticError, ValueError, TypeError):
        result = math.nan
    if isinstance(result, complex) or not math.isfinite(result):
        raise InputError(f"{text!r} has no finite real value")

"""The names by which solvers ask for a problem's forms."""

import re
from collections.abc import Iterable
from typing import Annotated

from pydantic import BeforeValidator

from harness.base.errors import InputError

# It stands for T = I among the names of forms.
IDENTITY = "identity"
_TAKEN_NAMES = {
    *(IDENTITY, "matrix", "rhs", "guess", "nullspace", "near_nullspace", "state"),
    *("riesz", "surrogate", "unstabilised", "streamline", "nearby"),
}


def check_form_names(names: Iterable[object]) -> None:
    """Refuse a further form whose name has a meaning already."""
    if taken := {*map(form_name, names)} & _TAKEN_NAMES:
        raise InputError(f"{min(taken)!r} has a meaning already, so it cannot be a name in forms")


def form_name(name: object) -> str:
    if not re.fullmatch(r"[^\W\d][\w.-]{0,59}", str(name)):
        raise InputError(f"{name!r} cannot name a form. Begin with a letter, and use letters, digits and _.")
    return str(name)


FormName = Annotated[str, BeforeValidator(form_name)]

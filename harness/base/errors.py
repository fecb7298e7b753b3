"""Errors that reach the user as one line, with no traceback."""

import difflib
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import ValidationError


class InputError(ValueError):
    """Something that you gave is wrong, and the message says what. The command line exits with status 2.

    Examples
    --------
    >>> import normalbench
    >>> try:
    ...     normalbench.solver_parameters("cgnr-gmag")
    ... except normalbench.InputError as error:
    ...     print(error)
    unknown solver 'cgnr-gmag'. Did you mean 'cgnr-gamg'?
    """


class UnsuitableError(InputError):
    """A solver cannot be used for a system here. That is a result of its case, and no fault of the input."""


class RunError(RuntimeError):
    """The run cannot go on, for instance on a full disk. The command line exits with status 1."""


def first_problem(error: "ValidationError") -> str:
    first = error.errors()[0]
    where = ".".join(map(str, first["loc"]))
    return f"{where}: {first['msg']}" if where else first["msg"]


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return a sentence with the known name nearest to `name`, or with all of them."""
    names = sorted(known)
    nearest = difflib.get_close_matches(name.lower(), names, n=1, cutoff=0.5)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(names)}."


def choose(what: str, name: str, known: Iterable[str]) -> str:
    """Return the known spelling of `name`, whatever its letter case."""
    spellings = {entry.casefold(): entry for entry in known}
    try:
        return spellings[name.strip().casefold()]
    except KeyError:
        raise InputError(f"unknown {what} {name!r}. {suggestion(name, spellings.values())}") from None

"""SLEPc's own options, as a user gives them."""

import re
import shlex
from collections.abc import Mapping

from harness.base.errors import InputError
from harness.studies.petsc_options import Options, flatten_options

_NAME = re.compile(r"-(?!inf|nan)[a-z]\w*", re.IGNORECASE | re.ASCII)
_OBJECTS = ("eps_", "st_", "bv_", "ds_")
# With these, SLEPc would find other eigenvalues than those that the record names.
_ANOTHER_PROBLEM = re.compile(
    r"eps_(smallest|largest|target|interval|all$|nev$|threshold|which|(pos_)?(gen_)?(non_)?(hermitian|indef))"
    r"|st_(shift|type)$"
)


def _parsed(text: str) -> dict[str, str]:
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise InputError(f"{str(error).lower()} in {text!r}") from None
    options, name = dict[str, str](), ""
    for word in words:
        if _NAME.fullmatch(word):
            options[name := word] = ""
        elif name:
            options[name], name = word, ""
        else:
            raise InputError(f'{word!r} is not an option. Write them as in "-eps_type lobpcg -eps_tol 1e-6".')
    return options


def read_eps_options(given: object) -> Options:
    """Read them from text, as on SLEPc's command line, or from a table."""
    if not isinstance(given, str | Mapping):
        raise InputError('must be text, as in "-eps_type lobpcg", or a table of options')
    options = flatten_options(_parsed(given) if isinstance(given, str) else given)
    for name in options:
        if not name.startswith(_OBJECTS):
            raise InputError(f"-{name} is not an option of SLEPc's. Those begin with eps_, st_, bv_ or ds_.")
        if _ANOTHER_PROBLEM.match(name):
            raise InputError(
                f"-{name} would change which eigenvalues are found. Both ends are always computed, and "
                "extremes asks for more of them."
            )
    return options

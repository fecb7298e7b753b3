"""Telling from PETSc options alone that a solver needs more than a matrix."""

import re
from collections.abc import Mapping

# Stands, in a record's options, for a Python object in a dictionary of `race`.
OBJECT = "<Python object>"
# Firedrake reads these itself, so PETSc never marks them as used.
READ_BY_FIREDRAKE = ("mat_type", "pmat_type", "sub_mat_type", "sub_pmat_type")


def _named(options: Mapping[str, str], name: str, value: str) -> str | None:
    found = (
        f"{key} {text}" for key, text in options.items() if re.search(name, key) and re.match(value, text)
    )
    return next(found, None)


def needing_levels(options: Mapping[str, str]) -> str | None:
    """Return the option that needs a MeshHierarchy."""
    return _named(options, r"(^|_)pc_type$", r"mg$")


def needing_forms(options: Mapping[str, str]) -> str | None:
    """Return the option that needs a Firedrake problem."""
    by_matrix = _named(options, r"pc_fieldsplit_(block_size|detect_saddle_point)$", "")
    return (
        needing_levels(options)
        or _named(options, r"pc_python_type$", r"firedrake\.")
        or _named(options, r"^p?mat_type$", r"matfree|nest")
        or _named(options, r"(^|_)pc_type$", r"patch$")
        or (None if by_matrix else _named(options, r"^pc_type$", r"fieldsplit$"))
    )

"""Names in PETSc's options that several layers must know, without importing PETSc."""

import re

# The options of a KSP, among all those with its prefix.
OF_A_SOLVER = re.compile("(ksp|pc|sub|mg|fieldsplit|mat)_")
# The KSP types that apply their preconditioner once, and do not iterate.
APPLIED_ONCE = ("preonly", "none")


def is_true(value: str) -> bool:
    """Read an option as PETSc does, for which one with no value is true."""
    return value.lower() not in ("false", "0", "no", "off")

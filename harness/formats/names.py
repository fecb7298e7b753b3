"""How collections name a matrix's companions."""

import re
from collections.abc import Iterable


def stem(name: str) -> str:
    """Return a path without its suffixes of format and compression."""
    return re.sub(r"(\.[A-Za-z]\w*)?(\.(gz|bz2|xz))?$", "", name, count=1)


def is_companion(name: str, matrix: str) -> bool:
    return stem(name).startswith(f"{stem(matrix)}_")


def rhs_among(matrix: str, names: Iterable[str]) -> str | None:
    """Return SuiteSparse's NAME_b, or the Matrix Market site's NAME_rhs1."""
    wanted = [f"{stem(matrix)}_{end}" for end in ("b", "rhs", "rhs1")]
    return min((name for name in names if stem(name) in wanted), default=None)

"""Bringing a stored record up to today's format. Its file is never changed."""

from typing import Any

# The folders in which each kind of record may lie.
FOLDERS = {"solves": ("solves",), "spectra": ("spectra", "gmres")}
_SINGULAR_VALUES = {"singular_min": "sigma_min", "singular_max": "sigma_max"}
_OPERATORS = {"spectra": "normal", "gmres": "nonsymmetric"}


def migrated(document: dict[str, Any]) -> dict[str, Any]:
    """Formats 4 and 5 have the spectrum of AP⁻¹ under `gmres`. Up to format 6, the kind gave the operator.

    Up to format 7, the spectra of `explain --measure` were a kind of their own, `gmres`.
    """
    found = dict(document)
    if isinstance(old := found.pop("gmres", None), dict):
        found["spectrum"] = {_SINGULAR_VALUES.get(name, name): value for name, value in old.items()}
    kind = found["case"].get("kind") if isinstance(found.get("case"), dict) else None
    found.setdefault("operator", _OPERATORS.get(str(kind)))
    return found | {"case": found["case"] | {"kind": "spectra"}} if kind == "gmres" else found

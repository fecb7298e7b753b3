"""Bringing a stored record up to today's format. Its file is never changed."""

from typing import Any

_SINGULAR_VALUES = {"singular_min": "sigma_min", "singular_max": "sigma_max"}


def migrated(document: dict[str, Any]) -> dict[str, Any]:
    """Formats 4 and 5 have the spectrum of AP⁻¹ under `gmres`. All else is valid as it is."""
    found = dict(document)
    if isinstance(old := found.pop("gmres", None), dict):
        found["spectrum"] = {_SINGULAR_VALUES.get(name, name): value for name, value in old.items()}
    return found

"""Which T and G ran, in words."""

from collections.abc import Iterable

from harness.store.records import Record

# For a record that has only the setting.
_SETTINGS = {
    "direct": "a direct solve",
    "cycle": "one multigrid cycle",
    "cg": "multigrid CG",
    "identity": "the identity",
}


def _on_its_form(record: Record, role: str) -> str:
    name = record.case.solver_spec.forms().get(role, role)
    return "" if name == role else f", on the form {name}"


def g_in_words(records: Iterable[Record]) -> str:
    """Return nothing for records that do not say."""
    return " or ".join(
        sorted({each.g_used + _on_its_form(each, "surrogate") for each in records if each.g_used})
    )


def t_in_words(records: Iterable[Record]) -> str:
    """The records are of solvers of the normal equation. Their meshes may have got different T."""
    given = list(records)
    words = {record.riesz_used + _on_its_form(record, "riesz") for record in given if record.riesz_used}
    return " or ".join(sorted(words or {_SETTINGS[str(record.case.solver_spec.riesz)] for record in given}))

"""Which T ran, in words."""

from collections.abc import Iterable

from harness.store.records import Record

# For a record that has only the setting.
_SETTINGS = {
    "direct": "a direct solve",
    "cycle": "one multigrid cycle",
    "cg": "multigrid CG",
    "identity": "the identity",
}


def t_in_words(records: Iterable[Record]) -> str:
    """The records are of solvers of the normal equation. Their meshes may have got different T."""
    given = list(records)
    words = {record.riesz_used for record in given if record.riesz_used}
    return " or ".join(sorted(words or {_SETTINGS[str(record.case.solver_spec.riesz)] for record in given}))

"""A family of solvers for `tune` to search, as a study's `[spaces.NAME]` table gives it."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from harness.base.errors import InputError, choose
from harness.studies.default_solvers import condition, with_candidates
from harness.studies.definitions import define_solver
from harness.studies.petsc_options import flatten_options
from harness.studies.solver_specs import METHOD_KEYS, SolverSpec
from harness.studies.values import Many, StudyTable, canonical_keys

# The first choice of every axis: whatever the family's `solver` has.
UNCHANGED = "unchanged"


class Space(StudyTable):
    """`start` names solvers to try as they are. `vary` has the axes along which `solver` is changed.

    A choice is a value for the option or solver key that its axis is named after, or a table of several.
    The family is searched only `when` the system has these traits.
    """

    start: Many[str] | None = None
    solver: dict[str, Any] | None = None
    vary: dict[str, Many[Any]] = Field(default_factory=dict)
    when: Many[Annotated[str, BeforeValidator(condition)]] | None = None

    def choices(self) -> dict[str, dict[str, dict[str, Any]]]:
        """Return each axis's changes, by their labels."""
        found: dict[str, dict[str, dict[str, Any]]] = {}
        for axis, values in self.vary.items():
            found[axis] = {UNCHANGED: {}}
            for value in values:
                change = dict(value) if isinstance(value, Mapping) else {axis: value}
                words = [
                    f"{name} {text}" if isinstance(value, Mapping) else text
                    for name, text in flatten_options(change).items()
                ]
                found[axis][", ".join(words)] = change
        return found

    def table(self, chosen: Mapping[str, str]) -> dict[str, Any]:
        """Return the `[solvers.NAME]` table for a label on each axis."""
        table, choices = dict(self.solver or {}), self.choices()
        changes = {
            key: value for axis, label in chosen.items() for key, value in choices[axis][label].items()
        }
        table |= {key: changes.pop(key) for key in (*METHOD_KEYS, "inside") if key in changes}
        return table | {"options": flatten_options(table.get("options", {})) | flatten_options(changes)}


def define_space(
    table: Mapping[str, Any], known: Mapping[str, Space], solvers: Mapping[str, SolverSpec]
) -> Space:
    table = canonical_keys(table, dict.fromkeys([*Space.model_fields, "base"]))
    if "base" in table:
        base = known[choose("space", str(table.pop("base")), known)]
        if isinstance(table.get("vary"), Mapping):
            table["vary"] = base.vary | table["vary"]
        table = base.model_dump() | table
    space = Space.model_validate(table)
    if space.solver is None and (space.vary or not space.start):
        raise InputError("a search space needs a solver to vary, or at least a start")
    if space.solver is not None:
        single = [{axis: label} for axis, choices in space.choices().items() for label in choices]
        for chosen in single or [{}]:
            define_solver(space.table(chosen), solvers)
    starts = tuple(choose("solver", name, solvers) for name in with_candidates(space.start or (), "square"))
    return space.model_copy(update={"start": starts or None})

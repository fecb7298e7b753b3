"""A solver's `arguments`: named values that its options hold as `{name}`, and that a grid may sweep."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence

from pydantic import JsonValue

from harness.base.errors import InputError, suggestion
from harness.studies.cases import parameter_text
from harness.studies.petsc_options import Options
from harness.studies.solver_specs import OUR_PACKAGES, SolverSpec

Arguments = dict[str, float | str]
# Other text, such as a path, is no label, and may be private.
_WORD = re.compile(r"[\w.+-]{1,40}")
_PLACE = re.compile(r"\{\s*(\w+)\s*\}")


def names_of(spec: SolverSpec) -> set[str]:
    """Return the arguments that the solver has a value or a place for, in lower case."""
    texts = [*spec.options.values(), *spec.one_rank.values()]
    return {name.lower() for name in (*spec.arguments, *_PLACE.findall(" ".join(texts)))}


def _text(value: JsonValue) -> str:
    if isinstance(value, list):
        return ",".join(map(_text, value))
    return parameter_text(value) if isinstance(value, float) else str(value)


def filled_in(spec: SolverSpec) -> SolverSpec:
    """Return the solver with the values of its arguments in its options."""
    values = {name.lower(): _text(value) for name, value in spec.arguments.items()}
    if missing := names_of(spec) - set(values):
        raise InputError(
            f"the options hold {{{min(missing)}}}, and there is no argument of that name. "
            + (suggestion(min(missing), values) if values else "Give it a value in `arguments`.")
        )

    def filled(options: Options) -> Options:
        return {
            name: _PLACE.sub(lambda found: values[found[1].lower()], text) for name, text in options.items()
        }

    changes = {"options": filled(spec.options), "one_rank": filled(spec.one_rank)}
    return spec.model_validate(spec.model_dump() | changes) if values else spec


def _like(default: JsonValue, value: float | str) -> JsonValue:
    """A value takes the type of its default, so that a class still gets a whole number or a truth value."""
    if isinstance(default, bool) and str(value).lower() in ("true", "false"):
        return str(value).lower() == "true"
    return (
        int(value) if isinstance(default, int) and isinstance(value, float) and value.is_integer() else value
    )


def columns_of(spec: SolverSpec) -> Arguments:
    """Return the numbers and words among the arguments, unless they are those of a built-in class."""
    own = {} if spec.python.startswith(OUR_PACKAGES) else spec.arguments
    return {
        name.lower(): str(value).lower() if isinstance(value, bool) else value
        for name, value in own.items()
        if isinstance(value, int | float) or (isinstance(value, str) and _WORD.fullmatch(value))
    }


def with_each_argument(
    spec: SolverSpec, swept: Mapping[str, Sequence[float | str]]
) -> Iterator[tuple[SolverSpec, Arguments]]:
    """Yield a solver, with its columns, for each combination of the values that apply to it."""
    names = [name for name in swept if name in names_of(spec)]
    spelled = {name: name for name in names} | {name.lower(): name for name in spec.arguments}
    for values in itertools.product(*(swept[name] for name in names)):
        chosen = dict(zip(names, values, strict=True))
        changes = {spelled[name]: _like(spec.arguments.get(spelled[name]), chosen[name]) for name in names}
        own = filled_in(spec.model_copy(update={"arguments": spec.arguments | changes}) if names else spec)
        yield own, chosen | columns_of(own)

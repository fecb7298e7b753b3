"""Flags from the fields of a model. They arrive as text, and the model checks them."""

from argparse import ArgumentParser, Namespace, _ArgumentGroup
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from harness.base.errors import InputError
from harness.base.flags import Flag

if TYPE_CHECKING:  # Only the command that is run imports its models.
    from pydantic import BaseModel

Model = TypeVar("Model", bound="BaseModel")
# A matrix problem and a grid both have the key `riesz`.
OF_A_MATRIX = "matrix_"


def flags_of(model: type["BaseModel"]) -> dict[str, Flag]:
    """Return the model's flags, by the names of their fields."""
    fields = model.model_fields.items()
    return {name: flag for name, field in fields for flag in field.metadata if isinstance(flag, Flag)}


def spellings(name: str, flag: Flag | None = None) -> list[str]:
    return [f"--{each.replace('_', '-')}" for each in (flag and flag.names) or [name]]


def group(parser: ArgumentParser, title: str) -> _ArgumentGroup:
    known = (each for each in parser._action_groups if each.title == title)
    return next(known, None) or parser.add_argument_group(title)


def add(
    parser: ArgumentParser,
    model: type["BaseModel"],
    *only: str,
    groups: Collection[str] = (),
    prefix: str = "",
) -> None:
    """Add the model's flags, or `only` some and those of some `groups`. A spelling that is taken is left out.

    A `prefix` keeps its values apart from those of another model with the same field.
    """
    for name, flag in flags_of(model).items():
        free = [each for each in spellings(name, flag) if each not in parser._option_string_actions]
        if free and (name in only or flag.group in groups or not (only or groups)):
            kind: dict[str, Any] = {
                "action": "store_const",
                "const": model.model_fields[name].default is not True,
            }
            if flag.metavar:
                kind = {"metavar": flag.metavar, "nargs": "+" if flag.many else None}
                kind |= {"action": "extend"} if flag.adds else {}
                kind |= {"required": True} if model.model_fields[name].is_required() else {}
            group(parser, flag.group).add_argument(
                *free, dest=prefix + name, help=flag.help.replace("%", "%%"), **kind
            )


def given(arguments: Namespace, model: type["BaseModel"] | None = None, prefix: str = "") -> dict[str, Any]:
    """Return the values that the user gave, or those of them that are the model's."""
    found = {name: value for name, value in vars(arguments).items() if value is not None}
    return (
        found
        if not model
        else {name: found[prefix + name] for name in flags_of(model) if prefix + name in found}
    )


@contextmanager
def naming_the_flag(model: type["BaseModel"]) -> Iterator[None]:
    from pydantic import ValidationError

    from harness.studies.values import first_fault

    try:
        yield
    except ValidationError as error:
        key, cause = first_fault(error)
        raise InputError(
            f"{spellings(key, flags_of(model).get(key))[0]}: {cause}" if key else cause
        ) from None


def read(model: type[Model], arguments: Namespace, defaults: Mapping[str, object] | None = None) -> Model:
    with naming_the_flag(model):
        return model.model_validate({**(defaults or {}), **given(arguments, model)})

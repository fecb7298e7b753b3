"""PETSc options as text: reading them, and what they show that a solver needs."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from harness.base.errors import InputError

Options = dict[str, str]


def named_values(table: Mapping[Any, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Yield each option's full name, where a nested table is a prefix, as in Firedrake."""
    for key, value in table.items():
        name = prefix + str(key).strip().lstrip("-").lower()
        if isinstance(value, Mapping):
            yield from named_values(value, name and name.removesuffix("_") + "_")
        else:
            yield name, value


def flatten_options(table: object) -> Options:
    """Read PETSc options as text."""
    if not isinstance(table, Mapping):
        raise InputError("must be a table of PETSc options")
    options: Options = {}
    for name, value in named_values(table):
        if not re.fullmatch(r"[a-z]\w*", name, re.ASCII):
            raise InputError(f"{name!r} is not the name of a PETSc option")
        if isinstance(value, list):
            options[name] = ",".join(map(str, value))
        elif isinstance(value, bool) or (name.endswith("_type") and not name.endswith("python_type")):
            options[name] = _type_name(name, str(value).strip())
        elif not name.endswith("_fields") and re.fullmatch(
            r"[-+]?0,\d+([eE][-+]?\d+)?|\d+,\d+[eE][-+]?\d+", str(value).strip()
        ):
            raise InputError(f"{name} = {value!r} has a comma. Write decimals with a point.")
        else:
            options[name] = str(value).strip()
    return options


def factorisation_defaults(options: Mapping[str, str], by_cholmod: bool) -> Options:
    """Return the best package and ordering for a factorisation whose options name none.

    `by_cholmod` says that CHOLMOD is installed, and that there is only one rank.
    """
    if options.get("pc_type") not in ("cholesky", "lu"):
        return {}
    best = "cholmod" if by_cholmod and options["pc_type"] == "cholesky" else "mumps"
    found = {"pc_factor_mat_solver_type": best}
    # On one rank PETSc would impose its own dissection, with which MUMPS can be 15 times slower.
    if options.get("pc_factor_mat_solver_type", best) in ("cholmod", "mumps"):
        found["pc_factor_mat_ordering_type"] = "external"
    return {name: value for name, value in found.items() if name not in options}


def _type_name(option: str, value: str) -> str:
    """PETSc registers its types in lower case. hypre's choices keep their own spelling."""
    return value if "hypre_boomeramg" in option and value not in ("True", "False") else value.lower()


def under(prefix: str, options: Mapping[str, str]) -> Options:
    """Return the options that have this prefix, without it."""
    return {name.removeprefix(prefix): value for name, value in options.items() if name.startswith(prefix)}


def of_a_part(prefix: str, options: Mapping[str, str]) -> Options:
    """Return the options of T, G or P. Those of G have no prefix, and so are all that the others leave."""
    own = under(prefix, options).items()
    return {name: value for name, value in own if prefix or not name.startswith(("riesz_", "factor_"))}


def _named(options: Mapping[str, str], name: str, value: str) -> str | None:
    found = (
        f"{key} {text}" for key, text in options.items() if re.search(name, key) and re.match(value, text)
    )
    return next(found, None)


def needing_levels(options: Mapping[str, str]) -> str | None:
    """Return the option that needs a MeshHierarchy."""
    return _named(options, r"(^|_)pc_type$", r"mg$")


def needs_fields(options: Mapping[str, str]) -> bool:
    """Say whether the options are for a fieldsplit that does not find its fields in the matrix."""
    by_matrix = _named(options, r"pc_fieldsplit_(block_size|detect_saddle_point)$", "")
    return options.get("pc_type") == "fieldsplit" and not by_matrix


def needing_forms(options: Mapping[str, str]) -> str | None:
    """Return the option that needs a Firedrake problem."""
    return (
        needing_levels(options)
        or _named(options, r"pc_python_type$", r"firedrake\.")
        or _named(options, r"^p?mat_type$", r"matfree|nest")
        or _named(options, r"(^|_)pc_type$", r"patch$")
        or ("pc_type fieldsplit" if needs_fields(options) else None)
    )

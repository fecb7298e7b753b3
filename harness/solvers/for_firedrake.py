"""Which solvers, and which of T, G and P, only Firedrake can build."""

import importlib
import sys
from collections.abc import Collection, Mapping
from contextlib import suppress

from harness.studies.petsc_options import needing_forms, of_a_part
from harness.studies.solver_specs import OUR_PACKAGES, SolverSpec


def _firedrake_class(options: Mapping[str, str]) -> str | None:
    """Return the option that names a PC class of Firedrake's, or a user's subclass of one."""
    for name, value in options.items():
        module, _, attribute = value.rpartition(".")
        with suppress(Exception):  # PETSc says if the name is wrong. Such a class imports Firedrake.
            if name.endswith("pc_python_type") and issubclass(
                getattr(importlib.import_module(module), attribute), sys.modules["firedrake"].PCBase
            ):
                return f"{name} {value}"
    return None


def why_firedrake_solves(spec: SolverSpec) -> str | None:
    """Return the option that only Firedrake's own solver of A can serve."""
    return _firedrake_class(spec.options) or spec.firedrake_option() if spec.method == "ksp" else None


def parts_needing_forms(spec: SolverSpec) -> dict[str, str]:
    """Return the prefixes of those among T, G and P that need their form, each with the option that does."""
    options = {prefix: of_a_part(prefix, spec.options) for prefix in spec.parts()}
    found = {prefix: _firedrake_class(own) or needing_forms(own) for prefix, own in options.items()}
    return {prefix: option for prefix, option in found.items() if option}


def firedrake_parts(spec: SolverSpec) -> dict[str, str]:
    """Return the roles of the parts that Firedrake builds where there are forms, by their prefixes.

    A user's own class is among them, so that it gets the space and the `appctx` of a `solve`.
    """
    needing = parts_needing_forms(spec)
    return {
        prefix: role
        for prefix, role in spec.parts().items()
        if prefix in needing
        or not spec.options.get(f"{prefix}pc_python_type", OUR_PACKAGES[0]).startswith(OUR_PACKAGES)
    }


def forms_to_assemble(spec: SolverSpec, by_firedrake: Collection[str]) -> dict[str, str]:
    """Return the solver's forms by their roles, without those that Firedrake assembles for itself."""
    return {
        role: name for role, name in spec.forms().items() if role not in by_firedrake or spec.g == "nested"
    }

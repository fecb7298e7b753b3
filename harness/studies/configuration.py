"""What is built for a solver, read from the options that its user is handed, so that the two cannot differ.

Those options may name our own KSP and PC classes, which only pass on to a solver that they hold. Here that
solver is taken out of them, so that it can be timed, watched and analysed directly.
"""

from dataclasses import dataclass, field, replace

from harness.studies.petsc_options import Options
from harness.studies.solver_parameters import (
    CELL_SCALED_PC,
    NORMAL_KSP,
    PREFIXES,
    TRUE_RESIDUAL_KSP,
    SystemFacts,
    parameters_of,
)
from harness.studies.solver_specs import METHOD_KEYS, SolverSpec


@dataclass(frozen=True)
class Configuration:
    """`options` go into PETSc's database, and `wrapped_in` names the classes that they were taken out of.

    `method`, `g`, `equations` and `refine` are as in a `SolverSpec`. The preconditioner is scaled by cells of
    `cell_size` unknowns. It is `regularised` if it is built on a regular copy of a singular A. No user wrote
    the options that are `trusted`, so it is no fault if PETSc never reads one. A solver that `needs_diagonal`
    is not tried on a matrix with a zero there.
    """

    options: Options = field(default_factory=dict)
    method: str = "ksp"
    g: str | None = None
    equations: str | None = None
    refine: int = 0
    cell_size: int = 1
    regularised: bool = False
    needs_diagonal: bool = False
    wrapped_in: tuple[str, ...] = ()
    trusted: frozenset[str] = frozenset()


def unwrap(options: Options, kind: str) -> Options:
    """Return the options with our class of this `kind`, `ksp` or `pc`, replaced by the solver in it."""
    prefix, naming = PREFIXES[options[f"{kind}_python_type"]], (f"{kind}_type", f"{kind}_python_type")
    outer = {
        name: value for name, value in options.items() if not (name.startswith(prefix) or name in naming)
    }
    inner = {name.removeprefix(prefix): value for name, value in options.items() if name.startswith(prefix)}
    return outer | inner


def _read(options: Options, users_pc: str | None) -> Configuration:
    """A class that the user has named, as `users_pc`, is left for PETSc to make."""
    wrapped_in, keys = list[str](), dict[str, str]()
    if (holder := options.get("ksp_python_type")) in (NORMAL_KSP, TRUE_RESIDUAL_KSP):
        wrapped_in.append(holder)
        if holder == NORMAL_KSP:  # It never applies the outer PC.
            options = {name: value for name, value in options.items() if name != "pc_type"}
        options = unwrap(options, "ksp")
        keys = {key: options.pop(key) for key in METHOD_KEYS if key in options}
    while (holder := options.get("pc_python_type", "")) in PREFIXES and holder != users_pc:
        wrapped_in.append(holder)
        options = unwrap(options, "pc")
    own = dict(options)
    return Configuration(
        method=keys.get("method", "ksp"),
        g=keys.get("g"),
        equations=keys.get("equations"),
        refine=int(keys.get("refine", 0)),
        cell_size=int(own.pop("cell_size")) if CELL_SCALED_PC in wrapped_in else 1,
        regularised=bool(wrapped_in and own.pop("raised_row", None)),
        wrapped_in=tuple(wrapped_in),
        options=own,
    )


def configuration_of(spec: SolverSpec, facts: SystemFacts | None = None) -> Configuration:
    """Return what is built for the solver on a system with these facts."""
    if spec.python:
        found = Configuration(spec.options, spec.method)
    else:
        found = _read(parameters_of(spec, facts), spec.options.get("pc_python_type"))
    trusted = spec.trusted_options() | (set(found.options) - set(spec.options))
    needs_diagonal = "l1-Gauss-Seidel" in found.options.values() and not spec.as_given
    return replace(found, trusted=frozenset(trusted), needs_diagonal=needs_diagonal)

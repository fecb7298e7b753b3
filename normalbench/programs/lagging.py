"""PETSc's options for keeping a preconditioner while the matrix changes."""

from harness.base.petsc_names import is_true

LAG, PERSISTS = "snes_lag_preconditioner", "snes_lag_preconditioner_persists"
REUSE = "ksp_reuse_preconditioner"


def kept_in_a_snes(options: dict[str, str]) -> dict[str, str]:
    """A SNES overwrites the KSP's own flag for keeping a preconditioner, after each Jacobian."""
    if not is_true(options.get(REUSE, "false")):
        return options
    return {name: value for name, value in options.items() if name != REUSE} | {LAG: "-2", PERSISTS: "true"}

"""A named solver as the `solver_parameters` of a user's own Firedrake `solve`."""

from harness.errors import InputError, choose
from harness.studies.solver_specs import SolverSpec
from harness.studies.study import catalogue, load_study


def parameters_of(spec: SolverSpec) -> dict[str, str]:
    if spec.method == "ksp" and spec.is_geometric():
        names = {name: name if name.startswith("ksp_") else f"cycle_{name}" for name in spec.options}
        plugin = {"pc_type": "python", "pc_python_type": "normalbench.CyclePC"}
        return plugin | {names[name]: value for name, value in spec.options.items()}
    if spec.method == "ksp":
        return spec.petsc_options()
    choices = {
        "method": spec.method,
        "riesz": spec.riesz,
        "g": spec.g,
        "refine": spec.refine,
        "nearby": spec.nearby,
    }
    own = {name: str(value) for name, value in choices.items() if value} | spec.petsc_options()
    plugin = {"ksp_type": "python", "ksp_python_type": "normalbench.NormalKSP", "pc_type": "none"}
    return plugin | {f"normal_{name}": value for name, value in own.items()}


def solver_parameters(name: str, study: str | None = None) -> dict[str, str]:
    """Return the PETSc options of a built-in solver, or of one that the file `study` defines."""
    solvers = (load_study(study) if study else catalogue()).solvers
    spec = solvers[choose("solver", name, solvers)]
    if spec.nearby and spec.method == "ksp":
        raise InputError(
            f"{name} builds its preconditioner from another form, which `solve` takes as Jp. Give that, "
            "with the parameters of the solver that it is based on."
        )
    return {"mat_type": "aij", **parameters_of(spec)}

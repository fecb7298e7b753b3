"""The options that make a plain KSP, or Firedrake's `solve`, run exactly the solver that is timed."""

from typing import NamedTuple

from harness.base.errors import InputError, choose
from harness.base.petsc_names import APPLIED_ONCE
from harness.studies.cases import StoppingTest
from harness.studies.petsc_options import Options, factorisation_defaults, under
from harness.studies.solver_arguments import filled_in
from harness.studies.solver_specs import (
    DENSE_FACTORS,
    OF_THE_KRYLOV_METHOD,
    OUTER_PCS,
    READ_BY_FIREDRAKE,
    SolverSpec,
)
from harness.studies.study import catalogue, load_study

NORMAL_KSP = "normalbench.NormalKSP"
TRUE_RESIDUAL_KSP = "normalbench.TrueResidualKSP"
FIXED_ROWS_KSP = "normalbench.FixedRowsKSP"
OPERATOR_PC = "normalbench.OperatorPC"
CYCLE_PC = "normalbench.CyclePC"
REGULARISED_PC = "normalbench.RegularisedPC"
CELL_SCALED_PC = "normalbench.CellScaledPC"
# The prefix of the options of the solver that each of these classes holds.
PREFIXES = {
    NORMAL_KSP: "normal_",
    TRUE_RESIDUAL_KSP: "residual_",
    FIXED_ROWS_KSP: "free_",
    OPERATOR_PC: "operator_",
    REGULARISED_PC: "regularised_",
    CELL_SCALED_PC: "scaled_",
    CYCLE_PC: "cycle_",
}
# A residual that grows so many times has diverged. That of CGNR or BiCGStab may rise a long way and recover.
DIVERGENCE = 1e12
# If a row is smaller than this, PETSc could take its pivot for a zero.
_SMALL_ROW = 1e-8

_RELAXATIONS = ("sor", "eisenstat", "pbjacobi", "vpbjacobi")
# PETSc's own test, on the unpreconditioned norm, is the common one for these methods.
_MONOTONE = ("gmres", "fgmres", "lgmres", "gcr")
_TRUE_NORM = (*_MONOTONE, "bcgs", "fbcgs", "cg", "fcg")


class SystemFacts(NamedTuple):
    """What a solver's options depend on besides the solver.

    `cell_size` is a cell's unknowns in a discontinuous space. If A is singular, `raised_rows` are those whose
    diagonal entries the preconditioner raises, or only −1 if the solver is to find them. `smallest_row` is
    the least 1-norm of a row that is not empty. If the solver `ignores_own_p`, the program has a second
    matrix for its preconditioner, such as that of a `Jp`, and this solver was not built from it. Unless A
    `has_entries`, it is only a product.
    """

    one_rank: bool = False
    has_cholmod: bool = False
    cell_size: int = 1
    raised_rows: tuple[int, ...] = ()
    smallest_row: float = 1.0
    has_zero_diagonal: bool = False
    ignores_own_p: bool = False
    is_square: bool = True
    has_entries: bool = True

    def raising(self, options: Options) -> Options:
        """Return the option that makes A regular, if the preconditioner with these `options` needs that."""
        is_needed = self.raised_rows and _needs_a_regular_matrix(options, self.has_zero_diagonal)
        return {"raised_row": ",".join(map(str, self.raised_rows))} if is_needed else {}


def _needs_a_regular_matrix(options: Options, has_zero_diagonal: bool) -> bool:
    """A factorisation or a coarse solve does. A relaxation divides only by the diagonal."""
    kind = options.get("pc_type")
    outer = next((f"{name}_" for name, own in OUTER_PCS.items() if own == options.get("pc_python_type")), "")
    if prefix := "sub_" if kind in ("bjacobi", "asm") else outer:
        return _needs_a_regular_matrix(under(prefix, options), has_zero_diagonal)
    return kind not in ("none", "jacobi") and (has_zero_diagonal or kind not in _RELAXATIONS)


def _inside(kind: str, python_type: str, options: Options) -> Options:
    """Return the options of a Python KSP or PC that holds the solver with these `options`."""
    inner = {PREFIXES[python_type] + name: value for name, value in options.items()}
    return {f"{kind}_type": "python", f"{kind}_python_type": python_type} | inner


def _with_defaults(spec: SolverSpec, facts: SystemFacts) -> Options:
    """Spell out what the race leaves to a default, where Firedrake's or PETSc's would be another."""
    options = dict(spec.options)
    if not (facts.has_entries or spec.nearby):
        options.setdefault("pc_type", "none")
    if not spec.firedrake_option():
        options.setdefault("pc_type", "ilu" if facts.one_rank else "bjacobi")
    by_lu = "pc_type" not in options and options.get("mat_type") not in ("matfree", "nest")
    options.setdefault("ksp_type", "preonly" if by_lu else "gmres")
    if not (spec.as_given or spec.firedrake):
        options |= factorisation_defaults(options, facts.one_rank and facts.has_cholmod)
    return options


def _krylov_method(options: Options, refine: int) -> Options:
    """Return options with which the method stops on ‖b − Ax‖₂."""
    kind = options["ksp_type"]
    if kind in APPLIED_ONCE and not refine:
        return options
    norm = options.get(
        "ksp_norm_type", "unpreconditioned" if options.get("ksp_pc_side") in (None, "right") else ""
    )
    if refine or kind not in _TRUE_NORM or norm != "unpreconditioned":
        return _inside("ksp", TRUE_RESIDUAL_KSP, options | ({"refine": str(refine)} if refine else {}))
    if kind != "fgmres":
        options = options | {"ksp_norm_type": norm}
    return options if kind in _MONOTONE else options | {"ksp_divtol": f"{DIVERGENCE:g}"}


def _preconditioner(options: Options, spec: SolverSpec, facts: SystemFacts) -> Options:
    singular = {} if spec.nearby else facts.raising(options)
    if facts.cell_size > 1 and spec.scales_by_cells():
        options = {name: value for name, value in options.items() if name != "cell_scaling"}
        options = _inside("pc", CELL_SCALED_PC, {"cell_size": str(facts.cell_size)} | options)
    elif spec.is_geometric() and not (spec.as_given or spec.firedrake):
        return _inside("pc", CYCLE_PC, options | singular)
    if singular:
        return _inside("pc", REGULARISED_PC, options | singular)
    return options


def _making_t_exact(spec: SolverSpec) -> Options:
    """For a tall A, an inexact T would change the solution. So a cycle only preconditions an iteration."""
    if spec.has_exact_t() or spec.method not in ("cgnr", "lsqr"):
        return {}
    tight = {"riesz_ksp_type": "cg", "riesz_ksp_rtol": "1e-12"}
    return {name: value for name, value in tight.items() if name not in spec.options}


def parameters_of(spec: SolverSpec, facts: SystemFacts | None = None) -> Options:
    """Return the solver's options, without its tolerances. With no `facts`, they suit any number of ranks."""
    facts = facts or SystemFacts()
    if spec.python:
        raise InputError(f"{spec.python} is a Python class, so it has no PETSc options")
    if spec.as_given:  # A program's own options get no help.
        facts = facts._replace(cell_size=1, raised_rows=(), smallest_row=1.0, has_zero_diagonal=False)
    spec = filled_in(spec if facts.is_square else spec.for_any_shape() or spec)
    if facts.smallest_row < _SMALL_ROW:
        spec = spec.with_pivots_scaled(facts.smallest_row)
    if spec.is_normal or spec.equations:
        own = spec.method_keys() | spec.petsc_options() | ({} if facts.is_square else _making_t_exact(spec))
        own |= facts.raising(under("factor_", own)) if spec.g in ("factored", *DENSE_FACTORS) else {}
        return _inside("ksp", NORMAL_KSP, own) | {"pc_type": "none"}
    options = _with_defaults(spec, facts)
    outer = _of_the_program(options)
    krylov = {name: options.pop(name) for name in list(options) if OF_THE_KRYLOV_METHOD.match(name)}
    options = _preconditioner(options, spec, facts)
    is_of_a = options.get("pc_type") == "none" or options.get("pc_python_type") == OPERATOR_PC
    if facts.ignores_own_p and not is_of_a:
        options = _inside("pc", OPERATOR_PC, options)
    return outer | _krylov_method(krylov, spec.refine) | options


def _of_the_program(options: Options) -> Options:
    """Take out the options that Firedrake or a SNES reads, which must get no prefix."""
    names = [name for name in options if name in READ_BY_FIREDRAKE or name.startswith("snes_")]
    return {name: options.pop(name) for name in names}


def eliminating_fixed_rows(options: Options) -> Options:
    inner = dict(options)
    outer = _of_the_program(inner)
    outer |= {name: inner.pop(name) for name in ["ksp_reuse_preconditioner"] if name in inner}
    return outer | _inside("ksp", FIXED_ROWS_KSP, inner) | {"pc_type": "none"}


def with_tolerances(options: Options, test: StoppingTest, has_guess: bool) -> Options:
    tolerances = {f"ksp_{name}": str(value) for name, value in test._asdict().items()}
    guess = (
        {"ksp_initial_guess_nonzero": "true"} if has_guess and options["ksp_type"] not in APPLIED_ONCE else {}
    )
    return {"mat_type": "aij"} | options | tolerances | guess


def solver_parameters(
    name: str, study: str | None = None, *, cell_size: int = 1, singular: bool = False
) -> dict[str, str]:
    """Return a named solver as the `solver_parameters` of your own Firedrake `solve`, or as a KSP's options.

    The column `options` of a race has them complete for its problem, with the tolerances.

    Parameters
    ----------
    name
        A built-in solver, as `normalbench list` shows it, or one that `study` defines.
    study
        The path of a study file, or the name of a built-in study.
    cell_size
        In a discontinuous space, the number of unknowns in a cell. AIR is then scaled cell by cell.
    singular
        Whether A is singular. The solver then finds its null space, by a factorisation.

    Returns
    -------
    dict
        PETSc options without their leading dashes. They have no tolerances, so add your own.

    Raises
    ------
    InputError
        If the name is unknown, or options alone cannot describe the solver.

    Examples
    --------
    >>> import normalbench
    >>> parameters = normalbench.solver_parameters("fgmres-air") | {"ksp_rtol": 1e-8}
    >>> parameters["pc_type"]
    'hypre'
    """
    solvers = (load_study(study) if study else catalogue()).solvers
    spec = solvers[choose("solver", name, solvers)]
    if spec.nearby and spec.method == "ksp":
        raise InputError(
            f"{name} builds its preconditioner from another form, which `solve` takes as Jp. Give that, "
            "with the parameters of the solver that it is based on."
        )
    facts = SystemFacts(cell_size=cell_size, raised_rows=(-1,) if singular else ())
    return {"mat_type": "aij", **parameters_of(spec, facts)}

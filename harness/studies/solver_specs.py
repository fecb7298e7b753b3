"""What a solver is before PETSc sees it: a method, a T, a G and PETSc options."""

import pkgutil
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, JsonValue, model_validator

from harness.base.errors import InputError
from harness.base.files import fingerprint, once_for_each
from harness.base.petsc_names import is_true
from harness.studies.values import StudyTable, one_of, whole

# Stands, in a record's options, for a Python object in a dictionary of `race`.
OBJECT = "<Python object>"
# Firedrake reads these itself, so PETSc never marks them as used.
READ_BY_FIREDRAKE = ("mat_type", "pmat_type", "sub_mat_type", "sub_pmat_type")
# Firedrake has this among its defaults, and PETSc never reads it.
_ADDED_BY_FIREDRAKE = "pc_factor_mat_mumps_icntl_14"
# With `pc_type ksp`, the inner solver's options also begin with ksp_.
OF_THE_KRYLOV_METHOD = re.compile(r"ksp_(?!ksp_|pc_(?!side)|sub_|mg_)")
# The preconditioners that options and a matrix describe whole. Others need a DM, or a program's own code.
ALGEBRAIC_PCS = (
    *("none", "jacobi", "pbjacobi", "sor", "ilu", "icc", "lu", "cholesky"),
    *("bjacobi", "asm", "gamg", "hypre"),
)
BLOCK_PC = "normalbench.BlockPC"
FAST_POISSON_PC = "normalbench.FastPoissonPC"
# The classes that a preconditioner can be put `inside`, by the prefix that its options then get.
OUTER_PCS = {"block": BLOCK_PC, "equilibrated": "normalbench.EquilibratedPC"}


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


Options = dict[str, str]

# The modules of harness/solvers/methods, which are found without importing them and so starting MPI.
NORMAL_METHODS = [
    found.name for found in pkgutil.iter_modules([Path(__file__).parents[1] / "solvers" / "methods"])
]
# The keys of a solver that say which method it is, beside its PETSc options.
METHOD_KEYS = ("method", "riesz", "g", "refine", "nearby")

DENSE_FACTORS = ("qr", "rq", "polar-right", "polar-left")
MAX_DENSE_UNKNOWNS = 2500

# The matrices that each kind of G needs besides A and the Riesz matrix.
G_NEEDS: dict[str, tuple[str, ...]] = {
    "surrogate": ("surrogate",),
    "factored": (),
    "projected": ("unstabilised",),
    "nested": ("surrogate", "unstabilised", "streamline"),
    "identity": (),
    **dict.fromkeys(DENSE_FACTORS, ()),
}

# Sweeping forwards on the way down and backwards on the way up is cheaper. But it is not symmetric where
# hypre stops coarsening early and only relaxes, as it does for a form that its mass term dominates.
_CYCLE = {
    "riesz_pc_type": "hypre",
    "riesz_pc_hypre_type": "boomeramg",
    "riesz_pc_hypre_boomeramg_relax_type_all": "symmetric-SOR/Jacobi",
}
RIESZ_OPTIONS: dict[str, Options] = {
    "direct": {
        "riesz_ksp_type": "preonly",
        "riesz_pc_type": "python",
        "riesz_pc_python_type": FAST_POISSON_PC,
    },
    "cycle": {"riesz_ksp_type": "preonly", **_CYCLE},
    "cg": {"riesz_ksp_type": "cg", "riesz_ksp_rtol": "1e-10", **_CYCLE},
    "identity": {},
}
# A solver that names its own package, ordering or preconditioner for a direct T starts from these instead.
_FACTORISED = {"riesz_ksp_type": "preonly", "riesz_pc_type": "cholesky"}
Riesz = Annotated[str, one_of("Riesz map", *RIESZ_OPTIONS)]

STOPPING_TEST = ("ksp_rtol", "ksp_atol", "ksp_max_it", "ksp_convergence_test", "ksp_initial_guess_nonzero")


_PETSC_ZERO_PIVOT = 2.2e-14
_COARSE = ("mg_coarse_", "mg_coarse_sub_", "mg_coarse_redundant_")
# Where each kind of preconditioner has a factorisation of PETSc's own, by its prefix.
_FACTORISATIONS = {
    "ilu": ("",),
    "icc": ("",),
    "asm": ("sub_",),
    "bjacobi": ("sub_",),
    "gamg": _COARSE,
    "hmg": _COARSE,
}

# The options that only print.
VIEWER = re.compile(r"(^|_)(ksp|pc|mat|vec)_(monitor|view|converged_(reason|rate))|boomeramg_print_")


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


class SolverSpec(StudyTable):
    """A solver. `method` is `ksp` for PETSc on A itself, one of `NORMAL_METHODS`, or `python` for the
    `Solver` subclass that `python` names. That is made with `arguments`, and `content` hashes its file, or
    the matrices that a program gave for the solver, such as those of T and G.

    `one_rank`, if given, stands in for `options` when a case runs on one rank. `built_in` names the
    options that come from the catalogue, where every other one was written by the user. With `firedrake`,
    its own solver runs the options, even if they need nothing but a matrix. With `nearby`, the
    preconditioner of A is built from the problem's matrix of that name. A solver `as_given` is a program's
    own dictionary, so no package, ordering, scaling or regularisation is chosen for it. One that stands
    for a program's KSP is measured only if its view has the lines that this KSP `shows`.
    """

    description: str = ""
    method: Annotated[str, one_of("method", "ksp", "python", *NORMAL_METHODS)] = "ksp"
    riesz: Riesz | None = None
    g: Annotated[str, one_of("G", *G_NEEDS)] | None = None
    refine: Annotated[int, BeforeValidator(whole(0, 100))] = 0
    options: Annotated[Options, BeforeValidator(flatten_options)] = Field(default_factory=dict)
    one_rank: Annotated[Options, BeforeValidator(flatten_options)] = Field(default_factory=dict)
    built_in: tuple[str, ...] = ()
    firedrake: bool = False
    nearby: bool = False
    python: str = ""
    arguments: dict[str, JsonValue] = Field(default_factory=dict)
    content: str = ""
    as_given: bool = False
    shows: tuple[str, ...] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.method == "python") != bool(self.python) or (self.arguments and not self.python):
            raise InputError('a class of your own needs python = "file.py:Class", and no other method')
        if self.python and (self.refine or self.nearby):
            raise InputError("refine and nearby do not apply to a class of your own")
        if not self.is_normal and (self.riesz or self.g):
            raise InputError("riesz and g belong to the normal equation: set method to cgnr, lsqr or minres")
        if self.is_normal and not (self.riesz and self.g):
            raise InputError(f"method {self.method} needs both riesz and g")
        if self.method != "ksp" and self.firedrake:
            raise InputError("firedrake = true can be used only with method ksp")
        if self.method in ("lsqr", "minres") and self.g == "nested":
            raise InputError(f"{self.method.upper()} needs a fixed G, and the nested one varies")
        if self.nearby and (self.g not in (None, "factored") or self.firedrake):
            raise InputError(
                "nearby needs a preconditioner P of A. Use method ksp without firedrake, or g = factored."
            )
        if self.method == "minres" and self.options.get("ksp_type", "minres") != "minres":
            raise InputError("options: with method minres, ksp_type must be minres")
        if self.g == "nested" and self.riesz == "identity":
            raise InputError("the nested G is built from the Riesz matrix, so T cannot be the identity")
        if self.method == "cgnr" and self.options.get("ksp_type", "cg") not in ("cg", "fcg"):
            raise InputError("options: with method cgnr, ksp_type must be cg or fcg")
        if own := [name for name in STOPPING_TEST if name in self.options | self.one_rank]:
            raise InputError(
                f"options: {own[0]} would give this solver its own stopping test or initial guess. Set that "
                "for the whole sweep."
            )
        return self

    @property
    def is_normal(self) -> bool:
        """Say whether the method works on the normal equation."""
        return self.method in NORMAL_METHODS

    def identity(self) -> dict[str, Any]:
        """Return what decides the solver's results, which where its file lies does not."""
        # These are left out if they are unset, so that old ids hold.
        later_keys = ("firedrake", "nearby", "arguments", "content", "as_given", "shows")
        unset = [key for key in later_keys if not getattr(self, key)]
        found = self.model_dump(mode="json", exclude={"description", "built_in", "python", *unset})
        return found | {"class": self.python.rpartition(":")[2]} if self.python else found

    @once_for_each
    def solver_id(self) -> str:
        return fingerprint(self.identity())

    def trusted_options(self) -> set[str]:
        """Return the options that no user wrote. They may be for levels that a small case lacks."""
        return {*self.built_in, *READ_BY_FIREDRAKE, _ADDED_BY_FIREDRAKE} | (
            set(self.petsc_options()) - set(self.options)
        )

    def _p_prefix(self) -> str:
        if self.method != "ksp" and self.g not in ("factored", "projected"):
            raise InputError(
                f"p: a solver with g = {self.g} has no P, the preconditioner of A that p replaces"
            )
        return "" if self.method == "ksp" else "factor_"

    def _p_options(self) -> Options:
        """Return the options of P, the preconditioner of A itself, without their prefix."""
        prefix = self._p_prefix()
        names = [name for name in self.options if name.startswith(prefix) and not name.startswith("ksp_")]
        return {name.removeprefix(prefix): self.options[name] for name in names}

    def with_p_of(self, other: "SolverSpec", keeping: Options) -> Self:
        """Return the solver with the P of `other` in place of its own, and then the options `keeping`."""
        mine = self._p_prefix()
        theirs = other._p_prefix()
        lent = other._p_options()
        old = {mine + name for name in self._p_options()}
        options = {name: value for name, value in self.options.items() if name not in old}
        options |= {mine + name: value for name, value in lent.items()} | keeping
        built_in = [name for name in self.built_in if name not in old]
        built_in += [mine + name for name in lent if theirs + name in other.built_in]
        return self.model_validate(self.model_dump() | {"options": options, "built_in": built_in})

    def inside(self, outer: str) -> Self:
        """Return the solver with its preconditioner inside one of the `OUTER_PCS`."""
        if self.method != "ksp" or self.is_geometric():
            raise InputError("inside needs a PETSc preconditioner of A itself, with no geometric levels")

        def renamed(name: str) -> str:
            return (
                name if OF_THE_KRYLOV_METHOD.match(name) or name in READ_BY_FIREDRAKE else f"{outer}_{name}"
            )

        def wrapped(options: Options) -> Options:
            own = {renamed(name): value for name, value in options.items()}
            return own | {"pc_type": "python", "pc_python_type": OUTER_PCS[outer]}

        changes = {"options": wrapped(self.options), "one_rank": self.one_rank and wrapped(self.one_rank)}
        return self.model_copy(update=changes | {"built_in": tuple(map(renamed, self.built_in))})

    def needs(self) -> tuple[str, ...]:
        """Return the matrices that the solver cannot do without, besides A."""
        return (G_NEEDS[self.g] if self.g else ()) + (("nearby",) if self.nearby else ())

    def matrices(self) -> tuple[str, ...]:
        """Return all the matrices that the solver uses besides A."""
        return self.needs() if self.riesz in (None, "identity") else (*self.needs(), "riesz")

    def firedrake_option(self) -> str | None:
        """Return the setting that only Firedrake's own solver can serve, as far as its text shows."""
        option = needing_forms(self.options) if self.method == "ksp" else None
        return option or ("firedrake = true" if self.firedrake else None)

    def is_geometric(self) -> bool:
        """Say whether some multigrid of the solver asks for geometric levels."""
        return any(name.endswith("geometric") and is_true(value) for name, value in self.options.items())

    def reads_blocks(self) -> bool:
        """Say whether the solver may depend on the block size and the near-null space of A."""
        return bool({"gamg", "hypre", "hmg", "pbjacobi", "fieldsplit", BLOCK_PC} & set(self.options.values()))

    def petsc_options(self) -> Options:
        """Return all the options, those of T included."""
        if self.riesz == "direct" and any(
            name.startswith(("riesz_pc_", "riesz_mat_")) for name in self.options
        ):
            return _FACTORISED | self.options
        return (RIESZ_OPTIONS[self.riesz] if self.riesz else {}) | self.options

    def with_options(self, options: Options) -> Self:
        return self.model_copy(update={"options": self.options | options})

    def with_pivots_scaled(self, scale: float) -> Self:
        """Return the solver with PETSc's absolute bounds on pivots multiplied by `scale`."""
        prefixes = {
            name.removesuffix("pc_type") + inner
            for name, kind in ({"pc_type": "ilu"} | self.petsc_options()).items()
            if name.endswith("pc_type") and not name.startswith("equilibrated_")
            for inner in _FACTORISATIONS.get(kind, ())
        }
        prefixes |= {
            f"{name}_{inner}" for name in self.options if name.endswith("geometric") for inner in _COARSE
        }
        bounds = {
            f"{prefix}pc_factor_{name}": f"{_PETSC_ZERO_PIVOT * scale:.2g}"
            for prefix in sorted(prefixes if self.method == "ksp" or self.g == "factored" else ())
            for name in ("zeropivot", "shift_amount")
        }
        built_in = (*self.built_in, *(name for name in bounds if name not in self.options))
        return self.model_copy(update={"options": bounds | self.options, "built_in": built_in})

    def without_viewers(self) -> Self:
        options = {name: value for name, value in self.options.items() if not VIEWER.search(name)}
        return self.model_copy(update={"options": options})

    def scales_by_cells(self) -> bool:
        """Say whether the preconditioner is built on D⁻¹A in a discontinuous space, as AIR is by default."""
        is_air = self.options.get("pc_hypre_boomeramg_restriction_type", "0") != "0"
        wanted = is_true(self.options.get("cell_scaling", str(is_air)))
        return wanted and self.method == "ksp"

    def with_riesz(self, riesz: str | None) -> Self:
        """Return the solver with another T. Options that tuned the old T are dropped."""
        if not self.is_normal or riesz in (None, self.riesz):
            return self
        tables = {
            key: {name: value for name, value in getattr(self, key).items() if not name.startswith("riesz_")}
            for key in ("options", "one_rank")
        }
        return self.model_validate(self.model_dump() | tables | {"riesz": riesz})

    def on_ranks(self, ranks: int) -> Self:
        """Return the solver with only the options that apply to this many ranks."""
        options = self.one_rank if ranks == 1 and self.one_rank else self.options
        return self.model_copy(update={"options": options, "one_rank": {}})

    def fitted(self, provided: set[str] | None, ranks: int) -> Self:
        """Return the solver as it runs on so many ranks, with T = I if the problem has no Riesz matrix."""
        plain = provided is not None and "riesz" not in provided and self.g != "nested"
        return (self.with_riesz("identity") if plain else self).on_ranks(ranks)

    @once_for_each
    def operator_id(self) -> str | None:
        """Hash what decides T and G, which is all that κ_T depends on. Only a normal equation has them."""
        options = {name: value for name, value in self.petsc_options().items() if not name.startswith("ksp_")}
        more = {name: value for name in ("nearby", "content") if (value := getattr(self, name))}
        return fingerprint({"riesz": self.riesz, "g": self.g, "options": options} | more) if self.g else None

    def is_direct(self) -> bool:
        return self.options.get("ksp_type") == "preonly" or self.python.endswith(":Pardiso")

    def is_gmres(self) -> bool:
        return self.method == "ksp" and self.options.get("ksp_type", "gmres") in ("gmres", "fgmres")

    def why_varying(self) -> str | None:
        """Say why the preconditioner is not the same linear map each time, or return None if it is."""
        if self.g == "nested":
            return "its G is an inner iteration, which varies from one application to the next"
        options = self.petsc_options()
        if self.riesz == "cg" and float(options["riesz_ksp_rtol"]) > 1e-6:
            return "its T is an inner iteration with a tolerance above 1e-6"
        for name, value in options.items():
            inner = name.endswith("_ksp_type") and (name, self.riesz) != ("riesz_ksp_type", "cg")
            if inner and "esteig" not in name and value not in ("preonly", "richardson", "chebyshev", "none"):
                return f"{name} = {value} makes it vary from one application to the next"
        if options.get("pc_type") == "ksp":
            return "pc_type = ksp makes it vary from one application to the next"
        return None

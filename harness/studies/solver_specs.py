"""What a solver is before PETSc sees it: a method, a T, a G and PETSc options."""

import pkgutil
import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, JsonValue, model_validator

from harness.base.errors import InputError
from harness.base.files import fingerprint, once_for_each
from harness.base.petsc_names import is_true
from harness.studies.form_names import IDENTITY, FormName
from harness.studies.petsc_options import Options, flatten_options, needing_forms, under
from harness.studies.values import StudyTable, number, one_of, whole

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
OUR_PACKAGES = ("normalbench.", "harness.")
# The classes that a preconditioner can be put `inside`, by the prefix that its options then get.
OUTER_PCS = {"block": BLOCK_PC, "equilibrated": "normalbench.EquilibratedPC"}


# The modules of harness/solvers/methods, which are found without importing them and so starting MPI.
NORMAL_METHODS = [
    found.name for found in pkgutil.iter_modules([Path(__file__).parents[1] / "solvers" / "methods"])
]
# The keys of a solver that say which method it is, beside its PETSc options.
METHOD_KEYS = ("method", "riesz", "g", "refine", "nearby", "riesz_form", "surrogate_form", "equations")

DENSE_FACTORS = ("qr", "rq", "polar-right", "polar-left")
MAX_DENSE_UNKNOWNS = 2500

# The matrices that each kind of G needs besides A and the Riesz matrix.
G_NEEDS: dict[str, tuple[str, ...]] = {
    "surrogate": ("surrogate",),
    "factored": (),
    "projected": ("unstabilised",),
    "nested": ("surrogate", "unstabilised", "streamline"),
    "gram": (),
    "identity": (),
    **dict.fromkeys(DENSE_FACTORS, ()),
}
# The others are made from a square A.
_G_OF_ANY_SHAPE = ("surrogate", "gram", "identity")
# An inner iteration with this relative tolerance is as good as a linear map.
_TIGHT_T, _TIGHT = 1e-6, 1e-8
_LINEAR_METHODS = ("preonly", "richardson", "chebyshev", "none")

# Sweeping forwards on the way down and backwards on the way up is cheaper. But it is not symmetric where
# hypre stops coarsening early and only relaxes, as it does for a form that its mass term dominates.
_CYCLE = {
    "riesz_pc_type": "hypre",
    "riesz_pc_hypre_type": "boomeramg",
    "riesz_pc_hypre_boomeramg_relax_type_all": "symmetric-SOR/Jacobi",
}
EXACT_INVERSE = {"pc_type": "python", "pc_python_type": FAST_POISSON_PC}
RIESZ_OPTIONS: dict[str, Options] = {
    "direct": {"riesz_ksp_type": "preonly"} | {f"riesz_{name}": kind for name, kind in EXACT_INVERSE.items()},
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


class SolverSpec(StudyTable):
    """A solver. `method` is `ksp` for PETSc on A itself, one of `NORMAL_METHODS`, or `python` for the
    `Solver` subclass that `python` names. That is made with the `arguments`, which also fill in any `{name}`
    in the options. `content` hashes its file, or the matrices that a program gave for the solver, such as
    those of T and G. With `equations`, PETSc works on AᵀAx = Aᵀb or on the mixed system, and not on A.
    `inf_sup` asks `spectra` for the inf-sup constant.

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
    riesz_form: FormName = "riesz"
    surrogate_form: FormName = "surrogate"
    equations: Annotated[str, one_of("kind of equations", "normal", "mixed")] | None = None
    inf_sup: bool = False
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
        if (self.method == "python") != bool(self.python):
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

    @model_validator(mode="after")
    def _forms_fit(self) -> Self:
        if self.riesz_form != "riesz" and not (self.is_normal or self.equations == "mixed"):
            raise InputError("riesz_form names the form of T⁻¹, and this solver has no T")
        if self.surrogate_form != "surrogate" and "surrogate" not in G_NEEDS.get(self.g or "", ()):
            raise InputError("surrogate_form needs g = surrogate or nested")
        if self.equations and (self.method != "ksp" or self.firedrake or self.nearby):
            raise InputError("equations needs method ksp, without firedrake and nearby")
        if self.equations == "mixed" and (self.options.get("ksp_type") != "preonly" or self.refine):
            raise InputError("equations = mixed is for a factorisation. To iterate on it, use method minres.")
        is_exact = self.riesz in ("direct", "identity") and self.g in ("surrogate", "identity")
        if self.inf_sup and not (is_exact and self.options.items() <= EXACT_INVERSE.items()):
            raise InputError(
                "the inf-sup test inverts T and G exactly, so only riesz_form and surrogate_form may change"
            )
        return self

    @property
    def is_normal(self) -> bool:
        """Say whether the method works on the normal equation."""
        return self.method in NORMAL_METHODS

    def identity(self) -> dict[str, Any]:
        """Return what decides the solver's results, which where its file lies does not."""
        # These are left out if they are unset, so that old ids hold.
        later_keys = (
            "firedrake",
            "nearby",
            "arguments",
            "content",
            "as_given",
            "shows",
            "equations",
            "inf_sup",
        )
        unset = [key for key in later_keys if not getattr(self, key)]
        unset += [f"{role}_form" for role in ("riesz", "surrogate") if getattr(self, f"{role}_form") == role]
        found = self.model_dump(mode="json", exclude={"description", "built_in", "python", *unset})
        return found | {"class": self.python.rpartition(":")[2]} if self.python else found

    @once_for_each
    def solver_id(self) -> str:
        return fingerprint(self.identity())

    def trusted_options(self) -> set[str]:
        """Return the options that no user wrote. They may be for levels that a small case lacks."""
        firedrakes = {prefix + name for prefix in ("", *self.parts()) for name in READ_BY_FIREDRAKE}
        added = set(self.petsc_options()) - set(self.options)
        return {*self.built_in, *firedrakes, _ADDED_BY_FIREDRAKE, *added}

    def method_keys(self) -> Options:
        """Return the keys that say which method it is, as text. Those with their defaults are left out."""
        changed = self.model_dump(include=set(METHOD_KEYS), exclude_defaults=True)
        return {"method": self.method} | {key: str(value) for key, value in changed.items()}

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
        arguments = self.arguments if other.python else other.arguments | self.arguments
        changes = {"options": options, "built_in": built_in, "arguments": arguments}
        return self.model_validate(self.model_dump() | changes)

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

    @property
    def weight(self) -> str:
        """Return the name of the form T⁻¹, or `IDENTITY`."""
        has_one = self.equations == "mixed" or self.riesz not in (None, "identity")
        return self.riesz_form if has_one else IDENTITY

    def forms(self) -> dict[str, str]:
        """Return the names of the matrices that the solver uses besides A, by their roles."""
        roles = [*G_NEEDS.get(self.g or "", ()), *["nearby"] * self.nearby]
        names = {role: self.surrogate_form if role == "surrogate" else role for role in roles}
        return names | ({} if self.weight == IDENTITY else {"riesz": self.weight})

    def needs(self) -> tuple[str, ...]:
        """Return the names of those that it cannot do without."""
        return tuple(name for role, name in self.forms().items() if (role, name) != ("riesz", "riesz"))

    def has_exact_t(self) -> bool:
        """Say whether T is the inverse of its form, as far as the options show."""
        options = under("riesz_", self.petsc_options())
        is_direct = options.get("pc_type") in ("cholesky", "lu") or EXACT_INVERSE.items() <= options.items()
        is_iterated = (
            options.get("ksp_type") not in _LINEAR_METHODS and number(options.get("ksp_rtol", 1)) <= _TIGHT
        )
        return self.weight == IDENTITY or is_direct or is_iterated

    def parts(self) -> dict[str, str]:
        """Return the roles of the matrices that T, G and P invert, by the prefixes of their options."""
        of_g = {
            "surrogate": {"": "surrogate"},
            "factored": {"factor_": "nearby" if self.nearby else "matrix"},
            "projected": {"factor_": "unstabilised"},
        }
        has_t = self.is_normal and self.weight != IDENTITY
        return ({"riesz_": "riesz"} if has_t else {}) | of_g.get(self.g or "", {})

    def firedrake_option(self) -> str | None:
        """Return the setting that only Firedrake's own solver of A can serve, as far as its text shows."""
        option = needing_forms(self.options) if self.method == "ksp" else None
        return option or ("firedrake = true" if self.firedrake else None)

    def for_any_shape(self) -> Self | None:
        """Return the solver as it runs on a matrix that is not square, or None if it cannot."""
        if self.python or self.equations or self.g in _G_OF_ANY_SHAPE:
            return self
        is_petscs = self.options.get("ksp_type") in ("lsqr", "cgls") or self.options.get("pc_type") == "qr"
        if is_petscs and self.method == "ksp" and not (self.nearby or self.firedrake_option()):
            return self.model_copy(update={"equations": "normal"})
        return None

    def needs_entries(self) -> bool:
        """Say whether it reads the entries of A, where other solvers only multiply by it."""
        if self.python or self.nearby:
            return False
        if self.is_normal:
            return self.g not in ("surrogate", "identity")
        kind = self.options.get("pc_python_type") or self.options.get("pc_type", "none")
        is_the_users = "pc_python_type" in self.options and not kind.startswith(OUR_PACKAGES)
        return self.equations == "mixed" or not (kind == "none" or is_the_users)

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
        if not self.is_normal or riesz in (None, self.riesz) or (self.inf_sup and riesz != "identity"):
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
        spec = self.on_ranks(ranks)
        if provided is None or "riesz" in provided or self.weight != "riesz" or self.g == "nested":
            return spec
        return (
            spec.model_copy(update={"riesz_form": IDENTITY}) if self.equations else spec.with_riesz(IDENTITY)
        )

    @once_for_each
    def operator_id(self) -> str | None:
        """Hash what decides T and G, which is all that κ_T depends on. Only a normal equation has them."""
        options = {name: value for name, value in self.petsc_options().items() if not name.startswith("ksp_")}
        more = self.model_dump(
            include={"nearby", "content", "riesz_form", "surrogate_form"}, exclude_defaults=True
        )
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
        inner = {"ksp_ksp_type": "gmres"} if options.get("pc_type") == "ksp" else {}
        for name, value in (inner | options).items():
            if not name.endswith("_ksp_type") or "esteig" in name or value in _LINEAR_METHODS:
                continue
            rtol = number(options.get(name.removesuffix("type") + "rtol", 1))
            if name == "riesz_ksp_type" and rtol > _TIGHT_T:
                return "its T is an inner iteration with a tolerance above 1e-6"
            if name != "riesz_ksp_type" and rtol > _TIGHT:
                named = f"{name} = {value}" if name in options else "pc_type = ksp"
                return f"{named} makes it vary from one application to the next"
        return None

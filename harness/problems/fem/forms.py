"""The weak forms of a problem. Users' Python problems return one of these two classes."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

import firedrake as fd
import numpy as np
import ufl
from firedrake import (
    CellDiameter,
    Constant,
    TestFunction,
    TrialFunction,
    as_vector,
    div,
    dot,
    dx,
    grad,
    inner,
    max_value,
    min_value,
    sqrt,
)

# UFL and Firedrake ship no types.
Form: TypeAlias = Any
Expression: TypeAlias = Any
FunctionSpace: TypeAlias = Any
DirichletBC: TypeAlias = Any

# The forms of a `Problem` that give matrices besides A.
COMPANIONS = ("riesz", "surrogate", "unstabilised", "streamline", "nearby")
_LEAST_SPEED = 1e-12


def is_bilinear(form: object) -> bool:
    return isinstance(form, ufl.Form) and len(form.arguments()) == 2


@dataclass(frozen=True)
class Problem:
    """Any linear problem: find u, with the given boundary values, such that a(u, v) = L(v).

    With more test functions v than trial functions u, it is solved by least squares in the norm of T.

    Parameters
    ----------
    a, L
        The bilinear and linear forms. A spectrum needs no `L`.
    bcs
        Dirichlet conditions on the trial space. Their unknowns are removed and their values lifted.
    riesz
        The SPD form on the test space that T inverts. By default (∇u, ∇v), with the curl or the divergence
        in H(curl) or H(div), plus (u, v) unless every field is in H¹ and fixed somewhere.
    surrogate
        A sparse SPD form on the trial space that is close to AᵀTA. For `inf-sup`, it is that space's norm.
    unstabilised, streamline
        `a` without its stabilisation, and that term itself, for `cgnr-projected` and `cgnr-nested`.
    Jp, appctx, nullspace, transpose_nullspace, near_nullspace, form_compiler_parameters
        As for Firedrake's `solve`.
    state
        The function at which `a` and `L` are a Newton system. The correction is then zero on the boundary.
    nearby
        A form close to `a` that is easier to precondition, for the solvers with `nearby = true`.
    exact
        The PDE's solution, as a UFL expression, or one for each field of a mixed space.
    current
        The function that a preconditioner finds as `appctx["state"]`, if there is no `state`.
    test_bcs
        Dirichlet conditions on the test space. If that is the trial space, the default is `bcs`.
    forms
        Further forms, which a solver names as its `riesz_form` or `surrogate_form`.

    Examples
    --------
    >>> import firedrake as fd, normalbench
    >>> V = fd.FunctionSpace(fd.UnitSquareMesh(24, 24), "Lagrange", 1)
    >>> u, v = fd.TrialFunction(V), fd.TestFunction(V)
    >>> a = (0.1 * fd.inner(fd.grad(u), fd.grad(v)) + u.dx(0) * v) * fd.dx
    >>> bcs = [fd.DirichletBC(V, 0, "on_boundary")]
    >>> frame = normalbench.race(normalbench.Problem(a, v * fd.dx, bcs), ["cgnr-factored", "lu"], repeat=1)
    """

    a: Form
    L: Form | None = None
    bcs: Sequence[DirichletBC] = ()
    riesz: Form | None = None
    surrogate: Form | None = None
    unstabilised: Form | None = None
    streamline: Form | None = None
    Jp: Form | None = None
    appctx: dict[str, Any] | None = None
    nullspace: Any = None
    transpose_nullspace: Any = None
    near_nullspace: Any = None
    form_compiler_parameters: dict[str, Any] | None = None
    state: Any = None
    nearby: Form | None = None
    exact: Expression | None = None
    current: Any = None
    _: KW_ONLY
    test_bcs: Sequence[DirichletBC] | None = None
    forms: Mapping[str, Form] | None = None

    def spaces(self) -> tuple[FunctionSpace, FunctionSpace]:
        """Return the test space and the trial space."""
        test, trial = self.a.arguments()
        return test.function_space(), trial.function_space()

    def named_forms(self) -> dict[str, Form]:
        """Return the bilinear forms besides `a`, with those of the `appctx`."""
        given = {name: form for name, form in (self.appctx or {}).items() if is_bilinear(form)}
        given |= {name: form for name in COMPANIONS if (form := getattr(self, name)) is not None}
        return {name: form for name, form in given.items() if name not in ("matrix", "rhs")} | dict(
            self.forms or {}
        )


def _as_expression(value: Expression) -> Expression:
    """Wrap plain numbers, so that UFL keeps a term whose coefficient is zero and kernels are shared."""
    if isinstance(value, list | tuple):
        return as_vector([_as_expression(component) for component in value])
    return Constant(value) if isinstance(value, int | float) else value


@dataclass(frozen=True)
class AdvectionDiffusion:
    """−νΔu + β·∇u = f with ∇·β = 0, stabilised by SUPG, with every form that the solvers can use.

    Parameters
    ----------
    space
        A scalar Lagrange space, of any degree and dimension.
    nu, wind, source
        ν, β and f, as numbers or UFL expressions.
    bcs
        Dirichlet conditions. The rest of the boundary has zero normal derivative.
    quadrature_degree
        Replaces UFL's estimate, which is very high for a variable wind.
    exact
        The PDE's solution, as a UFL expression.

    Examples
    --------
    >>> import firedrake as fd, normalbench
    >>> V = fd.FunctionSpace(fd.UnitSquareMesh(24, 24), "Lagrange", 1)
    >>> problem = normalbench.AdvectionDiffusion(V, 0.1, (1, 0), 1, [fd.DirichletBC(V, 0, "on_boundary")])
    >>> frame = normalbench.race(problem, ["cgnr-gamg", "fgmres-air"], repeat=1)
    """

    space: FunctionSpace
    nu: Expression
    wind: Expression
    source: Expression
    bcs: Sequence[DirichletBC]
    quadrature_degree: int | None = None
    exact: Expression | None = None

    def _supg(self, beta: Expression, degree: int) -> Expression:
        h = CellDiameter(self.space.mesh())
        delta = h / (2 * degree * max_value(sqrt(dot(beta, beta)), _LEAST_SPEED))
        # The residual's −νΔu would spoil coercivity where diffusion dominates, unless δ ≲ h²/ν.
        return delta if degree == 1 else min_value(delta, h**2 / (3 * degree**4 * self.nu))

    def forms(self, delta: float | None = None, streamline: bool = True) -> Problem:
        """Return the weak forms.

        Parameters
        ----------
        delta
            The weight δ of the streamline term N. The default is SUPG's, which depends on the cell.
        streamline
            Whether the surrogate includes N.

        Returns
        -------
        Problem
            `a`, `L`, and every companion form that a solver can ask for.
        """
        u, v = TrialFunction(self.space), TestFunction(self.space)
        nu, beta, f = map(_as_expression, (self.nu, self.wind, self.source))
        degree = int(
            np.max(self.space.ufl_element().degree())
        )  # An extruded element has one for each factor.
        d = self._supg(beta, degree) if delta is None else Constant(delta)
        dV = dx(domain=self.space.mesh(), degree=self.quadrature_degree)

        K = nu * inner(grad(u), grad(v)) * dV
        C = dot(beta, grad(u)) * v * dV
        N = d * dot(beta, grad(u)) * dot(beta, grad(v)) * dV

        def stabilised(d: Expression) -> Form:
            a = K + C + d * dot(beta, grad(u)) * dot(beta, grad(v)) * dV
            return a - d * div(nu * grad(u)) * dot(beta, grad(v)) * dV if degree > 1 else a

        surrogate = K + dot(beta, beta) / nu * u * v * dV
        return Problem(
            a=stabilised(d),
            L=f * (v + d * dot(beta, grad(v))) * dV,
            bcs=self.bcs,
            riesz=K if self.bcs else K + nu * u * v * dV,
            surrogate=surrogate + N if streamline else surrogate,
            unstabilised=K + C,
            streamline=N,
            nearby=stabilised(self._supg(beta, degree)),
            exact=self.exact,
        )

    def peclet(self) -> float:
        """Return the largest ‖β‖h/(2ν) at the cells' centres, with h the diameter."""
        mesh, beta = self.space.mesh(), _as_expression(self.wind)
        numbers = sqrt(dot(beta, beta)) * CellDiameter(mesh) / (2 * self.nu)
        with fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(numbers).dat.vec_ro as values:
            return values.max()[1]

    def wind_divergence(self, u: Expression) -> Expression:
        """Return ∇·(βu), which is large in the layers."""
        return div(_as_expression(self.wind) * u)

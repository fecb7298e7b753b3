"""Our solvers as a PETSc Python KSP and PC, for a user's own Firedrake `solve`."""

from typing import Any

import numpy as np
from firedrake import DirichletBC, assemble, dmhooks
from petsc4py import PETSc

from harness.errors import InputError
from harness.fem.boundary_conditions import default_riesz, free_unknowns
from harness.fem.coarsening import SpaceCoarsening
from harness.solvers.factory import build_solver
from harness.solvers.inverses import geometric_levels, inverse
from harness.solvers.krylov import KrylovSolver
from harness.solvers.normal_equation import Operators
from harness.studies.solver_specs import SolverSpec


def _free(context: Any) -> np.ndarray:
    bcs = [bc for bc in context.bcs_J if isinstance(bc, DirichletBC)]
    return free_unknowns(context.J.arguments()[0].function_space(), bcs)


def _coarsening(context: Any) -> SpaceCoarsening | None:
    return SpaceCoarsening.of(context.J.arguments()[0].function_space(), _free(context), kept=True)


def _with_entries(A: PETSc.Mat, form: Any, context: Any) -> PETSc.Mat:
    """The cycles need entries, whatever `mat_type` says."""
    if A.getType().endswith(("seqaij", "mpiaij")):
        return A
    return assemble(form, bcs=context.bcs_J, mat_type="aij", form_compiler_parameters=context.fcp).petscmat


class CyclePC:
    """Our multigrid cycle as a PETSc Python PC, with the geometric levels of a Firedrake space.

    PETSc makes it, so it has no parameters. Options with the prefix `cycle_` describe the cycle, and
    `normalbench.solver_parameters("fgmres-mg")` gives them.

    Examples
    --------
    >>> import firedrake as fd, normalbench
    >>> V = fd.FunctionSpace(fd.UnitSquareMesh(24, 24), "Lagrange", 1)
    >>> u, v = fd.TrialFunction(V), fd.TestFunction(V)
    >>> a = (0.1 * fd.inner(fd.grad(u), fd.grad(v)) + u.dx(0) * v) * fd.dx
    >>> bcs = [fd.DirichletBC(V, 0, "on_boundary")]
    >>> parameters = normalbench.solver_parameters("fgmres-mg")
    >>> parameters["pc_python_type"]
    'normalbench.CyclePC'
    >>> _ = fd.solve(a == v * fd.dx, fd.Function(V), bcs, solver_parameters=parameters)
    """

    def setUp(self, pc: PETSc.PC) -> None:
        prefix, dm = f"{pc.getOptionsPrefix() or ''}cycle_", pc.getDM()
        context = dmhooks.get_appctx(dm) if dm else None
        A, hierarchy = pc.getOperators()[1], None
        if context:
            A = _with_entries(A, context.J if context.Jp is None else context.Jp, context)
            hierarchy = Operators(A, coarsening=_coarsening(context)).hierarchy()
        self.ksp = inverse(A, prefix, levels=geometric_levels(A, prefix, hierarchy))

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.ksp.pc.apply(x, y)

    def applyTranspose(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.ksp.pc.applyTranspose(x, y)

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        self.ksp.pc.view(viewer)


class NormalKSP:
    """CGNR, LSQR or MINRES as a PETSc Python KSP. It stops at ‖b − Ax‖₂ < max(`ksp_atol`, `ksp_rtol` ‖b‖₂).

    PETSc makes it, so it has no parameters. Options with the prefix `normal_` describe the method, and
    `normalbench.solver_parameters` gives them. The forms `riesz`, `surrogate`, `unstabilised`, `streamline`
    and `nearby` come from the `appctx` of `solve`, and `riesz` defaults to (∇u, ∇v).

    Examples
    --------
    >>> import firedrake as fd, normalbench
    >>> V = fd.FunctionSpace(fd.UnitSquareMesh(24, 24), "Lagrange", 1)
    >>> u, v = fd.TrialFunction(V), fd.TestFunction(V)
    >>> a = (0.1 * fd.inner(fd.grad(u), fd.grad(v)) + u.dx(0) * v) * fd.dx
    >>> bcs = [fd.DirichletBC(V, 0, "on_boundary")]
    >>> parameters = normalbench.solver_parameters("cgnr-factored") | {"ksp_rtol": 1e-8}
    >>> parameters["ksp_python_type"]
    'normalbench.NormalKSP'
    >>> _ = fd.solve(a == v * fd.dx, fd.Function(V), bcs, solver_parameters=parameters)
    """

    def __init__(self) -> None:
        self._solver: KrylovSolver | None = None
        self._built_for: tuple[int, int] | None = None

    def _build(self, ksp: PETSc.KSP) -> KrylovSolver:
        prefix = f"{ksp.getOptionsPrefix() or ''}normal_"
        options = PETSc.Options(prefix)
        defaults = {"method": "cgnr", "riesz": "direct", "g": "factored", "refine": "0", "nearby": "false"}
        spec = SolverSpec.model_validate(
            {name: options.getString(name, value) for name, value in defaults.items()}
        )
        context = dmhooks.get_appctx(ksp.getDM())
        if context is None:
            raise InputError(
                "NormalKSP gets its forms from Firedrake, so it must be the KSP of a Firedrake solve"
            )
        bcs, free = context.bcs_J, _free(context)
        forms: dict[str, Any] = {"riesz": default_riesz(context.J, free), **context.appctx}
        if missing := set(spec.matrices()) - set(forms):
            raise InputError(f"this solver needs the form {min(missing)!r} in the appctx of solve")
        # Firedrake puts identity rows in A for Dirichlet unknowns. They must stay out of the terms that
        # are added to the Riesz matrix.
        matrices = {
            name: assemble(forms[name], bcs=bcs, mat_type="aij", weight=float(name != "streamline")).petscmat
            for name in spec.matrices()
        }
        A, coarsening = _with_entries(ksp.getOperators()[0], context.J, context), _coarsening(context)
        return build_solver(spec, Operators(A, **matrices, coarsening=coarsening), prefix)

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        A = ksp.getOperators()[0]
        # A matrix-free operator changes with its coefficients, and its state does not show it.
        if self._solver is None or self._built_for != (A.id, A.stateGet()) or A.getType() == "python":
            self.destroy(ksp)
            self._solver, self._built_for = self._build(ksp), (A.id, A.stateGet())
        ksp.setIterationNumber(self._solver.solve(b, x, rtol=ksp.rtol, atol=ksp.atol, max_it=ksp.max_it))
        monitor = self._solver.monitor
        for iteration, norm in enumerate(monitor.norms):
            ksp.monitor(iteration, norm)
        ksp.setResidualNorm(monitor.norms[-1])
        ksp.setConvergedReason(monitor.reason)

    def destroy(self, _: PETSc.KSP) -> None:
        if self._solver:
            self._solver.destroy()
        self._solver = None

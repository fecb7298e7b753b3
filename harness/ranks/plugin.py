"""The normal-equation solvers as a PETSc Python KSP, for a user's own Firedrake `solve`."""

from typing import Any

from firedrake import DirichletBC, assemble, dmhooks
from petsc4py import PETSc

from harness.errors import InputError
from harness.ranks.krylov.base import Solver, residual
from harness.ranks.krylov.build import build_solver
from harness.ranks.krylov.stopping import StoppingTest
from harness.ranks.normal.operators import Operators
from harness.ranks.problems.conditions import default_riesz, free_unknowns
from harness.studies.solver_specs import SolverSpec


class NormalKSP:
    """Solves with CGNR or LSQR until ‖b − Ax‖₂ < max(`ksp_atol`, `ksp_rtol` ‖b‖₂).

    `normalbench.solver_parameters` gives the options. The forms `riesz`, `surrogate`, `unstabilised`
    and `streamline` come from the `appctx` of `solve`, and `riesz` defaults to (∇u, ∇v).
    """

    def __init__(self) -> None:
        self._solver: Solver | None = None
        self._built_for: tuple[int, int] | None = None

    def _build(self, ksp: PETSc.KSP) -> Solver:
        prefix = f"{ksp.getOptionsPrefix() or ''}normal_"
        options = PETSc.Options(prefix)
        defaults = {"method": "cgnr", "riesz": "direct", "g": "factored", "refine": "0"}
        spec = SolverSpec.model_validate(
            {name: options.getString(name, value) for name, value in defaults.items()}
        )
        context = dmhooks.get_appctx(ksp.getDM())
        if context is None:
            raise InputError(
                "NormalKSP gets its forms from Firedrake, so it must be the KSP of a Firedrake solve"
            )
        bcs = context.bcs_J
        free = free_unknowns(
            context.J.arguments()[0].function_space(), [bc for bc in bcs if isinstance(bc, DirichletBC)]
        )
        forms: dict[str, Any] = {"riesz": default_riesz(context.J, free), **context.appctx}
        if missing := set(spec.matrices()) - set(forms):
            raise InputError(f"this solver needs the form {min(missing)!r} in the appctx of solve")
        # Firedrake puts identity rows in A for Dirichlet unknowns. They must stay out of the terms that
        # are added to the Riesz matrix.
        matrices = {
            name: assemble(forms[name], bcs=bcs, mat_type="aij", weight=float(name != "streamline")).petscmat
            for name in spec.matrices()
        }
        A = ksp.getOperators()[0]
        if not A.getType().endswith(("seqaij", "mpiaij")):  # The cycles need entries, whatever mat_type says.
            A = assemble(context.J, bcs=bcs, mat_type="aij", form_compiler_parameters=context.fcp).petscmat
        return build_solver(spec, Operators(A, **matrices), prefix)

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        A = ksp.getOperators()[0]
        # A matrix-free operator changes with its coefficients, and its state does not show it.
        if self._solver is None or self._built_for != (A.id, A.stateGet()) or A.getType() == "python":
            self.destroy(ksp)
            self._solver, self._built_for = self._build(ksp), (A.id, A.stateGet())
        stop = StoppingTest(max(ksp.atol, ksp.rtol * b.norm()), ksp.max_it)
        correction = x.duplicate()
        self._solver.solve(residual(A, b, x, b.duplicate()), correction, stop)
        x.axpy(1, correction)
        for iteration, norm in enumerate(stop.norms):
            ksp.monitor(iteration, norm)
        ksp.setIterationNumber(stop.iterations)
        ksp.setResidualNorm(stop.norms[-1])
        ksp.setConvergedReason(stop.reason)

    def destroy(self, _: PETSc.KSP) -> None:
        if self._solver:
            self._solver.destroy()
        self._solver = None

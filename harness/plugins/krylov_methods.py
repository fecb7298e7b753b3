"""Python KSPs for the methods that PETSc lacks, and for a stopping test that some of its own lack."""

from abc import ABC, abstractmethod

from petsc4py import PETSc

from harness.base.errors import InputError
from harness.plugins import firedrake_context, regularised
from harness.solvers.factory import built_in_solver
from harness.solvers.krylov import KrylovSolver
from harness.solvers.ksp import PetscKSP
from harness.solvers.normal_equation import Operators
from harness.studies.configuration import Configuration
from harness.studies.solver_specs import SolverSpec


class _RunsASolver(ABC):
    """Runs the solver that `_build` makes, and makes it again when the matrix has changed."""

    def __init__(self) -> None:
        self._solver: KrylovSolver | None = None
        self._built_for: tuple[int, int] | None = None

    @abstractmethod
    def _build(self, ksp: PETSc.KSP) -> KrylovSolver:
        """Return the solver, set up."""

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


class NormalKSP(_RunsASolver):
    """CGNR, LSQR or MINRES as a PETSc Python KSP. It stops at ‖b − Ax‖₂ < max(`ksp_atol`, `ksp_rtol` ‖b‖₂).

    PETSc makes it, so it has no parameters. Options with the prefix `normal_` describe the method, and
    `normalbench.solver_parameters` gives them. The forms `riesz`, `surrogate`, `unstabilised`, `streamline`
    and `nearby` come from the `appctx` of `solve`, and `riesz` defaults to (∇u, ∇v). Without Firedrake,
    they are matrices that are attached to A, as by `A.compose("riesz", K)`, and T = I if there is none.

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

    def _build(self, ksp: PETSc.KSP) -> KrylovSolver:
        prefix = f"{ksp.getOptionsPrefix() or ''}normal_"
        options = PETSc.Options(prefix)
        defaults = {"method": "cgnr", "riesz": "direct", "g": "factored", "refine": "0", "nearby": "false"}
        spec = SolverSpec.model_validate(
            {name: options.getString(name, value) for name, value in defaults.items()}
        )
        A = given = ksp.getOperators()[0]
        coarsening = None
        if context := firedrake_context(ksp.getPC()):
            A = context.with_entries(given)
            matrices = context.matrices(spec.matrices())
            coarsening = context.coarsening()
        else:
            matrices = {name: matrix for name in spec.matrices() if (matrix := A.query(name))}
            if missing := set(spec.needs()) - set(matrices):
                raise InputError(
                    f"this solver needs a matrix M that is attached by A.compose({min(missing)!r}, M)"
                )
            spec = spec.fitted(set(matrices), ksp.comm.size)
        operators = Operators(A, **matrices, coarsening=coarsening, regular=regularised(A, given, prefix))
        configuration = Configuration(method=spec.method, g=spec.g, refine=spec.refine, regularised=True)
        solver = built_in_solver(configuration, operators, prefix)
        solver.setup(A)
        return solver


class _WithTheOuterPC(PetscKSP):
    def __init__(self, outer: PETSc.KSP, prefix: str) -> None:
        configuration = Configuration(refine=PETSc.Options(prefix).getInt("refine", 0))
        super().__init__(configuration, Operators(outer.getOperators()[0]), prefix)
        self._pc = outer.getPC()

    def _set_up(self) -> None:
        self.ksp.create(self._pc.comm)
        self.ksp.setOptionsPrefix(self.prefix)
        self.ksp.setOperators(*self._pc.getOperators())
        self.ksp.setFromOptions()
        self.ksp.setPC(self._pc)
        self._finish(PETSc.KSP.setUp)


class TrueResidualKSP(_RunsASolver):
    """Any of PETSc's Krylov methods, stopped at ‖b − Ax‖₂ < max(`ksp_atol`, `ksp_rtol` ‖b‖₂).

    PETSc makes it, so it has no parameters. Options with the prefix `residual_` describe the method, and
    `residual_refine` is the most corrections by iterative refinement. The `pc_*` options stay as they are.
    Where the method knows only another norm, the residual is computed at each iteration. The class also
    completes the solution of right-preconditioned BiCGStab(ℓ), which PETSc 3.26 returns as Px.

    Examples
    --------
    >>> from petsc4py import PETSc
    >>> A, ksp = PETSc.Mat().createAIJ(2, csr=([0, 2, 3], [0, 1, 1], [2.0, 1.0, 4.0])), PETSc.KSP().create()
    >>> ksp.setOptionsPrefix("example_")
    >>> PETSc.Options().insertString(
    ...     "-example_ksp_type python -example_ksp_python_type normalbench.TrueResidualKSP "
    ...     "-example_residual_ksp_type tfqmr -example_pc_type jacobi"
    ... )
    >>> ksp.setOperators(A)
    >>> ksp.setFromOptions()
    >>> ksp.solve(A.getRowSum(), x := A.createVecRight())
    >>> x.array.round(6).tolist()
    [1.0, 1.0]
    """

    def _build(self, ksp: PETSc.KSP) -> KrylovSolver:
        solver = _WithTheOuterPC(ksp, f"{ksp.getOptionsPrefix() or ''}residual_")
        solver.setup(solver.operators.matrix)
        return solver

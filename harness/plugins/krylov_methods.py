"""Python KSPs for the methods that PETSc lacks, and for a stopping test that some of its own lack."""

from abc import ABC, abstractmethod

from petsc4py import PETSc

from harness.base.errors import InputError
from harness.parallel.sparse import has_entries, is_square
from harness.plugins import firedrake_context, regularised
from harness.solvers.factory import built_in_solver
from harness.solvers.for_firedrake import firedrake_parts, forms_to_assemble, parts_needing_forms
from harness.solvers.krylov import KrylovSolver
from harness.solvers.ksp import PetscKSP
from harness.solvers.normal_equation import Operators
from harness.studies.configuration import Configuration
from harness.studies.solver_specs import METHOD_KEYS, SolverSpec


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
        ksp.setResidualNorm(monitor.norms[-1] if monitor.norms else 0.0)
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
    `normal_riesz_form` and `normal_surrogate_form` give other names. A tall A is solved by least squares, and
    b − Ax and b are then multiplied by DAᵀT in the test, where D divides by the lengths of the columns.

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
        keys = {key: options.getString(key) for key in METHOD_KEYS if key in options}
        usual = {} if "equations" in keys else {"method": "cgnr", "riesz": "direct", "g": "factored"}
        own = {name: value or "" for name, value in options.getAll().items() if name not in keys}
        method = {"options": {"ksp_type": own["ksp_type"]}} if "ksp_type" in own else {}
        spec = SolverSpec.model_validate(usual | keys | method).with_options(own)
        A = given = ksp.getOperators()[0]
        coarsening, parts = None, {}
        if context := firedrake_context(ksp.getPC()):
            A, roles = context.with_entries(given), firedrake_parts(spec)
            matrices = context.matrices(forms_to_assemble(spec, roles.values()))
            parts = {
                own: context.part(spec.forms().get(role, role), prefix, own) for own, role in roles.items()
            }
            coarsening = context.coarsening()
        else:
            matrices = {role: matrix for role, name in spec.forms().items() if (matrix := A.query(name))}
            if missing := [name for name in spec.needs() if not A.query(name)]:
                raise InputError(
                    f"this solver needs a matrix M that is attached by A.compose({missing[0]!r}, M)"
                )
            for own_prefix, option in parts_needing_forms(spec).items():
                if "fieldsplit" not in option:  # It may find its fields in the block size.
                    raise InputError(f"{own_prefix}{option} needs a form, and so Firedrake's solve")
        has_t = "riesz" in matrices or "riesz_" in parts
        if has_t and not is_square(A) and spec.method in ("cgnr", "lsqr") and not spec.has_exact_t():
            raise InputError(
                "A is tall, so an inexact T would change the solution. Set normal_riesz_ksp_type cg and "
                "normal_riesz_ksp_rtol 1e-12."
            )
        regular = regularised(A, given, prefix) if is_square(A) and has_entries(A) else None
        operators = Operators(A, **matrices, coarsening=coarsening, regular=regular, by_firedrake=parts)
        configuration = Configuration(
            method=spec.method, g=spec.g, equations=spec.equations, refine=spec.refine, regularised=True
        )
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

"""The exact T of `--riesz direct`, as a Python PC."""

from petsc4py import PETSc

from harness.plugins import firedrake_context
from harness.solvers.poisson.cholesky import Cholesky
from harness.solvers.poisson.exact import ExactInverse, fastest_inverse
from harness.solvers.poisson.nodes import NODES


class FastPoissonPC:
    """The exact inverse of a symmetric positive definite matrix, by fast transforms where the mesh is a box.

    PETSc makes it, so it has no parameters, and it has no options. Sine and cosine transforms need linear
    elements on a uniform rectangle or box, with a Dirichlet or a Neumann condition on each whole wall. The
    set-up tests them by the residual of one solve. Any other matrix gets the Cholesky factorisation that is
    fastest for many solves. `-ksp_view` says which was chosen.

    Examples
    --------
    >>> import firedrake as fd
    >>> V = fd.FunctionSpace(fd.RectangleMesh(24, 10, 2, 1), "Lagrange", 1)
    >>> u, v = fd.TrialFunction(V), fd.TestFunction(V)
    >>> a, bcs = fd.inner(fd.grad(u), fd.grad(v)) * fd.dx, [fd.DirichletBC(V, 0, 1)]
    >>> parameters = {"ksp_type": "preonly", "pc_type": "python"}
    >>> parameters["pc_python_type"] = "normalbench.FastPoissonPC"
    >>> problem = fd.LinearVariationalProblem(a, v * fd.dx, fd.Function(V), bcs)
    >>> solver = fd.LinearVariationalSolver(problem, solver_parameters=parameters)
    >>> _ = solver.solve()
    >>> solver.snes.ksp.pc.getPythonContext().method
    'sine and cosine transforms'
    """

    method = ""
    _inverse: ExactInverse

    def setUp(self, pc: PETSc.PC) -> None:
        K = pc.getOperators()[1]
        nodes = K.getAttr(NODES)
        if not nodes and (context := firedrake_context(pc)):
            K, nodes = context.with_entries(K, of_jp=True), context.nodes()
        self._inverse = fastest_inverse(K, nodes)
        self.method = self._inverse.method
        if isinstance(self._inverse, Cholesky):
            pc.setFailedReason(self._inverse.pc.getFailedReason())

    def apply(self, _: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._inverse.apply(b, x)

    applyTranspose = apply

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if self.method:
            viewer.printfASCII(f"solved by {self.method}\n")
            self._inverse.view(viewer)

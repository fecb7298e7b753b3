"""Python PCs for what the race does to a preconditioner and PETSc has no option for."""

from petsc4py import PETSc

from harness.plugins import firedrake_context, regularised
from harness.solvers.inverses import geometric_levels, inverse, set_up
from harness.solvers.ksp import scale_by_cells
from harness.solvers.multigrid import Hierarchy


def _prefix(pc: PETSc.PC, own: str) -> str:
    return (pc.getOptionsPrefix() or "") + own


class _HoldsASolver:
    """Applies the preconditioner of `ksp`, which `setUp` makes."""

    ksp: PETSc.KSP

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.ksp.pc.apply(x, y)

    def applyTranspose(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.ksp.pc.applyTranspose(x, y)

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if hasattr(self, "ksp"):
            self.ksp.pc.view(viewer)


class CyclePC(_HoldsASolver):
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
        prefix, context = _prefix(pc, "cycle_"), firedrake_context(pc)
        A, given = pc.getOperators()
        P, coarsening = given, None
        if context:
            A = P = context.with_entries(given, of_jp=True)
            coarsening = context.coarsening()
        P = regularised(P, given, prefix) or P
        self.ksp = inverse(
            A, prefix, P, geometric_levels(P, prefix, Hierarchy(coarsening) if coarsening else None)
        )


class RegularisedPC(_HoldsASolver):
    """Any preconditioner of a singular matrix, built on a copy that has one diagonal entry raised.

    PETSc makes it, so it has no parameters. Options with the prefix `regularised_` describe the inner
    preconditioner, and `regularised_raised_row` is the entry's row. With −1 it is found by a factorisation,
    from the matrix's one null vector, which by default is the constants.

    Examples
    --------
    >>> import firedrake as fd, normalbench
    >>> V = fd.FunctionSpace(fd.UnitIntervalMesh(32), "Lagrange", 1)
    >>> u, v, (x,) = fd.TrialFunction(V), fd.TestFunction(V), fd.SpatialCoordinate(V.mesh())
    >>> parameters = normalbench.solver_parameters("lu", singular=True)
    >>> parameters["pc_python_type"]
    'normalbench.RegularisedPC'
    >>> a, L = u.dx(0) * v.dx(0) * fd.dx, (x - 0.5) * v * fd.dx
    >>> _ = fd.solve(a == L, fd.Function(V), solver_parameters=parameters)
    """

    def setUp(self, pc: PETSc.PC) -> None:
        prefix, (A, P) = _prefix(pc, "regularised_"), pc.getOperators()
        self.ksp = inverse(A, prefix, regularised(P, P, prefix) or P)


class CellScaledPC(_HoldsASolver):
    """Any preconditioner in a discontinuous space, built on D⁻¹A, where D has the cells' blocks of A.

    PETSc makes it, so it has no parameters. Options with the prefix `scaled_` describe the inner
    preconditioner, and `scaled_cell_size` is the number of unknowns in a cell.

    Examples
    --------
    >>> import firedrake as fd, normalbench
    >>> V = fd.FunctionSpace(fd.UnitIntervalMesh(32), "DG", 1)
    >>> u, v = fd.TrialFunction(V), fd.TestFunction(V)
    >>> parameters = normalbench.solver_parameters("fgmres-air-hypre", cell_size=2)
    >>> parameters["pc_python_type"]
    'normalbench.CellScaledPC'
    >>> a = u * v * fd.dx + fd.jump(u) * fd.jump(v) * fd.dS
    >>> _ = fd.solve(a == v * fd.dx, fd.Function(V), solver_parameters=parameters)
    """

    def setUp(self, pc: PETSc.PC) -> None:
        self.ksp = PETSc.KSP().create(pc.comm)
        self.ksp.setOptionsPrefix(_prefix(pc, "scaled_"))
        self.ksp.setOperators(*pc.getOperators())
        self.ksp.setType("preonly")
        self.ksp.setFromOptions()
        scale_by_cells(self.ksp, PETSc.Options(self.ksp.prefix).getInt("cell_size", 1))
        set_up(self.ksp)

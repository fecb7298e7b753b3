"""Python PCs for what the race does to a preconditioner and PETSc has no option for."""

from petsc4py import PETSc

from harness.base.errors import InputError
from harness.parallel.sparse import equilibration, has_whole_blocks, pattern_block_size
from harness.plugins import firedrake_context, regularised, reuses_preconditioner
from harness.problems.systems.null_space import attach_near_null_space, attached_vectors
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
    """Any preconditioner of a singular A, built on a copy with a diagonal entry raised for each null vector.

    PETSc makes it, so it has no parameters. Options with the prefix `regularised_` describe the inner
    preconditioner, and `regularised_raised_row` lists the entries' rows. With −1 they are found by a
    factorisation.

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


class OperatorPC:
    """Any preconditioner, built from the operator A, in a program that gives its KSP a second matrix or a Jp.

    PETSc makes it, so it has no parameters. Options with the prefix `operator_` describe the inner
    preconditioner.

    Examples
    --------
    >>> import firedrake as fd
    >>> V = fd.FunctionSpace(fd.UnitIntervalMesh(8), "Lagrange", 1)
    >>> u, v, w = fd.TrialFunction(V), fd.TestFunction(V), fd.Function(V)
    >>> parameters = {"ksp_type": "preonly", "pc_type": "python", "pc_python_type": "normalbench.OperatorPC"}
    >>> parameters["operator_pc_type"] = "lu"
    >>> _ = fd.solve(u * v * fd.dx == v * fd.dx, w, Jp=2 * u * v * fd.dx, solver_parameters=parameters)
    >>> round(float(w.dat.data_ro.mean()), 6)
    1.0
    """

    def __init__(self) -> None:
        self.inner = PETSc.PC()

    def setUp(self, pc: PETSc.PC) -> None:
        if not self.inner:
            self.inner.create(pc.comm)
            self.inner.setOptionsPrefix(_prefix(pc, "operator_"))
            if dm := pc.getDM():
                self.inner.setDM(dm)
            self.inner.setOperators(A := pc.getOperators()[0], A)
            self.inner.setFromOptions()
        self._up_to_date(pc)

    def _up_to_date(self, pc: PETSc.PC) -> PETSc.PC:
        """PETSc calls `setUp` only when the second matrix has changed, and A may change by itself."""
        if (A := pc.getOperators()[0]) != self.inner.getOperators()[0]:
            self.inner.setOperators(A, A)
        self.inner.setReusePreconditioner(reuses_preconditioner(pc))
        self.inner.setUp()
        return self.inner

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._up_to_date(pc).apply(x, y)

    def applyTranspose(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._up_to_date(pc).applyTranspose(x, y)

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if self.inner:
            self.inner.view(viewer)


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


class BlockPC(_HoldsASolver):
    """Any preconditioner, built on a copy of the matrix that has a block size.

    PETSc makes it, so it has no parameters. Options with the prefix `block_` describe the inner
    preconditioner. `block_size` is the number of unknowns of a node or a cell. By default, it is the matrix's
    own, or else the one that its sparsity pattern shows. With `block_baij`, the copy is in PETSc's BAIJ
    format, on which ILU works block by block.

    Examples
    --------
    >>> import normalbench, scipy.sparse
    >>> line = scipy.sparse.diags_array([-1.0, 4, -2], offsets=[-1, 0, 1], shape=(50, 50))
    >>> A = scipy.sparse.kron(line, [[1, 3], [-3, 1]], format="csr")
    >>> options = {"pc_type": "python", "pc_python_type": "normalbench.BlockPC", "block_pc_type": "pbjacobi"}
    >>> list(normalbench.race(A, {"blocks": options}, repeat=1).status)
    ['converged']
    """

    def setUp(self, pc: PETSc.PC) -> None:
        prefix, P = _prefix(pc, "block_"), pc.getOperators()[1]
        options, own = PETSc.Options(prefix), P.getBlockSize()
        size = options.getInt("size", 0) or (own if own > 1 else pattern_block_size(P))
        if size < 1 or not has_whole_blocks(P, size):
            raise InputError(f"the ranks' rows do not divide into blocks of {size}")
        if size != own:
            near = attached_vectors(P, P.getNearNullSpace())
            P = P.copy()
            P.setBlockSize(size)
            attach_near_null_space(P, near)
        self.ksp = inverse(P.convert("baij", PETSc.Mat()) if options.getBool("baij", False) else P, prefix)


class EquilibratedPC(_HoldsASolver):
    """Any preconditioner, built on RAC, whose rows and columns the diagonal R and C scale to equal sizes.

    PETSc makes it, so it has no parameters. Options with the prefix `equilibrated_` describe the inner
    preconditioner M, and CM⁻¹R is applied. So the Krylov method and its residual are still those of A. For a
    symmetric A, R = C.

    Examples
    --------
    >>> import normalbench
    >>> parameters = normalbench.solver_parameters("cg-boomeramg-scaled")
    >>> parameters["pc_python_type"], parameters["equilibrated_pc_type"]
    ('normalbench.EquilibratedPC', 'hypre')
    """

    def setUp(self, pc: PETSc.PC) -> None:
        P = pc.getOperators()[1]
        (self._left, self._right), scaled = equilibration(P), P.copy()
        scaled.diagonalScale(self._left, self._right)
        attach_near_null_space(
            scaled, [each / self._right for each in attached_vectors(P, P.getNearNullSpace())]
        )
        self.ksp = inverse(scaled, _prefix(pc, "equilibrated_"))
        self._work = P.createVecLeft()

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._work.pointwiseMult(self._left, x)
        super().apply(pc, self._work, y)
        y.pointwiseMult(self._right, y)

    def applyTranspose(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._work.pointwiseMult(self._right, x)
        super().applyTranspose(pc, self._work, y)
        y.pointwiseMult(self._left, y)

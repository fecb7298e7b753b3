"""The least-squares commutator: Elman, Howle, Shadid, Shuttleworth and Tuminaro, SIAM J. Sci. Comput. 27.

PETSc's PCLSC scales by the diagonal of F, where the method's authors take that of the velocity's mass matrix.
"""

from firedrake import FunctionSpace, PCBase, TestFunction, TrialFunction, assemble, dmhooks, dx, inner
from petsc4py import PETSc

from harness.solvers.inverses import inverse

# In an enclosed flow, L has the constants as null space. They do no harm, since Bᵀ removes them.
_REGULARISATION = 1e-10


class LSC(PCBase):
    """Inverts −BF⁻¹Bᵀ as −L⁻¹(BQ⁻¹FQ⁻¹Bᵀ)L⁻¹, with L = BQ⁻¹Bᵀ. Options with the prefix `lsc_` are for L.

    It is a Python PC for the Schur complement of a Firedrake problem, whose first field is the velocity.

    Examples
    --------
    >>> import normalbench
    >>> normalbench.solver_parameters("fgmres-lsc")["fieldsplit_1_pc_python_type"]
    'harness.solvers.schur.LSC'
    """

    def initialize(self, pc: PETSc.PC) -> None:
        self._F, _, Bt, B, _ = pc.getOperators()[0].getSchurComplementSubMatrices()
        velocity = dmhooks.get_function_space(dmhooks.get_parent(pc.getDM()))[0]
        V = FunctionSpace(velocity.mesh(), velocity.ufl_element())
        with assemble(inner(TrialFunction(V), TestFunction(V)) * dx, diagonal=True).dat.vec_ro as mass:
            scale = mass.copy()
        scale.reciprocal()
        self._right, self._left = Bt.copy(), B.copy()
        self._right.diagonalScale(L=scale)
        self._left.diagonalScale(R=scale)
        L = B.matMult(self._right)
        L.setDiagonal(_REGULARISATION * L.getDiagonal(), addv=True)
        self.ksp = inverse(L, f"{pc.getOptionsPrefix() or ''}lsc_")
        self._work = *self._F.createVecs(), L.createVecLeft()

    update = initialize

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        u, Fu, p = self._work
        self.ksp.solve(x, p)
        self._right.mult(p, u)
        self._F.mult(u, Fu)
        self._left.mult(Fu, p)
        self.ksp.solve(p, y)
        y.scale(-1)

    def applyTranspose(self, *_: object) -> None:
        raise NotImplementedError

"""Cholesky's factorisation, kept in the form in which many solves are fastest."""

from petsc4py import PETSc

from harness.parallel.options import OptionsManager
from harness.solvers.inverses import choose_factorisation, finish_setup

# In two dimensions the supernodes are so small that their zeros and their calls to BLAS cost more than they
# save. So CHOLMOD factorises by supernodes, and then stores the factor column by column. PETSc's own Cholesky
# solves hardly faster than that, and takes five times as long to factorise.
_BY_COLUMNS = {"final_asis": "0", "final_super": "0", "final_resymbol": "1"}


def named_by_package(pc: PETSc.PC) -> str:
    package = pc.getFactorSolverType()
    return f"a factorisation by {'PETSc' if package == 'petsc' else package.upper()}"


class Cholesky:
    """K⁻¹ by CHOLMOD on one rank, and by MUMPS on more."""

    def __init__(self, K: PETSc.Mat, by_columns: bool) -> None:
        options = {f"mat_cholmod_{name}": value for name, value in _BY_COLUMNS.items() if by_columns}
        self.pc = PETSc.PC().create(K.comm)
        self.pc.setOptionsPrefix("nbcholesky_")
        self.pc.setOperators(K)
        self.pc.setType("cholesky")
        choose_factorisation(self.pc)
        with OptionsManager(options, self.pc.prefix).inserted_options():
            finish_setup(self.pc)
        self.method = named_by_package(self.pc)

    def apply(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self.pc.apply(b, x)

    def view(self, viewer: PETSc.Viewer) -> None:
        self.pc.view(viewer)

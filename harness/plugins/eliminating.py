"""The Python KSP for a matrix whose identity or penalty rows would spoil the stopping test."""

from petsc4py import PETSc

from harness.base.petsc_names import APPLIED_ONCE
from harness.plugins import reuses_preconditioner
from harness.problems.systems.fixed_rows import FixedRows
from harness.studies.solver_parameters import FIXED_ROWS_KSP, PREFIXES
from harness.studies.solver_specs import G_NEEDS

_COMPANIONS = sorted({"riesz", "nearby"}.union(*G_NEEDS.values()))


class FixedRowsKSP:
    """Any solver, after the unknowns that identity or penalty rows fix have been eliminated.

    PETSc makes it, so it has no parameters. Options with the prefix `free_` describe the inner solver, which
    gets the tolerances of this one. It works on a copy of A in which those rows and their columns have only
    an ordinary diagonal entry, and their values are moved to b. So its stopping test sees the free unknowns
    alone.

    Examples
    --------
    >>> from petsc4py import PETSc
    >>> A = PETSc.Mat().createAIJ(3, csr=([0, 2, 5, 7], [0, 1, 0, 1, 2, 1, 2], [1e30, -1, -1, 2, -1, -1, 2]))
    >>> ksp = PETSc.KSP().create()
    >>> ksp.setOptionsPrefix("penalty_")
    >>> PETSc.Options().insertString(
    ...     "-penalty_ksp_type python -penalty_ksp_python_type normalbench.FixedRowsKSP "
    ...     "-penalty_pc_type none -penalty_free_ksp_type cg -penalty_free_pc_type jacobi"
    ... )
    >>> ksp.setOperators(A)
    >>> ksp.setFromOptions()
    >>> ksp.solve(A.getRowSum(), x := A.createVecRight())
    >>> x.array.round(6).tolist()
    [1.0, 1.0, 1.0]
    """

    def __init__(self) -> None:
        self.ksp = PETSc.KSP()
        self._built_for: list[tuple[int, int]] = []

    def _take_operators(self, outer: PETSc.KSP) -> None:
        A, P = outer.getOperators()
        self._fixed = FixedRows(A)
        own = self._fixed.decoupled(A)
        options = PETSc.Options(outer.getOptionsPrefix()).getAll()
        for name in (*_COMPANIONS, *(value for key, value in options.items() if key.endswith("_form"))):
            if matrix := A.query(name):
                own.compose(name, self._fixed.decoupled(matrix))
        operators = own, own if P == A else self._fixed.decoupled(P)
        if self.ksp:
            self.ksp.setOperators(*operators)
            return
        self.ksp.create(outer.comm)
        self.ksp.setOptionsPrefix((outer.getOptionsPrefix() or "") + PREFIXES[FIXED_ROWS_KSP])
        self.ksp.setOperators(*operators)
        self.ksp.setFromOptions()

    def solve(self, outer: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        if (states := [(each.id, each.stateGet()) for each in outer.getOperators()]) != self._built_for:
            self._take_operators(outer)
            self._built_for = states
        ksp, free = self.ksp, self._fixed.free_part(x)
        ksp.getPC().setReusePreconditioner(reuses_preconditioner(outer.getPC()))
        ksp.setTolerances(rtol=outer.rtol, atol=outer.atol, max_it=outer.max_it)
        ksp.setInitialGuessNonzero(outer.getInitialGuessNonzero() and ksp.getType() not in APPLIED_ONCE)
        ksp.solve(self._fixed.lifted(b), free)
        x.waxpy(1, self._fixed.free_part(free), self._fixed.values(b))
        outer.setIterationNumber(ksp.getIterationNumber())
        outer.setResidualNorm(ksp.getResidualNorm())
        outer.setConvergedReason(ksp.getConvergedReason())

    def destroy(self, _: PETSc.KSP) -> None:
        self.ksp.destroy()

"""What PETSc has built, in words for captions."""

from petsc4py import PETSc

from harness.solvers.poisson.cholesky import named_by_package
from harness.studies.solver_specs import FAST_POISSON_PC

_CYCLES = {"mg": "geometric multigrid", "gamg": "GAMG", "hypre": "hypre", "hmg": "hypre"}


def in_words(inverse: PETSc.KSP | PETSc.PC) -> str:
    if isinstance(inverse, PETSc.KSP):
        kind, words = inverse.getType(), in_words(inverse.getPC())
        return words if kind == "preonly" else f"{kind.upper()} with {words}"
    match kind := inverse.getType():
        case "python":
            context = inverse.getPythonContext()
            return context.method if inverse.getPythonType() == FAST_POISSON_PC else type(context).__name__
        case "cholesky" | "lu":
            return named_by_package(inverse)
        case "ksp":
            return in_words(inverse.getKSP())
        case "fieldsplit":
            return (
                f"a fieldsplit of {' and '.join(dict.fromkeys(map(in_words, inverse.getFieldSplitSubKSP())))}"
            )
        case "none":
            return "no preconditioner"
        case _:
            return f"one {_CYCLES[kind]} cycle" if kind in _CYCLES else f"pc_type {kind}"

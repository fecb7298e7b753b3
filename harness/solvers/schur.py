"""`-pc_python_type harness.solvers.schur.LSC`"""

from harness.ranks.krylov.schur import LSC

__all__ = ["LSC"]

"""`-pc_python_type harness.solvers.schur.LSC`"""

from harness.ranks.fem.schur import LSC

__all__ = ["LSC"]

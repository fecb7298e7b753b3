"""`-pc_python_type harness.solvers.smoother.ShiftedILU`"""

from harness.ranks.multigrid.smoother import ShiftedILU

__all__ = ["ShiftedILU"]

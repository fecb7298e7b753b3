"""What describes a problem that was assembled for other stacks. harness/problems/systems/assembled.py has its
matrices.
"""

from pydantic import BaseModel

MANIFEST = "assembled.json"
# It stands in for all else, and says why, if the problem could not be assembled.
FAILURE = "failure.txt"


class Assembled(BaseModel):
    """`needing_firedrake` says, by each solver's name, why the matrices are not enough for it."""

    matrices: list[str]
    block_size: int
    cell_size: int
    is_planar: bool
    inputs: dict[str, str]
    needing_firedrake: dict[str, str]

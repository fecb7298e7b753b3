"""How large a case is, before anything is built."""

import functools
import math
from pathlib import Path
from typing import NamedTuple

from harness import expressions
from harness.studies.cases import Case
from harness.studies.problem_specs import SIDES, BoxProblem, MatrixProblem, ProblemSpec

# Rough figures. That for two dimensions fits measured peaks, and the others are scaled from it.
_BYTES_PER_RANK = 250e6
_BYTES_PER_UNKNOWN = {1: 300, 2: 2900, 3: 9000}
_BYTES_PER_ENTRY = _READING_BYTES_PER_ENTRY = 100
_KRYLOV_VECTORS = 200


def dimension(spec: ProblemSpec) -> int:
    """Return the number of space dimensions, taken as 2 where only building the problem tells."""
    if isinstance(spec, BoxProblem):
        return len(spec.wind)
    return 1 if spec.kind == "differences" else getattr(spec, "dimension", 2)


def unknowns(case: Case) -> int | None:
    """Return the number of unknowns, exact on all but an unstructured mesh, or None for a Python problem."""
    spec = case.problem_spec
    if isinstance(spec, MatrixProblem):
        return spec.rows
    if spec.kind == "gallery":
        return round(expressions.evaluate(spec.unknowns, {"n": case.mesh}, math))
    if not isinstance(spec, BoxProblem):
        return case.mesh if spec.kind == "differences" else None
    assert case.mesh is not None
    fixed = [side in spec.dirichlet() for side in SIDES]
    return math.prod(
        spec.degree * case.mesh + 1 - sum(fixed[2 * i : 2 * i + 2]) for i in range(len(spec.wind))
    )


class RankMemory(NamedTuple):
    """The rough peak bytes of the first rank, and of each of the others."""

    first: float
    others: float


@functools.cache
def _is_read_whole(path: str) -> bool:
    """All the cases of a matrix ask, so the answer is kept."""
    from harness.formats import open_matrix  # SciPy is slow to import.

    return not open_matrix(Path(path)).SEEKABLE


def rank_memory(case: Case) -> RankMemory | None:
    """Return None for a problem whose size is not known until it is built."""
    size, spec = unknowns(case), case.problem_spec
    if size is None:
        return None
    space = dimension(spec)
    total = (
        _BYTES_PER_ENTRY * spec.entries + _BYTES_PER_UNKNOWN[1] * size
        if isinstance(spec, MatrixProblem)
        else _BYTES_PER_UNKNOWN[space] * size
    )
    options = case.solver_spec.petsc_options()
    top_level = [options.get(prefix + "pc_type") for prefix in ("", "riesz_", "factor_")]
    # Nested dissection fills n log n entries in two dimensions, and n^(4/3) in three.
    fill = 60 * size ** (4 / 3) if space == 3 else 35 * size * math.log2(size + 1)
    total += int(fill * (top_level.count("cholesky") + 2 * top_level.count("lu")))
    if case.kind == "spectra":
        total += 8 * _KRYLOV_VECTORS * size
    each = total / case.ranks + _BYTES_PER_RANK
    reading = (
        _READING_BYTES_PER_ENTRY * spec.entries
        if isinstance(spec, MatrixProblem) and _is_read_whole(spec.matrix)
        else 0
    )
    return RankMemory(max(each, reading + _BYTES_PER_RANK), each)

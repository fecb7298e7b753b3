"""How large a case is, before anything is built."""

import functools
import math
from pathlib import Path
from typing import NamedTuple

from harness.studies.cases import Case
from harness.studies.problem_specs import BoxProblem
from harness.studies.solver_specs import FAST_POISSON_PC

# Rough figures. That for two dimensions fits measured peaks, and the others are scaled from it.
_BYTES_PER_RANK = 250e6
_BYTES_PER_UNKNOWN = {1: 300, 2: 2900, 3: 9000}
_BYTES_PER_ENTRY = _READING_BYTES_PER_ENTRY = 100
_KRYLOV_VECTORS = 200


def unknowns(case: Case) -> int | None:
    return case.problem_spec.size(case.mesh)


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
    space = spec.space_dimension()
    file = spec.matrix_file()
    total = (
        _BYTES_PER_ENTRY * file.entries + _BYTES_PER_UNKNOWN[1] * size
        if file
        else _BYTES_PER_UNKNOWN[space] * size
    )
    options = case.solver_spec.petsc_options()
    top_level = [options.get(prefix + "pc_type") for prefix in ("", "riesz_", "factor_")]
    # Nested dissection fills n log n entries in two dimensions, and n^(4/3) in three.
    fill = 60 * size ** (4 / 3) if space == 3 else 35 * size * math.log2(size + 1)
    is_a_box = isinstance(spec, BoxProblem) and spec.degree == 1
    factors = top_level.count("cholesky") + 2 * top_level.count("lu")
    total += int(fill * (factors + (FAST_POISSON_PC in options.values() and not is_a_box)))
    if case.kind == "spectra":
        total += 8 * _KRYLOV_VECTORS * size
    each = total / case.ranks + _BYTES_PER_RANK
    reading = _READING_BYTES_PER_ENTRY * file.entries if file and _is_read_whole(file.path) else 0
    return RankMemory(max(each, reading + _BYTES_PER_RANK), each)

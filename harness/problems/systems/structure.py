"""Inspecting a system, once and off the clock, for what decides which solvers suit it."""

from statistics import median

import numpy as np
from petsc4py import PETSc

from harness.base.wording import counted
from harness.parallel.clock import timed
from harness.parallel.sparse import entries, has_whole_blocks, magnitudes, own_rows, pattern_block_size
from harness.parallel.vectors import filled, norm, of_unknowns, uniform
from harness.problems.systems.null_space import attached_vectors
from harness.problems.systems.products import has_transpose
from harness.problems.systems.reference import Reference
from harness.problems.systems.system import System
from harness.solvers.diagnostics import symmetry
from harness.store.records import MatrixFacts
from harness.studies.default_solvers import PETSC_PACKAGES

# Each row of A − Aᵀ is at most this share of that of A, if A is symmetric.
_SYMMETRIC = 1e-10
# From this ratio between the sizes of rows or of columns, equilibration may change a multigrid.
_UNEVEN = 1e4
_CG_STEPS = 30


def _shows_indefinite(A: PETSc.Mat, pc_type: str = "jacobi") -> bool:
    """Say whether a few steps of CG meet curvatures of both signs. If they do not, A may still be so."""
    ksp = PETSc.KSP().create(A.comm)
    ksp.setOperators(A)
    ksp.setType("cg")
    ksp.getPC().setType(pc_type)
    ksp.setTolerances(rtol=1e-10, atol=0, max_it=_CG_STEPS)
    ksp.solve(A * uniform(A), A.createVecRight())
    reason = ksp.getConvergedReason()
    ksp.destroy()
    return reason == PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT


def _spread(sizes: PETSc.Vec) -> float:
    """Return the largest entry over the smallest that is not zero."""
    most, sizes = sizes.max()[1], sizes.copy()
    sizes.array[sizes.array_r == 0] = most
    return most / sizes.min()[1] if most else 1.0


def _symmetry(A: PETSc.Mat, skew: PETSc.Mat, row_sizes: PETSc.Vec) -> dict[str, str]:
    """This and the next functions return traits, each with its words, which may be none."""
    diagonal = A.getDiagonal()
    least, most = diagonal.min()[1], diagonal.max()[1]
    found = {"positive-diagonal": ""} if least > 0 else {}
    if (magnitudes(skew).getRowSum() - _SYMMETRIC * row_sizes).max()[1] > 0:
        return found | {"": "is not symmetric"}
    if (least > 0 or most < 0) and not _shows_indefinite(A):
        sign = "positive" if least > 0 else "negative"
        return found | {"symmetric": "is symmetric", "definite": f"seems {sign} definite"}
    return found | {"symmetric": "is symmetric and indefinite" if row_sizes.min()[1] else "is symmetric"}


def _zero_block(A: PETSc.Mat, sizes: PETSc.Mat, empty_rows: PETSc.Vec) -> dict[str, str]:
    zeros = filled(A, A.getDiagonal().array_r == 0) - empty_rows
    if not (count := round(zeros.sum())):
        return {}
    if 2 * count <= A.getSize()[0] and not (sizes * zeros).dot(zeros):
        words = f"is a saddle point, with a zero block of {counted(count, 'row')}"
        return {"zero-diagonal": "", "saddle-point": words}
    return {"zero-diagonal": f"has {counted(count, 'zero')} on its diagonal"}


def _blocks(A: PETSc.Mat) -> dict[str, str]:
    if (size := A.getBlockSize()) > 1:
        return {"blocks": "", "block-size": f"has the block size {size}"}
    if (size := pattern_block_size(A)) == 1:
        return {}
    words = f"is made of {size} × {size} blocks"
    if has_whole_blocks(A, size):
        return {"blocks": "", "hidden-blocks": words}
    return {"": f"{words}, which the ranks keep whole only with a block size of {size}"}


def _of_the_setting(system: System) -> set[str]:
    """Return the traits that are not those of A."""
    holds = {name: PETSc.Sys.hasExternalPackage(name) for name in PETSC_PACKAGES}
    holds |= {"one-rank": system.comm.size == 1, "surrogate": "surrogate" in system.provides()}
    return {name for name in holds if holds[name]} | set(system.sequence.traits if system.sequence else ())


def _others(system: System, spread: float) -> dict[str, str]:
    A, null = system.matrix("matrix"), system.null_space
    near = len(attached_vectors(A, A.getNearNullSpace()))
    found = {
        "two-fields": system.fields == 2 and "has two fields",
        "badly-scaled": spread > _UNEVEN and f"has rows or columns that differ in size {spread:.0e} times",
        "singular": null and f"has {counted(len(null.z), 'null vector')}",
        "near-null-space": near and f"comes with {counted(near, 'near-null vector')}",
    }
    return dict.fromkeys(_of_the_setting(system), "") | {k: v for k, v in found.items() if v}


def _is_triangular(A: PETSc.Mat) -> bool:
    rows = own_rows(A).tocoo()
    offsets = (rows.col - rows.row - A.getOwnershipRange()[0])[rows.data != 0]
    above, below = A.comm.tompi4py().allreduce(np.array([(offsets > 0).sum(), (offsets < 0).sum()]))
    return bool(above) != bool(below)


def structure_notes(system: System) -> list[str]:
    """Return warnings of what is more often a mistake in writing the matrix than meant."""
    notes = []
    if count := round(system.singularity.empty_rows.sum()):
        notes.append(f"A has {counted(count, 'empty row')}, with only zeros, so it is singular.")
    if (
        system.is_square
        and system.has_entries
        and not system.has_forms
        and _is_triangular(system.matrix("matrix"))
    ):
        notes.append(
            "A is triangular. If it is one triangle of a symmetric matrix, give the whole matrix, or mark "
            "its file as symmetric."
        )
    return notes


def _product_s(system: System) -> float:
    A, seconds = system.matrix("matrix"), list[float]()
    x, product = uniform(of_unknowns(A)), A.createVecLeft()
    for _ in range(5):
        with timed(system.comm, "product", seconds):
            A.mult(x, product)
    return median(seconds)


def _of_another_kind(system: System, reference: Reference | None) -> MatrixFacts:
    """Describe a matrix that is not square, or that is only a product."""
    A, traits = system.matrix("matrix"), _of_the_setting(system)
    rows, stored = A.getSize()[0], entries(A) if system.has_entries else 0
    traits.add("operator" if system.is_square else "tall" if system.has_entries else "tall-operator")
    holds = {"weighted": "riesz" in system.provides(), "nearby": "nearby" in system.provides()}
    if system.is_square:
        holds["transpose"] = has_transpose(A)
        holds["symmetric"] = symmetry(A.mult, uniform(A) - 0.5, uniform(A, 1) - 0.5)[0] < _SYMMETRIC
        holds["definite"] = holds["symmetric"] and not _shows_indefinite(A, "none")
    words = f"A has {counted(rows, 'row')}" + (
        "" if system.is_square else f" and {counted(system.size, 'column')}"
    )
    words += f", with {stored / rows:.3g} nonzeros per row." if stored else ", and is only a product."
    return MatrixFacts(
        entries=stored,
        product_s=_product_s(system),
        attainable=reference.residual if reference else None,
        traits=sorted(traits | {name for name in holds if holds[name]}),
        structure=words + " It is solved by least squares." * (rows > system.size),
    )


def matrix_facts(system: System, reference: Reference | None) -> MatrixFacts:
    if not (system.is_square and system.has_entries):
        return _of_another_kind(system, reference)
    A, comm = system.matrix("matrix"), system.comm
    skew, sizes = A.transpose(PETSc.Mat()), magnitudes(A)
    skew.axpy(-1, A)
    rows, columns, diagonal = sizes.getRowSum(), A.createVecRight(), abs(A.getDiagonal().array_r)
    sizes.multTranspose(filled(A, 1), columns)
    found = [
        _symmetry(A, skew, rows),
        _zero_block(A, sizes, system.singularity.empty_rows),
        _blocks(A),
        _others(system, max(_spread(rows), _spread(columns))),
    ]
    *others, last = (words for part in found for words in part.values() if words)
    size = f"A has {counted(system.size, 'row')}, with {entries(A) / system.size:.3g} nonzeros per row."
    dominant = (diagonal > 0) & (2 * diagonal >= (1 - 1e-10) * rows.array_r)
    return MatrixFacts(
        entries=entries(A),
        asymmetry=norm(skew) / (2 * norm(A) or 1),
        dominant=comm.allreduce(int(dominant.sum())) / system.size,
        zero_diagonals=comm.allreduce(int((diagonal == 0).sum())),
        scaling=_spread(rows) if rows.min()[1] else None,
        product_s=_product_s(system),
        peclet=system.peclet(),
        attainable=reference.residual if reference else None,
        program_error=reference.error(system.sequence.solution) if reference and system.sequence else None,
        traits=sorted(trait for part in found for trait in part if trait),
        structure=f"{size} It {', '.join(others) + ', and ' if others else ''}{last}.",
    )

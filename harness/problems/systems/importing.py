"""A system from matrix files, checked for what their headers cannot tell."""

import functools
from pathlib import Path

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_array

from harness.base.errors import InputError
from harness.formats import VECTORS, open_matrix
from harness.formats.base import Contents
from harness.parallel.collective import on_all, on_rank0, scatter
from harness.parallel.vectors import filled, norm, of_unknowns
from harness.problems.systems.bare_matrix import bare_system, distributed, row_shares
from harness.problems.systems.elimination import ReducedSystem, with_a_sound_test
from harness.problems.systems.null_space import attach_null_space
from harness.problems.systems.steps import LoadedStep, Steps
from harness.problems.systems.system import System
from harness.solvers.inverses import MAX_FACTORISED_ROWS, with_inertia
from harness.studies.problem_specs import MatrixProblem, sequence_traits
from harness.studies.study import located


def _own_rows(path: str, role: str, shares: list[slice], comm: MPI.Comm) -> Contents:
    """Return this rank's rows. A format that cannot be read in parts is read on rank 0."""
    file = on_rank0(comm, lambda: open_matrix(Path(path), role))
    by_rows = on_rank0(comm, lambda: file.header().rows) != shares[-1].stop  # Its vectors are its rows.
    if file.SEEKABLE and not by_rows:
        before = comm.exscan(on_all(comm, lambda: file.entries_in(shares[comm.rank]))) or 0
        own = on_all(comm, lambda: file.read(shares[comm.rank], before)._replace(note=file.header().note))
    else:
        whole: list[Contents] = []
        on_rank0(comm, lambda: whole.append(file.read()._replace(note=file.header().note)))

        def part(rank: int) -> Contents:
            (matrix, rhs, note, _), rows = whole[0], shares[rank]
            matrix = csr_array(matrix.T) if by_rows else matrix
            return Contents(
                matrix[rows] if comm.size > 1 else matrix, rhs if rhs is None else rhs[rows], note
            )

        own = scatter(comm, part)
    if not comm.allreduce(
        all(np.isfinite(part.data).all() for part in own[:2] if part is not None), op=MPI.LAND
    ):
        raise InputError(f"{path}: some entries are not finite (NaN or infinity)")
    return own


def _columns(rows: csr_array, A: PETSc.Mat) -> list[PETSc.Vec]:
    return [filled(A, column) for column in rows.toarray().T]


def _why_not_spd(matrix: PETSc.Mat) -> str | None:
    skew = matrix.transpose(PETSc.Mat())
    skew.axpy(-1, matrix)
    if norm(skew) > 1e-10 * norm(matrix):
        return "it is not symmetric"
    if matrix.getDiagonal().min()[1] <= 0:
        return "it has a diagonal entry that is not positive"
    if matrix.getSize()[0] > MAX_FACTORISED_ROWS:
        return None
    factors = with_inertia(matrix, finds_zero_pivots=True)
    negative, zero, _ = factors.getFactorMatrix().getInertia() if factors else (0, 1, 0)
    return "it is not positive definite" if negative else "it is singular" if zero else None


def _add_sequence(system: System, spec: MatrixProblem, shares: list[slice]) -> None:
    """Give the system, which is a recording's last, all the steps that have its sparsity pattern."""
    assert spec.recorded
    comm, A, saved = system.comm, system.matrix("matrix"), spec.recorded.steps

    @functools.cache
    def matrix(path: str) -> PETSc.Mat:
        rows = _own_rows(path, "matrix", shares, comm).matrix
        return distributed(rows, shares[comm.rank].start, spec.block_size, comm)

    def vector(path: str) -> PETSc.Vec:
        return _columns(_own_rows(path, "rhs", shares, comm).matrix, A)[0]

    @functools.cache
    def fits(name: str, path: str) -> bool:
        patterns = zip(system.matrix(name).getValuesCSR()[:2], matrix(path).getValuesCSR()[:2], strict=True)
        return all(comm.allgather(all(np.array_equal(*pair) for pair in patterns)))

    kept, steps = [], []
    for step in saved:
        paths = {name: getattr(step, name) or step.matrix for name in sorted(system.provides())}
        if all(fits(*item) for item in paths.items()):
            own = {name: matrix(path) for name, path in paths.items()}
            guess = vector(step.guess) if step.guess else None
            kept.append(step)
            steps.append(LoadedStep(step.number, step.fresh, own, vector(step.rhs), guess))
    system.sequence = Steps(steps, vector(saved[-1].solution), sequence_traits(kept))
    system.has_own_p = bool(spec.nearby) and not spec.recorded.is_bare
    attach_null_space(A, system.null_vectors)
    if saved[-1].fields:
        numbers, rows = vector(saved[-1].fields), np.arange(*A.getOwnershipRange(), dtype=PETSc.IntType)
        system.fields = round(numbers.max()[1]) + 1
        own_rows = (rows[numbers.array_r == number] for number in range(system.fields))
        system.field_sets = tuple(PETSc.IS().createGeneral(each, comm=comm) for each in own_rows)
    if spec.recorded.calls > len(steps) == 1:
        system.notes.append(f"each time is for one of the program's {spec.recorded.calls:,} systems.")
    elif spec.recorded.calls > 1:
        share = "all" if len(steps) == spec.recorded.calls else len(steps)
        system.notes.append(
            f"each time is for {share} of the program's {spec.recorded.calls:,} systems, solved in "
            "turn. Only the first set-up counts as set-up, and errors are those of the last system."
        )
    if len(steps) < len(saved):
        system.notes.append("systems with another sparsity pattern than the last were left out.")


def matrix_system(spec: MatrixProblem, comm: MPI.Comm) -> System:
    size = spec.size(None)
    by_size = {spec.rows: row_shares(spec.rows, 1, comm), size: row_shares(size, spec.block_size, comm)}
    shares, parts, matrices = by_size[size], {}, {}
    for role, path in spec.files().items():
        rows = spec.rows if role == "rhs" else size
        if role not in VECTORS and spec.columns:
            rows = on_rank0(comm, lambda: open_matrix(Path(path)).header().rows)  # noqa: B023
        parts[role] = _own_rows(path, role, by_size[rows], comm)
        if role not in VECTORS:
            block_size = spec.block_size if size == parts[role].matrix.shape[1] else 1
            matrices[role] = distributed(parts[role].matrix, by_size[rows][comm.rank].start, block_size, comm)
    titles = {"riesz": "the Riesz matrix", "surrogate": "G"} | {
        name: f"the form {name}" for name in spec.forms
    }
    for role, title in titles.items():
        if role in matrices and (reason := _why_not_spd(matrices[role])):
            raise InputError(
                f"{spec.files()[role]}: {title} must be symmetric positive definite (SPD), but {reason}"
            )
    A, notes = matrices["matrix"], [part.note for part in parts.values() if part.note]
    vectors = {
        role: _columns(part.matrix if part.rhs is None else part.rhs, A)
        if role == "rhs"
        else _columns(part.matrix, of_unknowns(A))
        for role, part in parts.items()
        if role in VECTORS
    }
    made_up = spec.made_up or "row-sums"
    if (own := parts["matrix"].rhs) is not None and not (spec.rhs or spec.made_up):
        vectors["rhs"] = _columns(own, A)
        if not any(norm(b) for b in vectors["rhs"]):
            vectors["rhs"], made_up = [], "random"
            notes.append("the file's right-hand side is zero, and is not used.")
    with located(spec.rhs or spec.matrix):
        system = bare_system(matrices, vectors, made_up)
    if spec.recorded:
        _add_sequence(system, spec, shares)
        return system if spec.recorded.is_bare else with_a_sound_test(system)
    system.notes += dict.fromkeys(notes)
    if spec.drop_fixed_rows and system.fixed_rows:
        return ReducedSystem(system, system.fixed_rows)
    return with_a_sound_test(system)

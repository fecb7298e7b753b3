"""Things that programs do with their solvers. Each habit has a KSP whose prefix is its name, and returns its
answers.

The habits to run are the arguments. The last line of the output has all the answers, as JSON.
"""

import json
import sys

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

WORLD = PETSc.COMM_WORLD
N = 12


def laplacian(n=N, shift=0.0):
    line = sp.diags([-1.0, 2.0 + shift / 2, -1.0], [-1, 0, 1], shape=(n, n))
    return sp.kronsum(line, line).tocsr()


def matrix(S, comm=WORLD, skew=1):
    S = sp.csr_matrix(S)
    S.sort_indices()
    first, end = (int(S.shape[0] * ((comm.rank + k) / comm.size) ** skew) for k in (0, 1))
    own = S[first:end]
    return PETSc.Mat().createAIJ(
        ((end - first, S.shape[0]),) * 2, csr=(own.indptr, own.indices, own.data), comm=comm
    )


def solver(name, A, method="gmres", pc="jacobi", **tolerances):
    ksp = PETSc.KSP().create(A.comm if A else WORLD)
    ksp.setOptionsPrefix(f"{name}_")
    if A:
        ksp.setOperators(A)
    ksp.setType(method)
    ksp.getPC().setType(pc)
    if pc in ("lu", "cholesky"):
        ksp.getPC().setFactorSolverType("mumps")
    ksp.setTolerances(**{"rtol": 1e-11} | tolerances)
    return ksp


def vectors(A):
    x, b = A.createVecs()
    b.array[:] = 1 + np.sin(np.arange(*b.getOwnershipRange()))
    return x, b


def solved(ksp):
    x, b = vectors(ksp.getOperators()[0])
    ksp.solve(b, x)
    return x.norm()


def residual(A, b, x):
    return (b - A * x).norm()


def penalty_rows(name):
    is_fixed = np.arange(N * N) < N
    A = matrix(laplacian() + sp.diags(1e30 * is_fixed))
    ksp, (x, b) = solver(name, A), vectors(A)
    b.array[is_fixed[slice(*b.getOwnershipRange())]] = 1e30
    ksp.solve(b, x)
    return [x.norm()]


def assembly_by_a_dm(name):
    """It must assemble when it is told to, and at no other time."""
    da, assemblies = PETSc.DMDA().create([N * N], stencil_width=1), []

    def assemble(ksp, A, P):
        assemblies.append(1)
        for row in range(*P.getOwnershipRange()):
            columns = [j for j in (row - 1, row, row + 1) if 0 <= j < N * N]
            P.setValues(row, columns, [len(assemblies) + 2 if j == row else -1 for j in columns])
        P.assemble()

    ksp = solver(name, None)
    ksp.setDM(da)
    x, b = da.createGlobalVec(), da.createGlobalVec()
    b.set(1)
    norms = []
    for step in range(4):
        if step % 2 == 0:
            ksp.setComputeOperators(assemble)
        ksp.solve(b, x)
        norms.append(x.norm())
    return [*norms, len(assemblies)]


def absolute_tolerance(name):
    A = matrix(laplacian())
    ksp, (x, b) = solver(name, A, rtol=1e-30, atol=1e-10), vectors(A)
    ksp.solve(b, x)
    return [residual(A, b, x) < 1e-9, ksp.getConvergedReason()]


def tolerance_relative_to_the_guess(name):
    A = matrix(laplacian())
    PETSc.Options()[f"{name}_ksp_converged_use_initial_residual_norm"] = True
    ksp, (x, b) = solver(name, A, "cg", rtol=1e-4), vectors(A)
    ksp.setFromOptions()
    ksp.solve(b, x)
    x.scale(1 + 1e-3)
    before = residual(A, b, x)
    ksp.setInitialGuessNonzero(True)
    ksp.solve(b, x)
    return [residual(A, b, x) < 2e-4 * before + 1e-11]


def direct_with_a_loose_rtol(name):
    A = matrix(laplacian())
    ksp, (x, b) = solver(name, A, "preonly", "lu", rtol=0.1), vectors(A)
    ksp.solve(b, x)
    return [residual(A, b, x) < 1e-11 * b.norm(), ksp.getConvergedReason()]


def callbacks(name):
    A, calls, monitored = matrix(laplacian()), [], []
    ksp = solver(name, A, rtol=0.1)
    pc = ksp.getPC()

    def before(ksp, b, x):
        calls.append(1)
        ksp.setTolerances(rtol=1e-11)
        b.scale(2)

    def after(ksp, b, x):
        calls.append(10)
        x.shift(1)

    ksp.setPreSolve(before)
    ksp.setPostSolve(after)
    ksp.setMonitor(lambda ksp, iteration, norm: monitored.append((iteration, norm)))
    norm = solved(ksp)
    is_consistent = (
        monitored[-1] == (ksp.getIterationNumber(), ksp.getResidualNorm()) and monitored[0][0] == 0
    )
    is_the_same = (ksp.getPC().handle, pc.getType(), ksp.getType()) == (pc.handle, "jacobi", "gmres")
    return [norm, sum(calls), is_consistent, is_the_same, ksp.getConvergedReason()]


def monitor_that_builds_the_solution(name):
    A, norms = matrix(laplacian()), []
    ksp = solver(name, A)
    ksp.setMonitor(lambda ksp, *_: norms.append(ksp.buildSolution().norm()))
    return [solved(ksp), norms[-1]]


def solution_over_the_rhs(name):
    A = matrix(laplacian())
    ksp, (_, b) = solver(name, A), vectors(A)
    ksp.solve(b, b)
    return [b.norm()]


def zero_and_tiny_rhs(name):
    A = matrix(laplacian())
    ksp, (x, b) = solver(name, A, "preonly", "lu"), vectors(A)
    b.scale(1e-170)
    ksp.solve(b, x)
    x.scale(1e170)
    tiny = x.norm()
    b.set(0)
    ksp.solve(b, x)
    return [tiny, x.norm()]


def changing_block(name):
    blocks = [matrix(laplacian(6, shift)) for shift in (0, 1)]
    ksp = solver(name, PETSc.Mat().createNest([[blocks[0], None], [None, blocks[1]]]), pc="none")
    first = solved(ksp)
    blocks[1].scale(3)
    return [first, solved(ksp)]


def changing_size_pattern_and_distribution(name):
    ksp, norms = solver(name, None), []
    for S, skew in (
        (laplacian(), 1),
        (laplacian(), 2),
        (laplacian(9), 2),
        (laplacian(9) + sp.eye(81, k=3) / 9, 2),
    ):
        ksp.reset()
        ksp.setOperators(A := matrix(S, skew=skew))
        norms.append(solved(ksp))
    A.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    A.setValue(0, 80, 0.5)
    A.assemble()
    return [*norms, solved(ksp)]


def missing_diagonal(name):
    """Only the last rank has the multiplier's row, which ILU refuses."""
    row = sp.csr_matrix(np.ones((1, 36)))
    return [solved(solver(name, matrix(sp.bmat([[laplacian(6), row.T], [row, None]])), pc="none"))]


def error_if_not_converged(name):
    ksp = solver(name, matrix(laplacian()), max_it=2)
    solved(ksp)
    ksp.setErrorIfNotConverged(True)
    try:
        return [solved(ksp)]
    except PETSc.Error as error:
        return [error.ierr]


def _neumann():
    S = laplacian()
    A = matrix(S - sp.diags(S @ np.ones(N * N)))
    x, b = vectors(A)
    b.shift(-b.sum() / b.getSize())
    return A, x, b


def null_space(name):
    A, x, b = _neumann()
    A.setNullSpace(constants := PETSc.NullSpace().create(constant=True))
    A.setTransposeNullSpace(constants)
    ksp = solver(name, A)
    ksp.setInitialGuessNonzero(True)
    b.shift(1)
    x.set(5)
    ksp.solve(b, x)
    return [x.norm(), x.sum()]


def undeclared_null_space(name):
    A, x, b = _neumann()
    solver(name, A, "cg").solve(b, x)
    return [x.sum()]


def preconditioner_applied_later(name):
    A = matrix(laplacian())
    ksp, (x, b) = solver(name, A, pc="bjacobi"), vectors(A)
    first = solved(ksp)
    ksp.getPC().apply(b, x)
    applied = x.norm()
    A.shift(1)
    second = solved(ksp)
    ksp.solveTranspose(b, x)
    return [first, applied, second, x.norm()]


def subdomain_solvers(name):
    ksp = solver(name, matrix(laplacian()), pc="asm")
    return [
        solved(ksp),
        len(ksp.getPC().getASMSubKSP()),
        ksp.getPC().getASMSubKSP()[0].getPC().getType() == "ilu",
    ]


def preconditioner_that_transforms_the_system(name):
    return [solved(solver(name, matrix(laplacian(), PETSc.COMM_SELF), pc="eisenstat"))]


def kept_factors(name):
    """This is the chord method, which goes on with the factors of an earlier matrix."""
    ksp = solver(name, A := matrix(laplacian()), "preonly", "lu")
    first = solved(ksp)
    A.shift(1)
    ksp.getPC().setReusePreconditioner(True)
    return [first, solved(ksp)]


def inertia(name):
    A = matrix(laplacian(shift=-1), PETSc.COMM_SELF)
    A.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    ksp, answers = solver(name, A, "preonly", "cholesky"), []
    ksp.getPC().setFactorSolverType("petsc")
    for _ in range(2):
        answers.append(solved(ksp))
        A.shift(-1)
        answers.append(ksp.getPC().getFactorMatrix().getInertia()[0])
    return answers


def factors_held_early(name):
    A = matrix(laplacian(), PETSc.COMM_SELF)
    pc = (ksp := solver(name, A, "preonly", "lu")).getPC()
    pc.setFactorSolverType("petsc")
    pc.setFactorSetUpSolverType()
    factors = pc.getFactorMatrix()
    ksp.setUp()
    factors.getDiagonal(pivots := A.createVecLeft())
    return [pivots.sum(), solved(ksp)]


def singular_values(name):
    ksp = solver(name, matrix(laplacian()), "cg")
    ksp.setComputeSingularValues(True)
    return [solved(ksp), *ksp.computeExtremeSingularValues()]


def history(name):
    ksp = solver(name, matrix(laplacian()))
    ksp.setConvergenceHistory()
    return [solved(ksp), len(ksp.getConvergenceHistory())]


def own_test(name):
    ksp = solver(name, matrix(laplacian()))
    ksp.setConvergenceTest(lambda ksp, iteration, norm: 2 if iteration == 3 else 0)
    return [solved(ksp)]


def five_iterations(name):
    ksp = solver(name, matrix(laplacian()), "richardson", max_it=5)
    return [solved(ksp), solved(ksp)]


def no_norm(name):
    ksp = solver(name, matrix(laplacian()), "richardson", max_it=200)
    ksp.setNormType(PETSc.KSP.NormType.NONE)
    return [solved(ksp)]


def low_limit_that_is_not_reached(name):
    ksp = solver(name, matrix(laplacian(shift=10)), max_it=100)
    return [solved(ksp), solved(ksp)]


def one_application(name):
    return [solved(solver(name, matrix(laplacian()), "preonly", "bjacobi"))]


def minimised(name, method, S):
    A = matrix(S)
    x, b = vectors(A)

    def objective(tao, x, g):
        A.mult(x, g)
        value = x.dot(g) / 2 - x.dot(b)
        g.axpy(-1, b)
        return value

    tao = PETSc.TAO().create()
    tao.setType(method)
    tao.setObjectiveGradient(objective, x.duplicate())
    tao.setHessian(lambda *_: None, A)
    tao.getKSP().getPC().setType("jacobi")
    tao.getKSP().setTolerances(rtol=1e-11)
    tao.getKSP().setOptionsPrefix(f"{name}_")
    tao.solve(x)
    return [x.norm(), tao.getIterationNumber()]


def trust_region(name):
    return minimised(name, "ntr", laplacian())


def radius_from_a_deleted_option(name):
    ksp, options = solver(name, matrix(laplacian()), "minres"), PETSc.Options(f"{name}_")
    options["ksp_minres_radius"] = 3
    ksp.setFromOptions()
    del options["ksp_minres_radius"]
    return [solved(ksp)]


def least_iterations(name):
    """Its guess meets the tolerance, and must move all the same."""
    PETSc.Options()[f"{name}_ksp_min_it"] = 1
    A = matrix((1 + 1e-6) * sp.eye(N * N))
    ksp, (x, b) = solver(name, A, "cg", rtol=1e-3), vectors(A)
    ksp.setFromOptions()
    ksp.setInitialGuessNonzero(True)
    b.copy(x)
    ksp.solve(b, x)
    return [x.norm()]


def field_of_a_split(name):
    A = PETSc.Mat().createAIJ((2 * N, 2 * N), bsize=2, nnz=1)
    A.assemble()
    A.shift(2)
    A.setValue(0, 0, 3)
    A.assemble()
    ksp = solver(name, A, pc="fieldsplit")
    return [solved(ksp), ksp.getPC().getFieldSplitSubIS("0").getSize()]


def entries_changed_in_place(name):
    S = convection().tocsr()
    A = PETSc.Mat().createAIJWithArrays(S.shape, (S.indptr, S.indices, S.data), comm=PETSc.COMM_SELF)
    ksp, (x, b), answers = solver(name, A, pc="none"), vectors(A), []
    for _ in range(3):
        ksp.solveTranspose(b, x)
        answers.append(x.dot(b))
        S.data *= 2
    return answers


def sealed(name):
    """The pressure behind the seal is 1, but a zero there has a tiny residual too."""
    G = sp.diags([-1.0, 1.0], [0, -1], shape=(N, N))
    A = matrix(G.T @ sp.diags(np.where(np.arange(N) == 6, 1e-9, 1)) @ G)
    ksp, (x, b) = solver(name, A, "fgmres", "hypre", rtol=1e-5), vectors(A)
    b.array[:] = np.arange(*b.getOwnershipRange()) == 0
    ksp.solve(b, x)
    return [round(x.sum(), 2)]


def singular_with_scaled_unknowns(name):
    """Its null vector is not a constant."""
    scale = sp.diags(2 + np.sin(np.arange(N * N)))
    A = matrix(scale @ (laplacian() - sp.diags(laplacian() @ np.ones(N * N))) @ scale)
    x, b = vectors(A)
    solver(name, A, "cg").solve(A * b, x)
    return [x.sum()]


def becomes_singular(name):
    A, x, b = _neumann()
    ksp = solver(name, A, "cg")
    for shift in (1, -1):
        A.shift(shift)
        ksp.solve(b, x)
    return [x.sum()]


def _factorised(name, S, pc, package, **options):
    for option, value in options.items():
        PETSc.Options()[f"{name}_{option}"] = value
    ksp = solver(name, matrix(S, PETSc.COMM_SELF), "preonly", pc)
    ksp.getPC().setFactorSolverType(package)
    ksp.setFromOptions()
    return [solved(ksp)]


def shifted_factors(name):
    return _factorised(
        name, laplacian(shift=-0.5), "cholesky", "petsc", pc_factor_shift_type="positive_definite"
    )


def one_triangle(name):
    return _factorised(name, convection(), "cholesky", "petsc")


def null_pivots(name):
    return _factorised(name, laplacian(), "lu", "mumps", mat_mumps_icntl_24=1)


def krylov_around_factors(name):
    return [solved(solver(name, matrix(laplacian()), "gmres", "lu", rtol=0.1))]


def convection(n=N):
    return sp.kronsum(sp.diags([-1.6, 2.5, -0.4], [-1, 0, 1], shape=(n, n)), sp.eye(n)) + laplacian(n)


def transposed(name):
    """Solves with A and with its transpose take turns, while A changes."""
    ksp, answers = solver(name, A := matrix(convection())), []
    x, b = vectors(A)
    for _ in range(2):
        for solve in (ksp.solveTranspose, ksp.solve, ksp.solveTranspose):
            solve(b, x)
            answers.append(x.dot(b * b))
        A.shift(1)
    return answers


def explicit_transpose(name):
    PETSc.Options()[f"{name}_ksp_use_explicittranspose"] = True
    ksp, (x, b) = solver(name, A := matrix(convection())), vectors(A)
    ksp.setFromOptions()
    for _ in range(2):
        ksp.solveTranspose(b, x)
    return [x.dot(b * b)]


def many_columns(name):
    ksp = solver(name, A := matrix(convection()), "preonly", "lu")
    rows, answers = np.arange(*A.getOwnershipRange()), []
    B, X = (PETSc.Mat().createDense((A.getSizes()[0], (None, 3))) for _ in range(2))
    B.getDenseArray()[:] = np.sin(np.outer(rows, [1, 2, 3]))
    for solve in (ksp.matSolve, ksp.matSolveTranspose):
        solve(B, X)
        answers += [X.getColumnVector(column).dot(vectors(A)[1]) for column in range(3)]
    return answers


def early_set_up(name):
    ksp = solver(name, matrix(laplacian()), "preonly", "lu")
    ksp.setUp()
    ksp.getPC().setUp()
    return [solved(ksp)]


def early_factors_of_an_old_matrix(name):
    ksp = solver(name, A := matrix(laplacian()), "preonly", "lu")
    ksp.setUp()
    ksp.getPC().setReusePreconditioner(True)
    A.shift(1)
    return [solved(ksp)]


def early_set_up_as_a_test(name):
    """It learns from a failed factorisation that the matrix is singular."""
    answers = []
    for ask in (PETSc.KSP.getConvergedReason, lambda ksp: ksp.getPC().getFailedReason()):
        ksp = solver(name, matrix(sp.diags(np.arange(N * N) * 1.0) + sp.eye(N * N, k=1)), "preonly", "lu")
        ksp.setUp()
        answers.append(int(ask(ksp) != 0))
    return [*answers, solved(solver(name, matrix(laplacian()), "preonly", "lu"))]


def first_rank_alone(name):
    """The ranks have solved different things with this solver before they meet."""
    if WORLD.rank == 0:
        for _ in range(3):
            solved(solver(name, matrix(laplacian(3), PETSc.COMM_SELF)))
    return [solved(solver(name, matrix(laplacian())))]


if __name__ == "__main__":
    PETSc.Sys.Print(json.dumps({name: globals()[name](name) for name in sys.argv[1:]}))

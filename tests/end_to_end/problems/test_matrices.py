import os
import struct
import subprocess
import sys
import tarfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from scipy.sparse.linalg import spsolve
from support import call, refusal, rows, run
from writers import flow, hypre_binary_parts, petsc_binary

from harness.formats import open_matrix
from harness.store.folder import Store


def market(body, kind="real general"):
    return f"%%MatrixMarket matrix coordinate {kind}\n{body}\n"


A, B = flow(6), 1 + np.sin(np.arange(36))
GOOD = market("2 2 3\n1 1 2.5\n1 2 -1\n2 2 3")


@pytest.mark.parametrize("suffix", ["mtx.gz", "petsc"])
def test_exported_matrices_give_the_same_results(suffix, tmp_path):
    # With a smaller ν it takes a hundred iterations, and rounding on two ranks can add one.
    problem, folder = "--problem glazing --mesh 12 --nu 0.2", tmp_path / "mé matrices"
    assert run("matrices", problem, "--format", suffix, "--out", folder).status == 0
    solvers = "--solver cgnr-exact --repeat 1 --out"
    assert run("sweep", problem, solvers, tmp_path).status == 0
    assert run("sweep", folder / "study.toml", "--ranks 2", solvers, tmp_path).status == 0
    from_file, assembled = rows(tmp_path)
    assert (from_file["mesh"], from_file["nu"], from_file["dofs"]) == (None, None, 121)
    assert from_file["iterations"] == assembled["iterations"]
    assert from_file["residual"] == pytest.approx(assembled["residual"], rel=0.05)
    assert "exists already" in refusal(run("matrices", problem, "--out", folder))


@pytest.mark.parametrize(
    ("flag", "content", "cause"),
    [
        ("--problem", market("1 3 1\n1 1 1"), "a vector (1 × 3)"),
        ("--problem", market("2 2 1\n1 1 1 1", "complex general"), "complex"),
        ("--problem", market("2 2 1\n1 1", "pattern general"), "no values"),
        ("--problem", "not a matrix", "not a readable"),
        ("--problem", struct.pack(">6i2d", 1211216, 1, 1, 1, 1, 0, 1.0, 2.0), "complex"),
        ("--problem", struct.pack(">4i", 1211216, 9, 9, 9), "cut short"),
        ("--problem", market("2 2 2\n1 1 nan\n2 2 1"), "not finite"),
        ("--problem", market("2 2 2\n1 1 1,5\n2 2 1"), "line 3 has a comma"),
        ("--rhs", market("3 1 1\n1 1 1"), "needs a vector of 2"),
        ("--riesz-matrix", market("3 3 1\n1 1 1"), "but A is 2 × 2"),
        ("--riesz-matrix", GOOD, "not symmetric"),
        ("--surrogate", market("2 2 3\n1 1 1\n2 1 2\n2 2 1", "real symmetric"), "not positive definite"),
    ],
)
def test_a_bad_matrix_is_named_with_its_cause(flag, content, cause, tmp_path):
    (tmp_path / "A.mtx").write_text(GOOD)
    (bad := tmp_path / "bad.mtx").write_bytes(content if isinstance(content, bytes) else content.encode())
    line = refusal(
        call("sweep --solver cgnr-factored --problem", tmp_path / "A.mtx", flag, bad, "--out", tmp_path)
    )
    assert str(bad) in line
    assert cause in line


def solution(folder):
    (path,) = folder.glob("solutions/*.petsc")
    return open_matrix(path).read().matrix.toarray().ravel()


def test_a_suitesparse_archive_and_its_folder_bring_their_right_hand_side(tmp_path):
    (folder := tmp_path / "flow").mkdir()
    scipy.io.mmwrite(folder / "flow.mtx", A)
    scipy.io.mmwrite(folder / "flow_b.mtx", B[:, None])
    scipy.io.mmwrite(folder / "flow_M.mtx", A.T)
    with tarfile.open(tmp_path / "flow.tar.gz", "w:gz") as archive:
        archive.add(folder, "flow")
    for name in ("flow", "flow.tar.gz"):
        out = tmp_path / f"out-{name}"
        assert (
            call(
                "sweep --solver lu --repeat 1 --save-solution --problem", tmp_path / name, "--out", out
            ).status
            == 0
        )
        np.testing.assert_allclose(solution(out), spsolve(A, B))
    assert "needs the surrogate matrix" in refusal(
        call("sweep --solver cgnr-gamg --problem", folder, "--out", out)
    )


def test_the_b_beside_hypres_matrix_is_used_however_that_is_named(tmp_path):
    (folder := tmp_path / "system").mkdir()
    for name, item in (("IJ.A", A), ("IJ.b", B)):
        for suffix, data in hypre_binary_parts(item).items():
            (folder / f"{name}{suffix}").write_bytes(data)
    sweep = "sweep --solver lu --repeat 1 --save-solution --problem"
    assert "made up" not in call(sweep, folder, "--out", tmp_path / "whole").err
    np.testing.assert_allclose(solution(tmp_path / "whole"), spsolve(A, B))
    said = call(sweep, folder / "IJ.A", "--out", tmp_path / "alone").err
    assert ("IJ.b.00000.bin" in said, "made up" in said) == (True, False)
    np.testing.assert_allclose(solution(tmp_path / "alone"), spsolve(A, B))
    assert "made up" in call(sweep, folder / "IJ.A", "--rhs random --out", tmp_path / "alone").err
    assert call("report", tmp_path / "alone", "--out", tmp_path).status == 0
    assert "made up" in (tmp_path / "index.html").read_text()


def test_vectors_and_a_block_size_go_with_a_matrix_file(tmp_path):
    scipy.sparse.save_npz(tmp_path / "A.npz", A)
    np.savetxt(tmp_path / "b.txt", np.c_[B, B[::-1]])
    np.savetxt(tmp_path / "x.txt", spsolve(A, np.c_[B, B[::-1]]) * (1 + 1e-7))
    np.savetxt(tmp_path / "near.txt", np.tile(np.eye(2), (18, 1)))
    sweep = "sweep --problem A.npz --rhs b.txt --block-size 2 --solver gmres-pbjacobi --repeat 1 --ranks 2"
    for more in ("--out cold", "--guess x.txt --near-nullspace near.txt --out warm"):
        assert run(sweep, more, cwd=tmp_path).status == 0
    (cold,), (warm,) = (Store(tmp_path / name).records() for name in ("cold", "warm"))
    assert 0 < warm.solve.iterations < cold.solve.iterations
    assert {"block-size", "near-null-space"} < set(warm.matrix.traits)
    assert "2 in all" in " ".join(warm.notes)
    assert "5" in refusal(call("sweep --block-size 5 --problem", tmp_path / "A.npz", "--out", tmp_path))


CAPTURE = """
import sys, petsc4py
petsc4py.init(sys.argv)
import numpy as np
from petsc4py import PETSc
A = PETSc.Mat().createAIJ(40, bsize=2, nnz=3)
for i in range(*A.getOwnershipRange()):
    columns = [j for j in (i - 1, i, i + 1) if 0 <= j < 40]
    A[i, columns] = [{-1: -2, 0: 4, 1: -1}[j - i] for j in columns]
A.assemble()
exact, x = A.createVecs()
exact.array[:] = np.arange(*exact.getOwnershipRange())
ksp = PETSc.KSP().create()
ksp.setOperators(A)
ksp.setFromOptions()
ksp.solve(A * exact, x)
"""


def test_a_solve_captured_from_petsc_is_replayed_by_every_solver_that_applies(tmp_path):
    capture = [sys.executable, "-c", CAPTURE, "-ksp_view_mat", "binary", "-ksp_view_rhs", "binary"]
    subprocess.run(["mpiexec", "-n", "2", *capture], cwd=tmp_path, check=True)
    result = run(
        "sweep --problem binaryoutput --rtol 1e-10 --ranks 3 --repeat 1 --save-solution --out .", cwd=tmp_path
    )
    assert result.status == 0, result.err
    assert {"cgnr-factored", "fgmres-air-hypre", "lu"} < {row["solver"] for row in rows(tmp_path)}
    assert {row["status"] for row in rows(tmp_path)} == {"converged"}
    for path in tmp_path.glob("solutions/*.petsc"):
        np.testing.assert_allclose(open_matrix(path).read().matrix.toarray().ravel(), range(40), atol=1e-7)
    assert all(
        "bs=2" in record.solve.view for record in Store(tmp_path).records() if record.case.solver == "lu"
    )


def test_a_folder_is_a_collection_and_no_member_ends_the_run(tmp_path):
    (folder := tmp_path / "zoo" / "more").mkdir(parents=True)
    constraint = scipy.sparse.kron(scipy.sparse.eye(9), np.array([[1.0, -1, 2, -2]]))
    singular = A.toarray()
    singular[:, 0] = singular[:, 1]
    (folder / "nan.mtx").write_text(market("2 2 2\n1 1 nan\n2 2 1"))
    (folder / "wide.mtx").write_text(market("2 3 1\n1 1 1"))
    (folder / "README").write_text("not a matrix")
    (folder / "saddle").write_bytes(petsc_binary(scipy.sparse.bmat([[A, constraint.T], [constraint, None]])))
    scipy.sparse.save_npz(folder.parent / "no-diagonal.npz", A[np.roll(np.arange(36), 17)])
    scipy.io.savemat(folder.parent / "singular.mat", {"A": singular})
    out = tmp_path / "out"
    (tmp_path / "study.toml").write_text(
        "sweep = {problem = 'zoo', rtol = 1e-8, repeat = 1}\nspectra.problem = 'zoo'"
    )
    result = call("study", tmp_path / "study.toml", "--out", out)
    assert result.status == 2
    assert result.err.count("not finite (NaN") == result.err.count("the matrix is wide") == 1
    assert {row["problem"] for row in rows(out)} == {"more/saddle", "no-diagonal.npz", "singular.mat"}
    assert {row["status"] for row in rows(out) + rows(out, "spectra")} == {"converged", "not-converged"}
    plain = {row["problem"]: row for row in rows(out, "spectra") if row["preconditioner"] == "cgnr-plain"}
    assert plain["no-diagonal.npz"]["kappa"] == pytest.approx(np.linalg.cond(A.toarray()) ** 2, rel=1e-3)
    largest, *_, smallest, _ = np.linalg.svd(singular, compute_uv=False)
    assert plain["singular.mat"]["kappa"] == pytest.approx((largest / smallest) ** 2, rel=1e-3)
    assert call("spectra --problem", folder.parent / "singular.mat", "--out", tmp_path).status == 0
    assert {row["status"] for row in rows(tmp_path, "spectra")} == {"converged"}
    assert "Performance profiles" in (out / "index.html").read_text()


@pytest.mark.parametrize(("flag", "dofs"), [("", 196), ("--drop-fixed-rows", 144)])
def test_penalty_rows_give_the_right_solution(flag, dofs, tmp_path):
    whole, fixed = flow(14), np.pad(np.zeros((12, 12)), 1, constant_values=1).ravel()
    b, penalised = np.where(fixed, 1e30, 1.0), whole + 1e30 * scipy.sparse.diags(fixed)
    (tmp_path / "Ab").write_bytes(petsc_binary(penalised) + petsc_binary(b))
    sweep = ("sweep --solver fgmres-air --rtol 1e-8 --repeat 1 --problem", tmp_path / "Ab")
    assert "warning: on" not in run(*sweep, flag, "--ranks 2 --save-solution --out", tmp_path).err
    assert rows(tmp_path)[0]["dofs"] == dofs
    scale = scipy.sparse.diags(1 / penalised.diagonal())
    np.testing.assert_allclose(solution(tmp_path), spsolve((scale @ penalised).tocsc(), scale @ b), rtol=1e-6)


def test_names_and_output_are_utf_8_in_any_locale(tmp_path):
    environment = os.environ | {"LC_ALL": "C", "PYTHONIOENCODING": "ascii"}
    (path := tmp_path / "étude ν.mtx").write_text(GOOD)
    out = tmp_path / "résultats"
    assert (
        "étude ν.mtx"
        in run("sweep --solver lu --repeat 1 --problem", path, "--out", out, env=environment).out
    )
    assert "étude ν.mtx" in run("export", out, env=environment).out
    assert "‖b − Ax‖₂" in run("sweep --help", env=environment).out
    assert str(out) in run("slurm quick --out", out, env=environment).out

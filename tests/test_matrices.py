import gzip
import struct
import tarfile

import pytest
from support import call, refusal, rows, run

from harness.formats.market import market_bytes


def market(body, kind="real general"):
    return f"%%MatrixMarket matrix coordinate {kind}\n{body}\n"


GOOD = market("2 2 3\n1 1 2.5\n1 2 -1\n2 2 3")


@pytest.mark.parametrize("suffix", ["mtx.gz", "petsc"])
def test_exported_matrices_give_the_same_results(suffix, tmp_path):
    problem, folder = "--problem glazing --mesh 12 --nu 1e-2", tmp_path / "mé matrices"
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
        ("--problem", market("2 3 1\n1 1 1"), "not square (2 × 3)"),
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


@pytest.mark.parametrize(
    "data",
    [
        GOOD.encode("utf-8-sig"),
        GOOD.encode("utf-16"),
        GOOD.replace("\n", "\r\n").encode(),
        GOOD.upper().encode(),
        gzip.compress(GOOD.encode()),
    ],
)
def test_a_matrix_reads_the_same_however_it_was_saved(data, tmp_path):
    (tmp_path / "A.mtx").write_bytes(data)
    assert market_bytes(tmp_path / "A.mtx") == GOOD.encode()


def test_a_suitesparse_archive_alone_is_solved_and_reported(tmp_path):
    (tmp_path / "A.mtx").write_text(GOOD)
    (tmp_path / "A_b.mtx").write_text("another file")
    with tarfile.open(tmp_path / "A.tar.gz", "w:gz") as archive:
        for name in ("A_b.mtx", "A.mtx"):
            archive.add(tmp_path / name, f"A/{name}")
    problem = ("--problem", tmp_path / "A.tar.gz", "--out", tmp_path)
    assert "needs the surrogate matrix" in refusal(call("sweep --solver cgnr-gamg", *problem))
    assert call("sweep --solver cgnr-factored lu", *problem).status == 0
    assert call("spectra --preconditioner cgnr-factored", *problem).status == 0
    assert [(row["status"], row["riesz"]) for row in rows(tmp_path)] == [
        ("converged", "identity"),
        ("converged", None),
    ]
    assert call("report", tmp_path, "--out", tmp_path).status == 0

"""What a command does when it is told nothing more."""

import numpy as np
import pytest
import scipy.io
from support import rows, run
from writers import flow

from harness.base import machine
from harness.studies.grids import SpectraGrid, SweepGrid
from normalbench.cli import build_parser
from normalbench.running.request import read_request


def cases(line, kind=SweepGrid):
    return read_request(build_parser().parse_args(line.split()), [kind]).cases


@pytest.fixture
def matrix(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.mmwrite("A.mtx", flow(5))
    return tmp_path


@pytest.mark.quick
@pytest.mark.parametrize(
    ("flags", "test"),
    [
        ("", (1e-8, 0)),
        ("quick", (1e-8, 0)),
        ("--problem A.mtx --riesz-matrix A.mtx", (1e-8, 0)),
        ("--atol 1e-5", (0, 1e-5)),
        ("--atol 1e-5 --rtol 1e-3", (1e-3, 1e-5)),
        ("paper --rtol 1e-9", (1e-9, 0)),
        ("showdown --atol 1e-5", (0, 1e-5)),
    ],
)
def test_the_stopping_test(flags, test, matrix):
    assert {(case.rtol, case.atol) for case in cases(f"sweep {flags}")} == {test}


@pytest.mark.quick
def test_the_paper_names_its_own_test_and_its_own_g():
    assert {case.atol for case in cases("sweep paper") if case.solver == "cgnr-gamg"} == {1e-5}
    assert {case.solver for case in cases("spectra paper", SpectraGrid) if case.mesh == 128} == {"gamg"}


@pytest.mark.quick
@pytest.mark.parametrize("problem", ["horizontal", "helmholtz", "time-step", "upwind-dg", "one-dimensional"])
def test_spectra_has_the_solver_that_sweep_times(problem):
    timed = cases(f"sweep --problem {problem}")[0].solver
    assert timed in {case.solver for case in cases(f"spectra --problem {problem}", SpectraGrid)}


@pytest.mark.quick
@pytest.mark.parametrize("named", ["--problem A.mtx", "--problem .", "s.toml"])
def test_the_b_beside_a_matrix_is_used_however_it_is_named(named, matrix):
    (matrix / "s.toml").write_text('problems.a.matrix = "A.mtx"\nsweep.problem = "a"')
    np.savetxt("A_b.txt", np.ones(25))
    assert cases(f"sweep {named}")[0].problem_spec.rhs == str(matrix / "A_b.txt")
    assert cases("sweep --problem A.mtx --rhs random")[0].problem_spec.rhs is None


@pytest.mark.quick
def test_a_file_that_only_has_the_name_of_b_is_passed_over(matrix):
    (matrix / "b.py").write_text("print(1)")
    np.savetxt("b.txt", np.ones(7))
    assert cases("sweep --problem A.mtx")[0].problem_spec.made_up == "random"


@pytest.mark.quick
@pytest.mark.parametrize(("flags", "counts"), [("", [1, 2, 4, 8, 12]), ("--groups 2", [1, 2, 4, 6])])
def test_cores_goes_up_to_all(flags, counts, monkeypatch):
    monkeypatch.setattr(machine, "most_ranks", lambda: 12)
    assert sorted({case.ranks for case in cases(f"sweep --ranks cores {flags}")}) == counts


CUBE = """
import firedrake as fd, normalbench
def poisson(n, comm):
    V = fd.FunctionSpace(fd.UnitCubeMesh(n, n, n, comm=comm), "Lagrange", 1)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    return normalbench.Problem((fd.inner(fd.grad(u), fd.grad(v)) + u * v) * fd.dx, v * fd.dx, [])
"""


def test_weak_scaling_reads_the_dimension_of_the_mesh_under_mpiexec(tmp_path):
    (tmp_path / "cube.py").write_text(CUBE)
    words = "sweep --problem cube.py:poisson --solver cg-jacobi --mesh 8 --weak --repeat 1 --out o"
    done = run(words, ranks=2, cwd=tmp_path)
    assert done.status == 0, done.err
    assert [row["mesh"] for row in rows(tmp_path / "o")] == [10]

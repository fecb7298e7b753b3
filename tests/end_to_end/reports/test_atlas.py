"""Named parameters, exact errors and the map, from one shared run."""

import csv
import io

import pytest
from support import call, refusal, rows, run

import normalbench

STUDY = """
[problems.tilted]
wind = [1, "slope"]
parameters = { slope = 0.5 }
source = "1 + slope"
exact = "x + y"
boundary = { left = "x + y", right = "x + y", top = "x + y", bottom = "x + y" }

[problems.script]
python = "script.py:build"

[[sweep]]
problem = "time-step"
solver = ["cgnr-plain", "lu"]
mesh = 24
param.cfl = [1, 8]

[[sweep]]
problem = ["tilted", "helmholtz"]
solver = "lu"
mesh = 6
nu = [0.1, 0.2]
param.slope = [-1.5, 2]

[[sweep]]
problem = "script"
solver = "lu"
mesh = 4
nu = 1
param.degree = [1, 2]
"""
SCRIPT = """
import firedrake as fd, normalbench

def build(n, nu, comm, Degree=1):
    V = fd.FunctionSpace(fd.UnitSquareMesh(n, n, comm=comm), "Lagrange", Degree)
    return normalbench.AdvectionDiffusion(V, nu, (1, 0), 1, [fd.DirichletBC(V, 0, "on_boundary")])
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("atlas")
    (folder / "study.toml").write_text(STUDY)
    (folder / "script.py").write_text(SCRIPT)
    result = call("study", folder / "study.toml", "--rtol 1e-10 --repeat 2 --out", folder)
    assert result.status == 0, result.err
    return folder


def of(folder, problem):
    return [row for row in rows(folder) if row["problem"] == problem]


def test_each_value_is_a_matrix_of_its_own_with_a_column(folder):
    steps = {row["cfl"]: row for row in of(folder, "time-step") if row["solver"] == "cgnr-plain"}
    assert steps[8]["iterations"] > 2 * steps[1]["iterations"]
    assert (steps[8]["params"], steps[8]["nu"], steps[8]["delta"], steps[8]["k"]) == (
        "cfl=8",
        1e-4,
        "none",
        None,
    )
    assert [(row["nu"], row["k"]) for row in of(folder, "helmholtz")] == [(None, 10)]
    assert {row["degree"]: row["dofs"] for row in of(folder, "script")} == {1: 9, 2: 49}
    assert list(normalbench.load(folder).solves) == list(rows(folder)[0])


def test_a_parameter_reaches_a_boxs_expressions(folder):
    assert [row["slope"] for row in of(folder, "tilted")] == [-1.5, -1.5, 2, 2]
    assert all(row["exact_error"] < 1e-12 for row in of(folder, "tilted"))
    assert {row["exact_error"] for row in of(folder, "script")} == {None}


def test_the_iterations_that_are_enough_reach_the_final_error_and_fewer_do_not(folder, tmp_path):
    (row,) = (row for row in of(folder, "time-step") if (row["solver"], row["cfl"]) == ("cgnr-plain", 1))
    assert 1 < row["enough_iterations"] < row["iterations"] / 2
    stopped = "".join(f"[[sweep]]\nmax_it = {limit}\n" for limit in (row["enough_iterations"], 1))
    (tmp_path / "s.toml").write_text(stopped)
    run(
        "sweep",
        tmp_path / "s.toml",
        "--problem time-step --solver cgnr-plain --mesh 24 --param cfl=1 --rtol 1e-10 --out",
        tmp_path,
    )
    early, enough = (
        found["exact_error"] for found in sorted(rows(tmp_path), key=lambda found: found["max_it"])
    )
    assert enough < 1.1 * row["exact_error"] < early


def test_the_report_has_the_parameter_as_an_axis(folder):
    (path,) = folder.glob("tables/iterations-by-cfl-*.csv")
    assert next(csv.reader(io.StringIO(path.read_text()))) == ["solver", "cfl = 1", "cfl = 8"]
    assert list(folder.glob("figures/exact-error-time-step*.pdf"))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--problem time-step --param cfll=1", "Did you mean 'cfl'"),
        ("--param cfl=1", "no problem here has the parameter 'cfl'"),
        ("--problem time-step --param cfl=-1", "must be positive"),
        ("--problem time-step --param cfl=1,5", "has a comma"),
        ("--problem time-step --param 5", "NAME=X"),
        ("--problem time-step --param cfl=", "must be a number"),
        ("--param nu=1", "has a meaning already"),
    ],
)
def test_bad_parameters_are_refused(flags, cause):
    assert cause in refusal(call("sweep --dry-run", flags))


def test_a_flag_replaces_one_parameter_and_leaves_the_others():
    listed = call("sweep atlas --dry-run --param CFL = 3 --param cfl=7 9").out
    assert {word for word in listed.split() if word.startswith("cfl=")} == {"cfl=3", "cfl=7", "cfl=9"}
    assert len({word for word in listed.split() if word.startswith("k=")}) > 1

"""The interface `Solver`: users' classes in `race`, the built-in ones, and the public docstrings."""

import doctest
import inspect
import pkgutil
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from helpers import COMM, make_case, set_up, system_of, whole_matrix, whole_vector

import normalbench

OWN = runpy.run_path(str(Path(__file__).parents[2] / "data" / "own_solvers.py"))
PUBLIC = [f"normalbench:{name}" for name in dir(normalbench)]
PUBLIC += ["harness.solvers.smoother:ShiftedILU", "harness.solvers.schur:LSC"]


@pytest.mark.quick
@pytest.mark.parallel([1, 2])
def test_race_takes_instances_and_leaves_the_system_whole():
    A = scipy.sparse.diags_array([-1.5, 2.2, -0.5], offsets=[-1, 0, 1], shape=(50, 50))
    solvers = {name: OWN[name]() for name in ("Vandal", "Raises", "Direct", "Krylov")} | {"lu": "lu"}
    frame = normalbench.race(A, solvers, b=np.arange(50), repeat=2)
    direct = "converged" if COMM.size == 1 else "unsuitable"
    assert list(frame.status) == ["not-converged", "error", direct, "converged", "converged"]
    assert (frame.error[3:] < 1e-6).all()
    assert frame.residual[0] == pytest.approx(np.linalg.norm(np.arange(50) - A @ np.ones(50)))
    assert list(normalbench.race(A, [OWN["Krylov"](), "lu"], repeat=1).solver) == ["Krylov", "lu"]
    with pytest.raises(normalbench.InputError, match="instance"):
        normalbench.race(A, {"a class": OWN["Krylov"]})


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("name", ["gmres-ilu", "cgnr-factored", "lsqr-exact-refined", "minres-mixed"])
def test_a_built_in_solver_starts_from_the_guess_and_follows_new_values(name):
    case = make_case(solver=name)
    system, test = system_of(case), {"rtol": 1e-8, "atol": 0, "max_it": 500}
    A, x = system.matrix("matrix"), system.b.duplicate()
    exact = np.linalg.solve(whole_matrix(A), whole_vector(system.b))
    with set_up(case, system) as solver:
        assert isinstance(solver, normalbench.Solver)
        assert solver.solve(system.b, x, **test) > 0 == solver.solve(system.b, x, **test)
        solver.update(2 * A)
        solver.solve(system.b, x, **test)
    np.testing.assert_allclose(whole_vector(x), exact / 2, atol=1e-6)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_that_runs_and_names_its_parameters(name, tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parents[2] / "data" / "format-3", tmp_path / "results")
    monkeypatch.chdir(tmp_path)
    item = pkgutil.resolve_name(name)
    example = doctest.DocTestParser().get_doctest(item.__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 0) == (0, True)
    if not (inspect.isclass(item) and issubclass(item, Exception)):
        assert [each for each in inspect.signature(item).parameters if each not in item.__doc__] == []

"""A given system is known by its entries, and its size in numbers does not matter."""

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI

import normalbench
from harness.store.dataset import Dataset
from harness.store.results import read_records

A = sp.diags_array([-1.9, 2.5, -0.1], offsets=[-1, 0, 1], shape=(120, 120)).tocsr()
B = np.linspace(1, 2, 120)


class Damped(normalbench.Solver):
    def __init__(self, iterations):
        self.iterations = iterations

    def setup(self, A):
        self.A = A

    def solve(self, b, x, **test):
        return self.iterations


@pytest.mark.parallel([1, 3])
def test_systems_with_the_same_norms_and_solvers_with_other_settings_have_their_own_records(tmp_path):
    out = MPI.COMM_WORLD.bcast(tmp_path)
    systems = [{}, {}, {"problem": A.T.tocsr()}, {"b": B[::-1]}, {"guess": B}]
    for own in systems:
        normalbench.race(**{"problem": A, "b": B} | own, solvers=["gmres-jacobi"], repeat=1, out=out)
    assert len(Dataset.of(read_records([out])).solves) == len(read_records([out])) == 4
    MPI.COMM_WORLD.Barrier()
    solver = Damped(3)
    keys = [normalbench.race(A, [each], b=B, repeat=1).key[0] for each in (solver, solver, Damped(4))]
    assert keys[0] == keys[1] != keys[2]


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("size", [1e-170, 1e170])
def test_a_tiny_or_huge_rhs_is_solved_and_judged_truly(size):
    frame = normalbench.race(A, ["lu", "gmres-jacobi"], b=size * B, repeat=1)
    assert frame.status[0] == "converged"
    assert frame.error[0] < 1e-12
    assert frame.status[1] != "converged" or frame.error[1] < 1e-6


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("size", [1e-100, 1e100])
def test_kappa_does_not_depend_on_the_size_of_the_entries(size):
    plain, scaled = (normalbench.spectra(factor * A, "cgnr-plain") for factor in (1, size))
    assert scaled.kappa[0] == pytest.approx(np.linalg.cond(A.toarray()) ** 2, rel=2e-3)
    assert scaled.sigma_max[0] == pytest.approx(size**2 * plain.sigma_max[0], rel=1e-3)

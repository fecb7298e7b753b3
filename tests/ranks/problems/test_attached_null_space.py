"""A null space that is attached to a large matrix is searched for only if something is wrong with it."""

import numpy as np
import pytest
import scipy.sparse

import normalbench
from harness.base.errors import InputError
from harness.problems.systems import null_space, reference

N = 24


@pytest.fixture
def searches(monkeypatch):
    """These matrices count as large, and the searches are counted."""
    made, search = [], null_space._search
    monkeypatch.setattr(null_space, "CHEAP_LU", reference.CHEAP_LU // 1000)
    monkeypatch.setattr(null_space, "_search", lambda *given: made.append(1) or search(*given))
    return made


def neumann(wind=0.0):
    line = scipy.sparse.diags_array([-1 - wind, -1.0], offsets=[-1, 1], shape=(N, N))
    line = line - scipy.sparse.diags_array(line.sum(axis=1))
    return scipy.sparse.kronsum(line, line, "csr")


def raced(A, b="random"):
    (row,) = normalbench.race(A, ["lu"], b=b, nullspace=np.ones(A.shape[0]), repeat=1).itertuples()
    assert row.status == "converged"
    assert row.error < 1e-6


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("wind", [0, 0.2])
def test_a_whole_one_is_not(searches, wind):
    raced(neumann(wind))
    assert not searches


@pytest.mark.parallel([1, 2])
def test_one_that_lacks_a_vector_is(searches):
    raced(scipy.sparse.block_diag([neumann(), neumann()], "csr"))
    assert searches


@pytest.mark.parallel([1, 2])
def test_a_system_with_no_solution_is_still_refused(searches):
    ones = np.ones(N * N)
    with pytest.raises(InputError, match="has no solution"):
        raced(neumann(), ones)
    assert "has no solution" in normalbench.race(neumann(0.2), ["lu"], b=ones, nullspace=ones).message[0]

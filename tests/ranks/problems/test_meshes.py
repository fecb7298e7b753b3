"""Meshes that each rank builds a block of, against those that Firedrake builds whole."""

import itertools
from functools import partial

import firedrake as fd
import numpy as np
import pytest
from helpers import COMM

from harness.problems.fem.box_mesh import box_mesh, own_block

MESHES = {
    "left": (partial(fd.RectangleMesh, Lx=2, Ly=1, originX=-1), (23, 12)),
    "right": (partial(fd.UnitSquareMesh, diagonal="right"), (15, 15)),
    "quadrilateral": (partial(fd.UnitSquareMesh, quadrilateral=True), (14, 17)),
    "box": (partial(fd.BoxMesh, Lx=1, Ly=2, Lz=3), (7, 6, 5)),
}


def cells_and_sides(mesh):
    place = fd.SpatialCoordinate(mesh)
    own = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0)).interpolate(place).dat.data_ro.round(9)
    centres = np.concatenate(COMM.allgather(own))
    weight = 1 + sum((axis + 2) * x for axis, x in enumerate(place))
    measures = [fd.dS, fd.ds, *(fd.ds(side + 1) for side in range(2 * len(place)))]
    return centres[np.lexsort(centres.T)], [fd.assemble(weight * measure) for measure in measures]


@pytest.mark.parallel([2, 3])
@pytest.mark.parametrize("name", MESHES)
def test_the_mesh_is_firedrakes_and_no_rank_has_made_it_whole(name):
    make, cells = MESHES[name]
    made = []

    def spy(*counts, comm):
        made.append(counts)
        return make(*counts, comm=comm)

    ours, theirs = cells_and_sides(box_mesh(spy, cells, COMM)), cells_and_sides(make(*cells, comm=COMM))
    assert made == [(1,) * len(cells)]
    assert ours[0] == pytest.approx(theirs[0], abs=1e-8)
    assert ours[1] == pytest.approx(theirs[1])


@pytest.mark.parallel(1)
@pytest.mark.parametrize(("cells", "ranks"), [((16, 16, 16), 64), ((63, 63), 61), ((40, 20), 7)])
def test_the_blocks_cover_each_cell_once_and_are_about_equal(cells, ranks):
    blocks = [list(itertools.product(*own_block(cells, ranks, rank))) for rank in range(ranks)]
    assert sorted(itertools.chain(*blocks)) == list(np.ndindex(cells))
    assert max(map(len, blocks)) <= 1.2 * np.prod(cells) / ranks

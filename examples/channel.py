"""Heat carried away from an obstacle in a channel: a Gmsh mesh, a variable wind and degree 2.

normalbench sweep --problem examples/channel.py:channel --mesh 8 16 --rtol 1e-8 --out results
"""

import math
from pathlib import Path

from firedrake import Constant, DirichletBC, FunctionSpace, Mesh, MeshHierarchy, SpatialCoordinate, curl
from mpi4py import MPI

from normalbench import AdvectionDiffusion

INLET, OBSTACLE = 1, 4
RADIUS = 0.15


def channel(n: int, nu: Constant, comm: MPI.Comm, degree: int = 2) -> AdvectionDiffusion:
    """The file has about 8 cells across the channel, and is refined until there are about n."""
    mesh = Mesh(str(Path(__file__).with_name("channel.msh")), comm=comm)
    mesh = MeshHierarchy(mesh, max(0, round(math.log2(n / 8))))[-1]
    x, y = SpatialCoordinate(mesh)
    # Potential flow round a cylinder. As the curl of a stream function, it has no divergence.
    wind = curl((y - 0.5) * (1 - RADIUS**2 / ((x - 1) ** 2 + (y - 0.5) ** 2)))
    V = FunctionSpace(mesh, "Lagrange", degree)
    bcs = [DirichletBC(V, 0, INLET), DirichletBC(V, 1, OBSTACLE)]
    return AdvectionDiffusion(V, nu, wind, source=0, bcs=bcs, quadrature_degree=6)


def linear(n: int, nu: Constant, comm: MPI.Comm) -> AdvectionDiffusion:
    return channel(n, nu, comm, degree=1)

"""Problems whose T, G or test space is their own, and their dense matrices."""

import firedrake as fd
import numpy as np
import scipy.linalg
from firedrake import curl, div, dx, grad, inner
from helpers import whole_matrix

import normalbench
from normalbench.api.given_systems import given_system

WALLS = "on_boundary"


def levels(n=4, refinements=2):
    overlap = {"overlap_type": (fd.DistributedMeshOverlapType.VERTEX, 1)}
    return fd.MeshHierarchy(fd.UnitSquareMesh(n, n, distribution_parameters=overlap), refinements)[-1]


def transport(nu=0.1):
    V = fd.FunctionSpace(levels(), "CG", 1)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    K = nu * inner(grad(u), grad(v)) * dx
    forms = {"mass": u * v * dx, "shifted": K + u * v * dx}
    bcs = [fd.DirichletBC(V, 1, WALLS)]
    return normalbench.Problem(K + u.dx(0) * v * dx, v * dx, bcs, K, K + u * v / nu * dx, forms=forms)


def magnetic(mass=1.0, wind=1.0, mesh=None):
    V = fd.FunctionSpace(mesh or levels(3), "N1curl", 1)
    u, v, (x, y) = fd.TrialFunction(V), fd.TestFunction(V), fd.SpatialCoordinate(V.mesh())
    norm = (curl(u) * curl(v) + inner(u, v)) * dx
    a = (curl(u) * curl(v) + fd.Constant(mass) * inner(u, v) + fd.Constant(wind) * curl(u) * v[1]) * dx
    bcs = [fd.DirichletBC(V, 0, WALLS)]
    return normalbench.Problem(a, x * y * curl(v) * dx, bcs, riesz=norm, surrogate=norm)


def mixed_laplacian():
    mesh = levels(3, 1)
    W = fd.FunctionSpace(mesh, "RT", 1) * fd.FunctionSpace(mesh, "DG", 0)
    (s, u), (t, v) = fd.TrialFunctions(W), fd.TestFunctions(W)
    norm = (inner(s, t) + div(s) * div(t) + u * v) * dx
    return normalbench.Problem(
        (inner(s, t) + u * div(t) - div(s) * v) * dx, v * dx, riesz=norm, surrogate=norm
    )


def divergence(n, velocity, pressure, swapped=False, **mesh_keywords):
    mesh = fd.UnitSquareMesh(n, n, **mesh_keywords)
    V, Q = fd.VectorFunctionSpace(mesh, *velocity), fd.FunctionSpace(mesh, *pressure)
    w, v, p, q = fd.TrialFunction(V), fd.TestFunction(V), fd.TrialFunction(Q), fd.TestFunction(Q)
    of_v, of_q, bcs = inner(grad(w), grad(v)) * dx, p * q * dx, [fd.DirichletBC(V, 0, WALLS)]
    if swapped:
        return normalbench.Problem(div(w) * q * dx, bcs=bcs, riesz=of_q, surrogate=of_v)
    return normalbench.Problem(p * div(v) * dx, test_bcs=bcs, riesz=of_v, surrogate=of_q)


def enriched(nu=0.1, mesh=None):
    mesh = mesh or levels(3)
    U, V = (fd.FunctionSpace(mesh, "CG", degree) for degree in (1, 2))
    u, w, r, v = fd.TrialFunction(U), fd.TestFunction(U), fd.TrialFunction(V), fd.TestFunction(V)
    nu, (x, _) = fd.Constant(nu), fd.SpatialCoordinate(mesh)
    return normalbench.Problem(
        (nu * inner(grad(u), grad(v)) + u.dx(0) * v) * dx,
        3 * v * dx,
        [fd.DirichletBC(U, x, WALLS)],
        riesz=nu * inner(grad(r), grad(v)) * dx,
        surrogate=(nu * inner(grad(u), grad(w)) + u * w / nu) * dx,
        test_bcs=[fd.DirichletBC(V, 0, WALLS)],
        forms={"mass": r * v * dx},
    )


def dense(problem):
    """Return A, T⁻¹ and G."""
    system = given_system(problem, None, {}, needs_b=False)
    return [whole_matrix(system.matrix(name)) for name in ("matrix", "riesz", "surrogate")]


def nonzero_sigmas(A, K, G):
    """Return them in rising order, and the number of zeros."""
    values = scipy.linalg.eigh(A.T @ np.linalg.solve(K, A), G, eigvals_only=True)
    kept = values[values > 1e-11 * values[-1]]
    return kept, len(values) - len(kept)

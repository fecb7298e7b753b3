"""One Crank–Nicolson step of uₜ − νΔu + β·∇u = 0, for a Gaussian hill in a rigid rotation."""

from dataclasses import dataclass
from typing import Any

import firedrake as fd
from firedrake import dot, grad, inner
from mpi4py import MPI

from harness.problems.fem.box_mesh import box_mesh
from harness.problems.fem.forms import AdvectionDiffusion, Expression, Form, Problem

# The turning speed, at which |β| is 1 in the middle of each side, and the hill's orbit and width.
_OMEGA = 2
_RADIUS = 0.25
_WIDTH = 0.1


@dataclass(frozen=True)
class _TimeStep(AdvectionDiffusion):
    dt: Expression = None
    start: Expression = None

    def forms(self, delta: float | None = None, streamline: bool = True) -> Problem:
        """Without δ, A is the SPD matrix that T inverts, plus a skew part that grows with the CFL number."""
        u = fd.TrialFunction(self.space)
        v = fd.TestFunction(self.space)
        beta = self.wind
        half = self.dt / 2
        dx, supg = fd.dx(domain=self.space.mesh(), degree=self.quadrature_degree), self._supg(beta, 1)

        def step(u: Expression, weight: Expression, d: Expression) -> Form:
            tested = (u + weight * dot(beta, grad(u))) * (v + d * dot(beta, grad(v)))
            return (tested + weight * self.nu * inner(grad(u), grad(v))) * dx

        d, along = supg if delta is None else fd.Constant(delta), dot(beta, grad(u)) * dot(beta, grad(v))
        riesz = (u * v + half * self.nu * inner(grad(u), grad(v))) * dx
        return Problem(
            a=step(u, half, d),
            L=step(self.start, -half, d),
            bcs=self.bcs,
            riesz=riesz,
            surrogate=riesz + half**2 * along * dx if streamline else riesz,
            nearby=step(u, half, supg),
            exact=self.exact,
        )


def _on(mesh: Any, nu: fd.Constant, dt: Expression) -> _TimeStep:
    V, place = fd.FunctionSpace(mesh, "Lagrange", 1), fd.SpatialCoordinate(mesh)
    x, y, *z = (coordinate - 0.5 for coordinate in place)

    def hill(t: Expression) -> Expression:
        offset = fd.as_vector([x - _RADIUS * fd.cos(_OMEGA * t), y - _RADIUS * fd.sin(_OMEGA * t), *z])
        variance = _WIDTH**2 + 2 * nu * t
        return (_WIDTH**2 / variance) ** (len(place) / 2) * fd.exp(-dot(offset, offset) / (2 * variance))

    wind = fd.as_vector([-_OMEGA * y, _OMEGA * x, *[0] * len(z)])
    bcs = [fd.DirichletBC(V, hill(dt), "on_boundary")]
    return _TimeStep(V, nu, wind, 0, bcs, 3, hill(dt), dt, fd.Function(V).interpolate(hill(0)))


def square(n: int, nu: fd.Constant, comm: MPI.Comm, cfl: fd.Constant) -> _TimeStep:
    return _on(box_mesh(fd.UnitSquareMesh, [n, n], comm), nu, cfl / fd.Constant(n))


def cube(n: int, nu: fd.Constant, comm: MPI.Comm, cfl: fd.Constant) -> _TimeStep:
    return _on(box_mesh(fd.UnitCubeMesh, [n, n, n], comm), nu, cfl / fd.Constant(n))

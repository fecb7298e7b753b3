"""A solution as a function: its error against the exact one, and its files for ParaView and the report."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import ufl
from firedrake import Function, FunctionSpace, PointEvaluator, assemble, dx, exp, inner
from mpi4py import MPI

from harness.base.errors import InputError
from harness.base.files import write_atomically
from harness.launching.stack import is_installed
from harness.problems.fem.forms import AdvectionDiffusion, Expression, Problem


class ExactError:
    """Parts along `null`, such as a constant pressure, are left out of both the error and the solution."""

    def __init__(self, space: FunctionSpace, exact: Expression, null: Sequence[Function]) -> None:
        self._u, self._null = Function(space), null
        fields = exact if isinstance(exact, list | tuple) else [exact]
        parts = [
            field[index] if index else field
            for field in map(ufl.as_ufl, fields)
            for index in np.ndindex(field.ufl_shape)
        ]
        if len(parts) != np.prod(self._u.ufl_shape, dtype=int):
            raise InputError(
                f"exact has {len(parts)} components, and the solution has the shape {self._u.ufl_shape}"
            )
        self._exact = (
            ufl.as_tensor(np.array(parts, dtype=object).reshape(self._u.ufl_shape).tolist())
            if self._u.ufl_shape
            else parts[0]
        )
        degree = max(int(np.max(field.ufl_element().degree())) for field in space)
        self._dx = dx(domain=space.subspaces[0].mesh(), degree=2 * degree + 4)
        self._size = self._norm(self._exact)

    def _norm(self, f: Expression) -> float:
        squared = assemble(inner(f, f) * self._dx)
        for z in self._null:
            squared -= assemble(inner(f, z) * self._dx) ** 2 / assemble(inner(z, z) * self._dx)
        return float(np.sqrt(max(squared, 0)))

    def __call__(self, u: Function) -> float:
        self._u.assign(u)
        return self._norm(self._u - self._exact) / self._size if self._size else np.nan


PIXELS = 161


def _raster(fields: dict[str, Function], crowded: bool) -> dict[str, np.ndarray]:
    """Points are `crowded` towards the walls, where a solution has its layers. A vector gives its length."""
    mesh = next(iter(fields.values())).function_space().mesh()
    corners = mesh.coordinates.dat.data_ro
    low, high = corners.min(axis=0, initial=np.inf), corners.max(axis=0, initial=-np.inf)
    mesh.comm.Allreduce(MPI.IN_PLACE, low, op=MPI.MIN)
    mesh.comm.Allreduce(MPI.IN_PLACE, high, op=MPI.MAX)
    spacing = (1 - np.cos(np.linspace(0, np.pi, PIXELS))) / 2 if crowded else np.linspace(0, 1, PIXELS)
    x, y = (start + (end - start) * spacing for start, end in zip(low, high, strict=True))
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    evaluator = PointEvaluator(mesh, points, tolerance=1e-8, missing_points_behaviour="ignore")
    images = {"x": x, "y": y}
    for name, field in fields.items():
        values = evaluator.evaluate(field).reshape(PIXELS, PIXELS, -1)
        images[name] = (np.linalg.norm(values, axis=2) if field.ufl_shape else values[..., 0]).astype(
            np.float32
        )
    return images


def _write(fields: dict[str, Function], stem: Path, has_picture: bool, crowded: bool) -> None:
    mesh = next(iter(fields.values())).function_space().mesh()
    if is_installed("vtkmodules"):
        from firedrake.output import VTKFile

        VTKFile(str(stem.with_suffix(".pvd")), comm=mesh.comm).write(*fields.values())
    if has_picture and mesh.coordinates.ufl_shape == (2,):
        buffer = io.BytesIO()
        np.savez_compressed(buffer, allow_pickle=False, **_raster(fields, crowded))
        if mesh.comm.rank == 0:
            write_atomically(stem.with_suffix(".npz"), buffer.getvalue())


def save_vectors(functions: dict[str, Function], stem: Path) -> None:
    """The fields of a mixed function get their numbers after its name."""
    fields: dict[str, Function] = {}
    for name, function in functions.items():
        parts = function.subfunctions
        names = [f"{name}_field_{number}" for number in range(len(parts))] if len(parts) > 1 else [name]
        fields |= {own: Function(part, name=own) for own, part in zip(names, parts, strict=True)}
    _write(fields, stem, has_picture=True, crowded=False)


def save_solution(u: Function, problem: Problem | AdvectionDiffusion, stem: Path) -> None:
    mesh = u.subfunctions[0].function_space().mesh()
    fields = {"u": u}
    if len(u.subfunctions) > 1:
        fields = {
            f"u{number}": Function(part, name=f"u{number}") for number, part in enumerate(u.subfunctions)
        }
    if isinstance(problem, AdvectionDiffusion):
        layers = Function(FunctionSpace(mesh, "DG", 0), name="layers")
        fields["layers"] = layers.interpolate(exp(-(problem.wind_divergence(u) ** 2)))
    _write(fields, stem, has_picture="u" in fields and u.ufl_shape == (), crowded=True)

"""Saving a solution: whole for ParaView, and as a small raster for the report."""

import io
from pathlib import Path

import numpy as np
from firedrake import Function, FunctionSpace, PointEvaluator, exp
from mpi4py import MPI

from harness.files import write_atomically
from harness.launching.stack import is_installed
from harness.ranks.fem.forms import AdvectionDiffusion, Problem

PIXELS = 161


def _raster(fields: dict[str, Function]) -> dict[str, np.ndarray]:
    mesh = fields["u"].function_space().mesh()
    corners = mesh.coordinates.dat.data_ro
    low, high = corners.min(axis=0, initial=np.inf), corners.max(axis=0, initial=-np.inf)
    mesh.comm.Allreduce(MPI.IN_PLACE, low, op=MPI.MIN)
    mesh.comm.Allreduce(MPI.IN_PLACE, high, op=MPI.MAX)
    # Points crowd towards the walls, where the layers are.
    spacing = (1 - np.cos(np.linspace(0, np.pi, PIXELS))) / 2
    x, y = (start + (end - start) * spacing for start, end in zip(low, high, strict=True))
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    evaluator = PointEvaluator(mesh, points, tolerance=1e-8, missing_points_behaviour="ignore")
    images = {name: evaluator.evaluate(field).reshape(PIXELS, PIXELS) for name, field in fields.items()}
    return {"x": x, "y": y} | {name: image.astype(np.float32) for name, image in images.items()}


def save(u: Function, problem: Problem | AdvectionDiffusion, stem: Path) -> None:
    mesh = u.subfunctions[0].function_space().mesh()
    fields = {"u": u}
    if len(u.subfunctions) > 1:
        fields = {
            f"u{number}": Function(part, name=f"u{number}") for number, part in enumerate(u.subfunctions)
        }
    if isinstance(problem, AdvectionDiffusion):
        layers = Function(FunctionSpace(mesh, "DG", 0), name="layers")
        fields["layers"] = layers.interpolate(exp(-(problem.wind_divergence(u) ** 2)))
    if is_installed("vtkmodules"):
        from firedrake.output import VTKFile

        VTKFile(str(stem.with_suffix(".pvd")), comm=mesh.comm).write(*fields.values())
    if mesh.coordinates.ufl_shape == (2,) and "u" in fields and u.ufl_shape == ():
        buffer = io.BytesIO()
        np.savez_compressed(buffer, allow_pickle=False, **_raster(fields))
        if mesh.comm.rank == 0:
            write_atomically(stem.with_suffix(".npz"), buffer.getvalue())

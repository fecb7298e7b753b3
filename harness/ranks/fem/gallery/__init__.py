"""The standard problems that are more than a wind on a box. problems.toml names their functions."""

import importlib

from firedrake import Constant
from mpi4py import MPI

from harness.errors import InputError
from harness.ranks.fem.forms import AdvectionDiffusion, Problem
from harness.studies.problem_specs import GalleryProblem


def gallery_problem(
    spec: GalleryProblem, n: int, nu: Constant, comm: MPI.Comm
) -> Problem | AdvectionDiffusion:
    module, _, name = spec.gallery.partition(":")
    try:
        function = getattr(importlib.import_module(f"{__name__}.{module}"), name)
    except (ModuleNotFoundError, AttributeError):
        raise InputError(f"the gallery has no {spec.gallery}") from None
    return function(n, nu, comm, **{key: Constant(value) for key, value in spec.parameters.items()})

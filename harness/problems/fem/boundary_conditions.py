"""Which unknowns a problem's Dirichlet conditions fix, as Firedrake itself applies them."""

from collections.abc import Callable, Sequence

import numpy as np
import ufl
from firedrake import (
    Function,
    TestFunction,
    TrialFunction,
    curl,
    div,
    dx,
    grad,
    inner,
    split,
)
from mpi4py import MPI

from harness.base.errors import InputError
from harness.problems.fem.forms import DirichletBC, Expression, Form, FunctionSpace


def _own_values(function: Function) -> np.ndarray:
    with function.dat.vec_ro as values:
        return values.array_r.copy()


def _fixed_by(bc: DirichletBC, space: FunctionSpace) -> np.ndarray:
    whole = bc.function_space()
    while whole != space and whole.parent is not None:
        whole = whole.parent
    if whole != space:
        raise InputError(
            "a DirichletBC is on another function space than the problem's. Those of the trial space go in "
            "bcs, and those of the test space in test_bcs."
        )
    marks = Function(space).assign(1)
    bc.zero(marks)
    fixed = _own_values(marks) == 0
    discontinuous = bc.function_space().ufl_element().sobolev_space == ufl.L2
    if discontinuous and not space.comm.allreduce(bool(fixed.any()), MPI.LOR):
        raise InputError(
            "a DirichletBC on a discontinuous (DG) space constrains nothing. "
            "Put the boundary values in the form."
        )
    return fixed


def free_unknowns(space: FunctionSpace, bcs: Sequence[DirichletBC]) -> np.ndarray:
    """Return a mask of this rank's unknowns, in the order of an assembled matrix's rows."""
    free = _own_values(Function(space)) == 0
    for bc in bcs:
        free &= ~_fixed_by(bc, space)
    return free


def _derivative(space: FunctionSpace) -> Callable[[Expression], Expression]:
    kind = space.ufl_element().sobolev_space
    return curl if kind == ufl.HCurl else div if kind == ufl.HDiv else grad


def default_riesz(space: FunctionSpace, free: np.ndarray) -> Form:
    """Return the inner product of H¹, H(curl) or H(div), or of H¹₀ if every field is fixed somewhere."""
    u, v = TrialFunction(space), TestFunction(space)
    fixed = Function(space)
    held = []
    with fixed.dat.vec_wo as values:
        values.array[:] = ~free
    for field in fixed.subfunctions:
        own = field.function_space()
        components = field.dat.data_ro.reshape(-1, own.block_size).any(axis=0)
        held.append(own.ufl_element() in ufl.H1 and space.comm.allreduce(components.astype(int)).all())
    trials, tests = (split(each) if len(space) > 1 else [each] for each in (u, v))
    fields = zip(map(_derivative, space), trials, tests, strict=True)
    derivatives = sum(inner(d(trial), d(test)) for d, trial, test in fields)
    return derivatives * dx if all(held) else (derivatives + inner(u, v)) * dx

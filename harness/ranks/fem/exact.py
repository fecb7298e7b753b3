"""The relative L² error against the PDE's exact solution."""

from collections.abc import Sequence

import numpy as np
import ufl
from firedrake import Function, assemble, dx, inner

from harness.errors import InputError
from harness.ranks.fem.forms import Expression, FunctionSpace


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

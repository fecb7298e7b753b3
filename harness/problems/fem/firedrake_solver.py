"""Any solver of Firedrake's, on its own matrix: the same A, with identity rows for the Dirichlet unknowns."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, nullcontext
from typing import Any, NamedTuple

import numpy as np
from firedrake import NonlinearVariationalSolver, dmhooks
from firedrake.petsc import DEFAULT_KSP_PARAMETERS
from petsc4py import PETSc

from harness.solvers.factory import PREFIX
from harness.solvers.inverses import finish_setup
from harness.solvers.krylov import ConvergenceMonitor
from harness.solvers.ksp import PetscKSP
from harness.solvers.normal_equation import Operators
from harness.studies.configuration import Configuration
from harness.studies.solver_specs import ALGEBRAIC_PCS, OBJECT

_ALGEBRAIC = {*ALGEBRAIC_PCS, "redundant", "ksp"}


class Variational(NamedTuple):
    """A problem as Firedrake's solver takes it, with its other `arguments`. Ours has its `free` unknowns."""

    problem: Any
    arguments: dict[str, Any]
    free: np.ndarray


def is_algebraic(options: Mapping[str, str]) -> bool:
    """Say whether Firedrake would add nothing to a plain KSP with these options on its matrix."""
    kinds = [value for name, value in options.items() if name.endswith("pc_type")]
    assembled = all(options.get(name, "aij") == "aij" for name in ("mat_type", "pmat_type"))
    return assembled and "pc_type" in options and set(kinds) <= _ALGEBRAIC and OBJECT not in options.values()


def _inner(pc: PETSc.PC) -> Iterator[PETSc.PC | PETSc.KSP]:
    match pc.getType():
        case "fieldsplit":
            yield from pc.getFieldSplitSubKSP()
        case "mg":
            yield from map(pc.getMGSmoother, range(pc.getMGLevels()))
        case "ksp":
            yield pc.getKSP()
        case "python":
            own = getattr(pc.getPythonContext(), "__dict__", {}).values()
            yield from (item for item in own if isinstance(item, PETSc.PC | PETSc.KSP))


def set_up_all(item: PETSc.PC | PETSc.KSP) -> None:
    """Firedrake's preconditioners leave their inner ones to the first solve, and so to its time."""
    item.setUp()
    pc = item.getPC() if isinstance(item, PETSc.KSP) else item
    finish_setup(pc)
    owner = pc.getPythonContext() if pc.getType() == "python" else None
    context = getattr(owner, "_ctx_ref", None)
    with dmhooks.add_hooks(pc.getDM(), owner, appctx=context) if context else nullcontext():
        for inner in _inner(pc):
            set_up_all(inner)


class LinearSolver(NonlinearVariationalSolver):
    """Firedrake's solver, of which only the KSP is used."""

    DEFAULT_KSP_PARAMETERS = DEFAULT_KSP_PARAMETERS

    def assembled(self) -> PETSc.Mat:
        self._ctx._assemble_jac(self._ctx._jac)
        return self._ctx._jac.petscmat

    def hooks(self) -> AbstractContextManager[None]:
        """Inside, the DMs of the space and of its levels and fields lead to this solver's forms."""
        return dmhooks.add_hooks(self.snes.getDM(), self, appctx=self._ctx)

    def ksp_with_operators(self) -> PETSc.KSP:
        """It must be called inside the `hooks`, once the operator is `assembled`."""
        context = self._ctx
        if context.Jp is not None:
            context._assemble_pjac(context._pjac)
        with context._x.dat.vec_ro as state:  # The coarse levels' Jacobians are taken at its injection.
            self.snes.setSolution(state.copy())
        self.snes.setUp()
        self.snes.ksp.setOperators(context._jac.petscmat, context._pjac.petscmat)
        return self.snes.ksp


class WithIdentityRows(PetscKSP):
    """A plain KSP on `matrix`, which is Firedrake's. Our unknowns are those of its that are `free`."""

    def __init__(self, matrix: PETSc.Mat, free: np.ndarray, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._matrix = matrix
        self._free = np.flatnonzero(free)
        self._b, self._x = matrix.createVecs()
        self._b.zeroEntries()

    def _set_up(self) -> None:
        ours, self.operators = self.operators, Operators(self._matrix)
        super()._set_up()
        self.operators = ours

    def iterate(self, b: PETSc.Vec, x: PETSc.Vec, monitor: ConvergenceMonitor) -> None:
        self._b.array[self._free] = b.array_r
        super().iterate(self._b, self._x, monitor)
        x.array_w[:] = self._x.array_r[self._free]

    def _own_unknowns(self) -> tuple[PETSc.Mat, np.ndarray]:
        return self._matrix, self._free


class FiredrakeSolver(WithIdentityRows):
    """Making one assembles Firedrake's own A, which no solver's time includes."""

    _leaves_reference_cycles = True

    def __init__(
        self, on: Variational, objects: Mapping[str, object], configuration: Configuration, *arguments: Any
    ) -> None:
        given = {
            name: objects[name] if value == OBJECT else value or None
            for name, value in configuration.options.items()
        }
        keywords = on.arguments | {"appctx": dict(on.arguments.get("appctx") or {})}
        self._solver = LinearSolver(on.problem, solver_parameters=given, options_prefix=PREFIX, **keywords)
        self._open = ExitStack()
        super().__init__(self._solver.assembled(), on.free, configuration, *arguments)

    def _set_up(self) -> None:
        self._open.enter_context(self._solver.inserted_options())
        self._open.enter_context(self._solver.hooks())
        self.ksp = self._solver.ksp_with_operators()
        self._finish(set_up_all)

    def destroy(self) -> None:
        self._open.close()
        self._solver.snes.destroy()

"""The solvers that need what only the program has, and so are tried in the program itself."""

from collections.abc import Collection
from itertools import pairwise
from pathlib import Path

from harness.formats.recording import ProgramSolver
from normalbench.programs.choices import Choice
from normalbench.programs.lagging import LAG, PERSISTS, REUSE, kept_in_a_snes

_SMOOTHING = {"mg_levels_ksp_type": "richardson", "mg_levels_ksp_max_it": "1"}
# With fewer matrices, there is little to save by keeping a preconditioner.
_MANY_CALLS = 20


def _lagged(solver: ProgramSolver, recording: Path) -> list[dict[str, str]]:
    """Return the options that are worth trying for when the preconditioner is built again."""
    files = [recording / name for name in dict.fromkeys(str(call.matrix) for call in solver.saved)]
    if len(files) < 2 or len(solver.calls) < _MANY_CALLS * sum(call.fresh for call in solver.calls):
        return [{}]
    kept = {REUSE: "true"}
    if all(first.samefile(second) for first, second in pairwise(files)):
        return [kept_in_a_snes(kept) if solver.settings.in_snes else kept]
    lag = {LAG: "10", PERSISTS: "true"}
    return [lag if solver.settings.in_snes else kept, {}]


def _on_its_levels(solver: ProgramSolver, is_definite: bool) -> dict[str, str]:
    """The coarse matrices are Galerkin products, so the program's code is never called on another mesh."""
    cycle = {"pc_type": "mg", "pc_mg_levels": str(solver.levels), "pc_mg_galerkin": "both"}
    method = {"ksp_type": "cg" if is_definite else "fgmres"}
    return method | cycle | _SMOOTHING | {"mg_levels_pc_type": "sor" if is_definite else "bjacobi"}


def _on_its_own_p(solver: ProgramSolver) -> dict[str, str]:
    multigrid = "hypre" if "hypre" in solver.settings.packages.split() else "gamg"
    if not solver.saved[-1].fields:
        return {"ksp_type": "fgmres", "pc_type": multigrid}
    split = {"pc_fieldsplit_type": "schur", "pc_fieldsplit_schur_fact_type": "upper"}
    split |= {"pc_fieldsplit_schur_precondition": "a11"}
    blocks = {"fieldsplit_0_ksp_type": "preonly", "fieldsplit_0_pc_type": multigrid}
    blocks |= {"fieldsplit_1_ksp_type": "preonly", "fieldsplit_1_pc_type": "bjacobi"}
    return {"ksp_type": "fgmres", "ksp_gmres_restart": "100", "pc_type": "fieldsplit"} | split | blocks


def choices_in_the_program(solver: ProgramSolver, recording: Path, traits: Collection[str]) -> list[Choice]:
    """Return multigrid on its DM, and a preconditioner from its own second matrix, if it has those."""
    test = {"ksp_norm_type": "unpreconditioned", "ksp_rtol": f"{solver.accuracy():.3g}", "ksp_atol": "0.0"}
    test["ksp_max_it"] = "300"
    plain = Choice(name=solver.name, key=solver.settings.key, own_rtol=solver.least_rtol, options={})
    found = []
    if solver.levels > 1 and "zero-diagonal" not in traits:
        for lag in _lagged(solver, recording):
            options = _on_its_levels(solver, "definite" in traits) | lag | test
            found.append(plain.model_copy(update={"options": options, "uses_levels": True}))
    if solver.saved[-1].nearby:
        found.append(plain.model_copy(update={"options": _on_its_own_p(solver) | test, "uses_own_p": True}))
    return found

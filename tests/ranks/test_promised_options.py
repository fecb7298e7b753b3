"""The promises that need Firedrake in the process: classes, and option strings that users have pasted."""

import inspect
import json
import pkgutil
import re
from pathlib import Path

import firedrake as fd
import pytest

import normalbench

RELEASED = Path(__file__).parents[1] / "data" / "released"
HANDED_OUT = json.loads((RELEASED / "solver-parameters.json").read_text())
SIGNATURES = json.loads((RELEASED / "b9ce8cd" / "signatures.json").read_text())
SIGNATURES |= json.loads((RELEASED / "d9d19e5" / "signatures.json").read_text())


@pytest.mark.quick
@pytest.mark.parametrize("name", SIGNATURES)
def test_functions_and_classes_keep_their_arguments(name):
    today = inspect.signature(pkgutil.resolve_name(f"normalbench:{name}")).parameters
    for place, (argument, kind, default) in enumerate(SIGNATURES[name]):
        assert today[argument].kind.name == kind
        assert kind in ("KEYWORD_ONLY", "VAR_KEYWORD") or list(today)[place] == argument
        assert default is None or repr(today[argument].default) == default
    required = {argument for argument, _, default in SIGNATURES[name] if default is None}
    assert {argument for argument, each in today.items() if each.default is each.empty} <= required


@pytest.mark.quick
def test_class_paths_in_options_still_import():
    text = (RELEASED / "b9ce8cd" / "solver-parameters.json").read_text()
    paths = set(re.findall(r'python_type": "([^"]+)"', text))
    assert len(paths) == 4
    assert all(inspect.isclass(pkgutil.resolve_name(path)) for path in paths)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("name", HANDED_OUT)
def test_released_solver_parameters_still_solve(name):
    V = fd.FunctionSpace(fd.UnitSquareMesh(20, 20), "Lagrange", 1)
    forms = normalbench.AdvectionDiffusion(V, 0.05, (1, 0.5), 1, [fd.DirichletBC(V, 1, 1)]).forms()
    appctx = {key: getattr(forms, key) for key in ("riesz", "surrogate", "unstabilised", "streamline")}
    found, expected = fd.Function(V), fd.Function(V)
    parameters = HANDED_OUT[name] | {"ksp_rtol": 1e-10}
    fd.solve(forms.a == forms.L, found, forms.bcs, solver_parameters=parameters, appctx=appctx)
    fd.solve(forms.a == forms.L, expected, forms.bcs)
    assert fd.errornorm(expected, found) < 1e-6

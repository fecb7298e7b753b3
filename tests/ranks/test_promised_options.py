"""The promises that need Firedrake in the process: classes, and option strings that users have pasted."""

import dataclasses
import json
from pathlib import Path

import firedrake as fd
import pytest

import normalbench

HANDED_OUT = json.loads((Path(__file__).parents[1] / "data/released/solver-parameters.json").read_text())


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("Problem", "a L bcs riesz surrogate unstabilised streamline"),
        ("AdvectionDiffusion", "space nu wind source bcs quadrature_degree"),
    ],
)
def test_problem_classes_keep_their_arguments(name, arguments):
    fields = dataclasses.fields(getattr(normalbench, name))
    assert [field.name for field in fields][: len(arguments.split())] == arguments.split()
    assert all(field.default is not dataclasses.MISSING for field in fields[len(arguments.split()) - 1 :])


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

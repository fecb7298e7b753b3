"""A spectrum is that of the operator that PETSc's Krylov method iterates on."""

import numpy as np
import pytest
import scipy.sparse as sp
from petsc4py import PETSc

import normalbench
from harness.solvers.ksp import _WITH_A_KNOWN_OPERATOR

LINE = sp.diags_array([-1.5, 2.0, -0.5], offsets=[-1, 0, 1], shape=(11, 11))
A = sp.csr_array(sp.diags_array(np.linspace(1, 30, 121)) @ sp.kronsum(LINE, LINE))
DENSE, D = A.toarray(), A.diagonal()
LEFT, RIGHT = np.linalg.cond(DENSE / D[:, None]), np.linalg.cond(DENSE / D)


def found(matrix=A, **options):
    return normalbench.spectra(matrix, {"mine": {"pc_type": "jacobi"} | options}).iloc[0]


@pytest.mark.parametrize(
    ("options", "side", "kappa"),
    [
        ({"ksp_type": "gmres"}, "right", RIGHT),
        ({"ksp_type": "gmres", "ksp_pc_side": "left"}, "left", LEFT),
        ({"ksp_type": "bcgs", "ksp_norm_type": "preconditioned"}, "left", LEFT),
        ({"ksp_type": "bicg"}, "left", LEFT),
        ({"ksp_type": "richardson"}, "left", LEFT),
        ({"ksp_type": "lsqr"}, None, np.linalg.cond(DENSE / D**0.5) ** 2),
        ({"ksp_type": "cgls"}, None, np.linalg.cond(DENSE) ** 2),
        ({"ksp_type": "cgne"}, None, RIGHT**2),
    ],
)
@pytest.mark.parallel([1, 2])
def test_each_method_gets_its_own_operator(options, side, kappa):
    row = found(**options)
    assert (row.status, row.side, row.kappa) == ("converged", side, pytest.approx(kappa, rel=2e-3))


@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "dgmres"},
        {"ksp_type": "gmres", "ksp_pc_side": "symmetric"},
        {"ksp_type": "lsqr", "pc_type": "sor", "pc_sor_local_forward": ""},
    ],
)
@pytest.mark.parallel([1, 2])
def test_a_method_with_no_known_operator_is_unsuitable(options):
    assert found(**options).status == "unsuitable"


@pytest.mark.parallel([1, 2])
def test_the_known_methods_are_petscs():
    assert set(_WITH_A_KNOWN_OPERATOR) <= set(vars(PETSc.KSP.Type).values())


@pytest.mark.parametrize("pc", ["none", "jacobi"])
@pytest.mark.parallel([1, 2])
def test_cg_takes_either_sign(pc):
    K = sp.kronsum(LINE + LINE.T, LINE + LINE.T)
    assert found(-K, ksp_type="cg", pc_type=pc).kappa == pytest.approx(np.linalg.cond(K.toarray()), rel=2e-3)


@pytest.mark.parallel([1, 2])
def test_minres_is_observed_until_it_has_reduced_the_residual():
    values = np.r_[1e-10, np.linspace(0.5, 1, 100), -np.linspace(0.5, 1, 99)]
    solver = {"plain": {"ksp_type": "minres", "pc_type": "none"}}
    frame = normalbench.spectra(sp.diags_array(values), solver, b=np.ones(200), bound_rtol=1e-4)
    assert frame.status[0] == "converged"
    assert frame.observed_iterations[0] > 50  # With fewer, the residual of the tiny eigenvalue is all left.


@pytest.mark.parallel([1, 2])
def test_a_g_that_varies_costs_only_its_own_row():
    K = sp.kronsum(LINE + LINE.T, LINE + LINE.T)
    inner = {"method": "cgnr", "riesz": "direct", "g": "surrogate", "options": {"pc_type": "ksp"}}
    frame = normalbench.spectra(
        A, {"exact": "cgnr-exact", "inner": inner}, appctx={"riesz": K, "surrogate": K}
    )
    assert list(frame.status) == ["converged", "unsuitable"]

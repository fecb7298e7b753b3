"""The inf-sup test. With T⁻¹ and G as the norms of the test and trial spaces, the constant is √σ_min."""

import functools
import math
from dataclasses import replace

import numpy as np

from harness.base.errors import InputError
from harness.interface import Solver
from harness.parallel.vectors import filled, of_unknowns
from harness.problems.systems.system import System
from harness.solvers.krylov import NormalSolver
from harness.solvers.normal_equation import NormalEquation
from harness.solvers.poisson.exact import is_an_inner_product
from harness.studies.cases import SpectrumCase
from spectra.finding import Finding, unconverged
from spectra.kernel import Kernel
from spectra.null_spaces import expected_kernel
from spectra.pencil import Eigenpair, End, NotDefiniteError, Pencil
from spectra.real_spectrum import BOTH_ENDS, RealSpectrum
from spectra.shift_invert import ShiftInvert

METHODS = ("inf-sup",)
# An eigenvalue below this share of σ_max counts as zero.
_ZERO = 1e-9
# A stable pair needs fewer steps than this, on any mesh. For the others, a factorisation is quicker.
_STEPS = 300


def _check_norms(case: SpectrumCase, equation: NormalEquation) -> None:
    for role, inverse in (("riesz", equation.T.apply), ("surrogate", equation.G_inverse.apply)):
        if (matrix := getattr(equation.operators, role)) and not is_an_inner_product(inverse, matrix):
            raise InputError(
                f"{case.system_label()}: {case.solver_spec.forms()[role]} is not symmetric positive "
                "definite, so it is no norm. Add a mass term, or Dirichlet conditions on its space."
            )


def _by_shift_invert(
    case: SpectrumCase, equation: NormalEquation, pencil: Pencil, highest: Eigenpair, expected: Kernel
) -> Finding:
    shifted = ShiftInvert(equation.operators, _ZERO * highest.value)
    inverse = RealSpectrum(shifted.pencil, case)
    if not (top := inverse.ends([End.HIGHEST])[End.HIGHEST]):
        return unconverged(None, highest)
    several = inverse.extremes(End.HIGHEST, 0.0)[::-1] if case.extremes else []
    spectrum = RealSpectrum(replace(pencil, null=shifted.kernel), case)
    low_end = [shifted.uninverted(pair) for pair in several[: spectrum.pencil.size]]
    finding = spectrum.finding(shifted.uninverted(top), highest, low_end)
    finding.spectrum.nullity = shifted.kernel.dimension
    if case.save_vectors and shifted.kernel.dimension > expected.dimension:
        mode = pencil.random()
        for _ in range(3):  # By taking signs, a mode that fills the domain wins over one at a single corner.
            mode = expected.remove(shifted.null_part(filled(pencil.like, np.sign(mode.array_r))))
        finding.keep("spurious", 0.0, mode)
    return finding


def _find(case: SpectrumCase, system: System, equation: NormalEquation, expected: Kernel) -> Finding:
    B, like = functools.partial(equation.B.mult, None), of_unknowns(equation.A)
    pencil = Pencil(like, B, equation.G_inverse.apply, acts_on_residuals=True)
    spectrum = RealSpectrum(pencil.without(expected), case)
    ends = spectrum.ends(BOTH_ENDS, max_steps=min(_STEPS, case.max_it) if system.has_entries else None)
    lowest, highest = ends[End.LOWEST], ends[End.HIGHEST] or spectrum.ends([End.HIGHEST])[End.HIGHEST]
    if lowest and highest and lowest.value > _ZERO * highest.value:
        finding = spectrum.finding(lowest, highest)
        finding.spectrum.nullity = expected.dimension
        return finding
    if highest and system.has_entries:
        return _by_shift_invert(case, equation, pencil, highest, expected)
    return unconverged(None, highest)


def analyse(case: SpectrumCase, system: System, solver: Solver, may_transpose: bool) -> Finding:
    assert isinstance(solver, NormalSolver)
    equation, expected = solver.equation, expected_kernel(system)
    _check_norms(case, equation)
    # The worst mode is always shown, unless a program has no folder for it.
    case = case.model_copy(update={"save_vectors": case.save_vectors or not case.problem_spec.IS_GIVEN})
    try:
        finding = _find(case, system, equation, expected)
    except NotDefiniteError:
        finding = Finding(
            failure="the Riesz form or the surrogate is not positive definite, so it is no norm"
        )
    found = finding.spectrum
    finding.spectrum = found.model_copy(
        update=equation.in_words()
        | {
            "inf_sup": found.sigma_min and math.sqrt(found.sigma_min),
            "expected_nullity": expected.dimension,
            "applications": equation.B.applications,
        }
    )
    return finding

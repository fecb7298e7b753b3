"""`normalbench.spectra`: κ_T of one system, in the program that has its problem or matrix."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from harness.base.errors import InputError, choose
from harness.measuring.given_systems import given_system
from harness.measuring.in_process import Folder, given_cases, inside_a_program, measure
from harness.store.results import results_frame
from harness.studies.given_solvers import GivenSolver
from harness.studies.grids import SpectraGrid
from harness.studies.study import catalogue, located
from spectra.analyses import measure_spectrum


def spectra(
    problem: Any,
    preconditioners: str | Sequence[str] = ("cgnr-plain", "cgnr-factored"),
    out: Folder = None,
    *,
    b: Any = None,
    name: str = "problem",
    riesz: str | None = None,
    full: bool = False,
    max_it: int = 5000,
    **keywords: Any,
) -> pd.DataFrame:
    """Find the extreme eigenvalues of AᵀTAx = σGx, and their ratio κ_T. Every rank must call it.

    Parameters
    ----------
    problem, b, out, name
        As for `race`.
    preconditioners
        The names of normal-equation solvers, whose T and G are used, or "gamg". For "cgnr-plain", T and G are
        the identity, so `sqrt_kappa` is the condition number of A.
    riesz
        Another T for all of them: "direct", "cycle", "cg" or "identity".
    full
        Whether to store every eigenvalue, which is possible up to 2,500 unknowns.
    max_it
        The limit on Lanczos steps.
    **keywords
        The `appctx`, null spaces and `block_size` of `race`.

    Returns
    -------
    pandas.DataFrame
        A row for each preconditioner, with the columns of `load(...).spectra`.

    Raises
    ------
    InputError
        For bad input, before anything is computed.

    Examples
    --------
    >>> import normalbench, scipy.sparse
    >>> A = scipy.sparse.diags_array([1.0, 2, 3, 4])
    >>> round(float(normalbench.spectra(A, "cgnr-plain").sqrt_kappa[0]), 6)
    4.0
    """
    with located("spectra"):
        names = (preconditioners,) if isinstance(preconditioners, str) else tuple(preconditioners)
        grid = SpectraGrid(preconditioner=names, riesz=(riesz,) if riesz else None, full=full, max_it=max_it)
    known, given = catalogue().solvers | catalogue().preconditioners, {}
    for each in (choose("preconditioner", each, known) for each in grid.preconditioner):
        if reason := known[each].why_not_fixed():
            raise InputError(f"{each} has no κ_T: {reason}")
        given[each] = GivenSolver(known[each].with_riesz(grid.riesz[0] if grid.riesz else None), {}, [])
    with inside_a_program(problem):
        system = given_system(problem, b, keywords)
        records = measure(system, given_cases(system, str(name), given, grid), out, measure_spectrum)
    return results_frame(records, "spectra")

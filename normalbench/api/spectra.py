"""`normalbench.spectra`: the spectra of one system, in the program that has its problem or matrix."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from harness.base.errors import InputError
from harness.base.wording import notice
from harness.problems.systems.system import System
from harness.store.results import results_frame
from harness.studies.given_solvers import CURRENT, GivenSolver
from harness.studies.grids import SpectraGrid
from harness.studies.problem_specs import usual_spectra
from harness.studies.study import catalogue, located
from normalbench.api.given_systems import given_system, own_solver
from normalbench.api.race import (
    Folder,
    Solvers,
    given_cases,
    given_solvers,
    inside_a_program,
    measure,
)
from spectra.analyses import measure_spectrum


def _given(problem: Any, solvers: Solvers, system: System, riesz: str | None) -> dict[str, GivenSolver]:
    """The solver object's own options take part only if they are named."""
    current, listed = None, [solvers] if isinstance(solvers, str) else solvers
    if isinstance(listed, list | tuple) and CURRENT in listed:
        current, solvers = own_solver(problem), [each for each in listed if each != CURRENT]
        if current is None:
            raise InputError(f"{CURRENT} needs a Firedrake solver or a KSP as the problem")
    given = given_solvers(solvers, current, system, catalogue().preconditioners)
    return {name: solver._replace(spec=solver.spec.with_riesz(riesz)) for name, solver in given.items()}


def spectra(
    problem: Any,
    preconditioners: Solvers | None = None,
    out: Folder = None,
    *,
    b: Any = None,
    name: str = "problem",
    riesz: str | None = None,
    full: bool = False,
    max_it: int = 5000,
    extremes: int | None = None,
    density: bool = False,
    save_vectors: bool = False,
    bound_rtol: float = 1e-8,
    eigensolver: str = "auto",
    eps_options: str | Mapping[str, object] = "",
    norm: str | None = None,
    **keywords: Any,
) -> pd.DataFrame:
    """Find the spectrum and the condition number κ of each solver's operator. Every rank must call it.

    The solver's Krylov method decides what is analysed: the eigenvalues of P⁻¹A for CG and MINRES, those of
    AᵀTAx = σGx for the normal equation, and for all others the singular values of AP⁻¹, or of P⁻¹A if the
    preconditioner is on the left.

    Parameters
    ----------
    problem, b, out, name
        As for `race`.
    preconditioners
        Solvers, as for `race`. The name "current" is the given solver object's own options, and "gamg" the G
        of the published tables. For "cgnr-plain", T and G are the identity, so `sqrt_kappa` is the condition
        number of A. "inf-sup" gives the column `inf_sup`. The default is "cgnr-plain" and "cgnr-factored", or
        "cgnr-scaled" if A is not square.
    riesz
        Another T for the solvers of the normal equation: "direct", "cycle", "cg" or "identity".
    full
        Whether to store every eigenvalue, which is possible up to 2,500 unknowns.
    max_it
        The limit on the steps of each search.
    extremes
        The number of eigenvalues to find at each end.
    density
        Whether to estimate the distribution of all the eigenvalues.
    save_vectors
        Whether to save the eigenvectors at each end in the folder `out`.
    bound_rtol
        The reduction for which `bound_iterations` bounds the iterations.
    eigensolver
        With "auto", a short recurrence gives SLEPc its start vectors. With "slepc", SLEPc works alone.
    eps_options
        SLEPc's own options, as in "-eps_type lobpcg", or a dictionary of them. They imply "slepc".
    norm
        The name of a form, in whose Riesz map's inner product GMRES and its relatives are analysed.
    **keywords
        The `appctx`, null spaces and `block_size` of `race`.

    Returns
    -------
    pandas.DataFrame
        A row for each solver, with the columns of `load(...).spectra`. One whose preconditioner is not
        linear, or not symmetric where it must be, has the status `unsuitable`, and its `message` has the
        measurement.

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
    >>> plain = {"plain": {"ksp_type": "cg", "pc_type": "none"}}
    >>> [round(value, 6) for value in normalbench.spectra(A, plain, extremes=1).eigenvalues[0]]
    [1.0, 4.0]
    """
    with located("spectra"):
        grid = SpectraGrid(
            riesz=(riesz,) if riesz else None,
            full=full,
            max_it=max_it,
            extremes=extremes,
            density=density,
            save_vectors=save_vectors,
            bound_rtol=bound_rtol,
            eigensolver=eigensolver,
            eps_options=eps_options,  # type: ignore[arg-type]
            norm=norm,
        )
    if save_vectors and out is None:
        raise InputError("save_vectors needs the argument out, which names the folder to save them in")
    with inside_a_program(problem):
        system = given_system(problem, b, keywords, needs_b=False)
        preconditioners = usual_spectra(system.is_square) if preconditioners is None else preconditioners
        given = _given(problem, preconditioners, system, grid.riesz[0] if grid.riesz else None)
        records = measure(system, given_cases(system, str(name), given, grid), out, measure_spectrum)
    for record in records if system.comm.rank == 0 else ():
        if record.message:
            notice(
                record.message if record.status == "unsuitable" else f"{record.case.solver}: {record.message}"
            )
    return results_frame(records, "spectra")

"""Every column of `export`, of the data frames and of the tables. A new one is one entry of `_ALL`."""

import math
from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter
from statistics import median
from typing import Any, Literal, NamedTuple

import pandas as pd

from harness.store import validity
from harness.store.bounds import outline
from harness.store.noise import median_interval
from harness.store.provenance import Placement
from harness.store.records import Record, Solve, Spectrum, Traffic
from harness.studies.cases import parameter_text

# The records that have a column. `gmres` is a view of the nonsymmetric spectra.
View = Literal["solves", "spectra", "gmres"]
Values = dict[str, Any]
Getter = Callable[[Record], Any]

SOLVES: tuple[View, ...] = ("solves",)
SPECTRA: tuple[View, ...] = ("spectra",)
GMRES: tuple[View, ...] = ("gmres",)
BOTH, EVERY = (*SOLVES, *SPECTRA), (*SOLVES, *SPECTRA, *GMRES)


class Column(NamedTuple):
    """`get` gives its value, or None if that was not measured. It is None for a column that depends on other
    records. `heading` is what a table calls it, if that is not its name.
    """

    name: str
    type: type
    views: tuple[View, ...]
    get: Getter | None
    heading: str = ""
    unit: str = ""


def _within(part: str, get: Callable[[Any], object] | str) -> Getter:
    """Return the getter of something in a part that a record may lack."""
    find, read = attrgetter(part), attrgetter(get) if isinstance(get, str) else get
    return lambda record: None if (found := find(record)) is None else read(found)


def _of_record(
    name: str, kind: type, views: tuple[View, ...], get: Getter | str = "", **words: str
) -> Column:
    return Column(name, kind, views, get if callable(get) else attrgetter(get or name), **words)


def _of_case(name: str, kind: type, views: tuple[View, ...], **words: str) -> Column:
    return _of_record(name, kind, views, f"case.{name}", **words)


def _of_solve(name: str, kind: type, get: Callable[[Solve], object] | str = "", **words: str) -> Column:
    return Column(name, kind, SOLVES, _within("solve", get or name), **words)


def _of_spectrum(
    name: str,
    kind: type,
    get: Callable[[Spectrum], object] | str = "",
    views: tuple[View, ...] = SPECTRA,
    **words: str,
) -> Column:
    return Column(name, kind, views, _within("spectrum", get or name), **words)


def _of_placement(name: str, kind: type, get: Callable[[Placement], object] | str = "") -> Column:
    return Column(name, kind, BOTH, _within("provenance.placement", get or name))


def _of_traffic(
    name: str, kind: type, get: Callable[[Traffic], object], per_iteration: bool = False
) -> Column:
    def value(solve: Solve) -> object:
        found: Any = get(solve.traffic) if solve.traffic and solve.iterations else None
        return found / solve.iterations if per_iteration and found is not None else found

    return _of_solve(name, kind, value)


def _median(samples: Sequence[float]) -> float | None:
    return median(samples) if samples else None


def _total_s(solve: Solve) -> float | None:
    return median(solve.setup_s) + median(solve.solve_s) if solve.solve_s else None


def _interval_end(record: Record, end: int) -> float | None:
    """Of a solver that was stopped, only the lower end is known."""
    if record.solve and (total_s := _total_s(record.solve)) is not None:
        return (median_interval(record.solve.total_s(), total_s) or (None, None))[end]
    return None if end else record.least_s


def _relative_residual(solve: Solve) -> float | None:
    return solve.residual / solve.rhs_norm if solve.residual is not None and solve.rhs_norm else None


def _complexity(solve: Solve) -> float | None:
    entries = [level.entries for level in solve.levels]
    return sum(entries) / entries[0] if entries and entries[0] else None


def _params(record: Record) -> str:
    parameters = record.case.problem_spec.parameters
    return " ".join(f"{name}={parameter_text(value)}" for name, value in parameters.items())


_OF_GMRES = (*SPECTRA, *GMRES)
_ALL = [
    # The case
    _of_case("problem", str, EVERY),
    _of_case("solver", str, (*SOLVES, *GMRES)),
    _of_record("preconditioner", str, SPECTRA, "case.solver"),
    _of_case("mesh", int, EVERY),
    _of_case("nu", float, EVERY),
    _of_case("ranks", int, EVERY),
    _of_record("dofs", int, EVERY, heading="unknowns"),
    _of_record("status", str, EVERY),
    # A solve's work and time
    _of_solve("iterations", int),
    _of_solve("riesz_solves", int, heading="Riesz solves"),
    _of_solve("residual", float),
    _of_solve("assembly_s", float, lambda solve: _median(solve.assembly_s), heading="assembly", unit="s"),
    _of_solve("setup_s", float, lambda solve: _median(solve.setup_s), heading="set-up", unit="s"),
    _of_solve("solve_s", float, lambda solve: _median(solve.solve_s), heading="solve", unit="s"),
    _of_solve("total_s", float, _total_s, heading="set-up plus solve", unit="s"),
    _of_record(
        "total_low_s", float, SOLVES, lambda record: _interval_end(record, 0), heading="least time", unit="s"
    ),
    _of_record(
        "total_high_s", float, SOLVES, lambda record: _interval_end(record, 1), heading="most time", unit="s"
    ),
    Column("fastest", bool, SOLVES, None),
    Column("slowdown", float, SOLVES, None),
    _of_solve("samples", int, lambda solve: len(solve.solve_s)),
    _of_solve("inner_iterations", int),
    _of_solve("refinements", int),
    _of_solve("levels", int, lambda solve: len(solve.levels) or None),
    _of_solve("complexity", float, _complexity),
    _of_solve("memory_mb", float, heading="memory", unit="MB"),
    # Its accuracy
    _of_solve("relative_residual", float, _relative_residual),
    _of_solve("backward_error", float),
    _of_solve("error", float),
    _of_record("inaccurate", bool, SOLVES, validity.is_inaccurate),
    _of_solve("exact_error", float),
    _of_solve("enough_iterations", int, lambda solve: solve.stages[-1].iterations if solve.stages else None),
    # Its communication
    _of_traffic("reductions_per_it", float, attrgetter("reductions"), per_iteration=True),
    _of_traffic("messages_per_it", float, attrgetter("messages"), per_iteration=True),
    _of_traffic("bytes_per_it", float, attrgetter("message_bytes"), per_iteration=True),
    _of_traffic("imbalance", float, attrgetter("imbalance")),
    _of_traffic("uncounted", str, lambda traffic: " ".join(traffic.uncounted)),
    # A spectrum's ends
    _of_spectrum("sigma_min", float, heading="σ_min"),
    _of_spectrum("sigma_max", float, heading="σ_max"),
    _of_spectrum("singular_min", float, "sigma_min", GMRES),
    _of_spectrum("singular_max", float, "sigma_max", GMRES),
    _of_spectrum("kappa", float),
    _of_spectrum("sqrt_kappa", float, lambda found: found.kappa and math.sqrt(found.kappa)),
    _of_spectrum("kappa_bound", float),
    _of_spectrum("inf_sup", float, heading="inf-sup constant"),
    _of_spectrum("nullity", int, heading="zero eigenvalues"),
    _of_spectrum("residual_min", float),
    _of_spectrum("residual_max", float),
    _of_spectrum("applications", int),
    _of_spectrum("seconds", float),
    _of_spectrum("eigensolver_used", str),
    _of_record("operator", str, SPECTRA),
    _of_spectrum("method", str),
    _of_spectrum("side", str),
    _of_spectrum("norm", str, views=_OF_GMRES),
    _of_spectrum("whole", bool, views=_OF_GMRES),
    # The rest of it
    _of_spectrum("intervals", list, lambda found: found.intervals and list(found.intervals)),
    _of_spectrum("eigenvalues", list, lambda found: found.values() or None),
    _of_spectrum("eigenvalue_residuals", list),
    _of_spectrum("outliers", int, lambda found: (found.outliers() or [None])[0]),
    _of_spectrum(
        "kappa_effective", float, lambda found: (found.outliers() or [None])[-1], heading="κ without outliers"
    ),
    _of_spectrum("density_points", list),
    _of_spectrum("density_cumulative", list),
    _of_spectrum("density_error", float),
    _of_spectrum("field_left", float, views=_OF_GMRES),
    _of_spectrum("factor", float, views=GMRES),
    _of_spectrum("bound_iterations", int, views=_OF_GMRES, heading="bound on the iterations"),
    _of_spectrum("observed_iterations", int, views=_OF_GMRES),
    _of_spectrum("ritz", list, lambda found: [complex(*each) for each in found.ritz] or None, _OF_GMRES),
    _of_spectrum(
        "field_of_values", list, lambda found: outline(found).tolist() if found.support else None, _OF_GMRES
    ),
    _of_spectrum("hessenberg", list, views=_OF_GMRES),
    _of_spectrum("vectors", list, lambda found: list(found.vectors) or None),
    # The settings
    _of_record("params", str, EVERY, _params),
    _of_case("delta", str, EVERY),
    _of_case("streamline", bool, BOTH),
    _of_record("riesz", str, BOTH, "case.solver_spec.riesz"),
    _of_record("riesz_form", str, BOTH, lambda record: record.case.solver_spec.forms().get("riesz")),
    _of_record("surrogate_form", str, BOTH, lambda record: record.case.solver_spec.forms().get("surrogate")),
    _of_record("riesz_used", str, BOTH),
    _of_record("g_used", str, BOTH),
    _of_case("atol", float, SOLVES),
    _of_case("rtol", float, SOLVES),
    _of_record("relative_tolerance", float, SOLVES, validity.relative_tolerance),
    _of_case("max_it", int, SOLVES),
    _of_case("repeat", int, SOLVES),
    _of_case("precision", float, SOLVES),
    _of_case("weak_mesh", int, SOLVES),
    _of_case("full", bool, SPECTRA),
    _of_record("extremes", int, SPECTRA, lambda record: record.spectrum and record.analysed.extremes),
    _of_case("bound_rtol", float, _OF_GMRES),
    _of_case("eigensolver", str, SPECTRA),
    _of_record("eps_options", str, SPECTRA, lambda record: record.analysed.eps_text()),
    _of_record("options", dict, SOLVES, "solver_parameters"),
    # What its user should know
    _of_record("message", str, EVERY),
    _of_record("notes", str, BOTH, lambda record: " ".join([*record.notes, *record.usage])),
    _of_record("unused_options", str, BOTH, lambda record: " ".join(record.unused_options)),
    _of_record("outside_options", str, BOTH, validity.outside_options),
    _of_record("disturbed", bool, SOLVES, validity.is_disturbed),
    _of_record("unfinished", bool, SOLVES),
    _of_record("oversubscribed", bool, BOTH, "provenance.oversubscribed"),
    _of_record("shared", bool, BOTH, lambda record: record.provenance.groups > 1),
    # Where it ran
    _of_record("peak_memory_mb", float, BOTH, heading="peak memory", unit="MB"),
    _of_record("machine", str, BOTH, "provenance.machine"),
    _of_placement("nodes", int, lambda placement: len(placement.ranks_by_node())),
    _of_placement("ranks_per_node", int, lambda placement: placement.ranks_by_node()[0]),
    _of_placement("binding", str),
    _of_placement("sharing", str, Placement.sharing_text),
    _of_placement("hosts", str, lambda placement: " ".join(dict.fromkeys(placement.hosts))),
    _of_record("stack", str, BOTH, lambda record: record.provenance.stack or None),
    _of_record("commit", str, BOTH, "provenance.commit"),
    _of_record("user_commit", str, BOTH, "provenance.user_commit"),
    _of_record("user_dirty", bool, BOTH, "provenance.user_dirty"),
    _of_record("started", str, BOTH),
    # What it is the same as
    Column("version", int, EVERY, None),
    _of_record("problem_id", str, BOTH, Record.problem_id),
    _of_record("operator_id", str, BOTH, Record.operator_id),
    _of_record("solver_id", str, BOTH, Record.solver_id),
    _of_record("machine_id", str, BOTH, lambda record: record.provenance.machine_id()),
    _of_record("code_id", str, BOTH, lambda record: record.provenance.code_id()),
    _of_record("key", str, EVERY),
]

COLUMNS: Mapping[str, Column] = {column.name: column for column in _ALL}
NAMES: Mapping[View, list[str]] = {view: [each.name for each in _ALL if view in each.views] for view in EVERY}
_GETTERS = {view: [(name, COLUMNS[name].get) for name in names] for view, names in NAMES.items()}
# These counts are never missing, so they need no type that allows for that.
_ALWAYS_THERE = ("ranks", "max_it", "repeat", "version")


def values_of(record: Record, view: View | None = None) -> Values:
    """Return the record's columns. Those that depend on other records are None."""
    return {name: get and get(record) for name, get in _GETTERS[view or record.case.kind]}


def typed_frame(rows: Sequence[Values], names: Sequence[str]) -> pd.DataFrame:
    dtypes = {int: "Int64", float: "float64"}
    known = (COLUMNS[name] for name in names if name in COLUMNS and name not in _ALWAYS_THERE)
    return pd.DataFrame(rows, columns=names).astype(
        {each.name: dtypes[each.type] for each in known if each.type in dtypes}
    )

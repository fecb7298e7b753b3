"""Sorting records into what may be compared.

A *setting* is one matrix family, stopping test, rank count, placement, machine and code. Times are
compared only within one. A *series* is one solver, or one G, in one variant. A row is *rankable* if its time
may be ranked, and *fair* if it was not disturbed either. Its status here is `inaccurate` where it converged
to a wrong solution. Each solve has the spectrum that describes it.
"""

import functools
import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from harness.store.columns import COLUMNS, NAMES, Values, typed_frame, values_of
from harness.store.join import SpectrumIndex, detail
from harness.store.records import FAILED, Record
from harness.store.rows import Row, Setting
from harness.store.validity import is_vacuous
from harness.studies.cases import KINDS, PAPERS_ATOL, Kind, parameters_label, ranks_label
from harness.studies.form_names import IDENTITY

_CELL = ["setting", "series", "mesh", "nu"]
_HASHES = ("problem_version", "contents", "machine_id", "solver_version")


def _where_it_varies(frame: pd.DataFrame, groups: list[pd.Series], column: str, form: str) -> pd.Series:
    """Return `column`'s value in the groups that it varies in, or else "". Hashes are numbered by time."""
    values = frame[column]
    if not (varies := values.groupby(groups).transform("nunique") > 1).any():
        return pd.Series("", frame.index, dtype=object)
    if column in _HASHES:
        in_order = values[frame.started.sort_values(kind="stable").index]
        values = in_order.groupby(groups).transform(lambda own: own.factorize()[0] + 1).sort_index()
    return values.map(form.format).where(varies, "")


def code_names(records: Sequence[Record]) -> dict[str, str]:
    """Name each version of the code and its stack: by its name or its commit if that is enough, or by its
    order.
    """
    origins = [each.provenance for each in sorted(records, key=lambda r: r.started)]
    commits = {each.code_id(): each.tracked.hash if each.tracked else each.commit for each in origins}
    stacks = {each.provenance.code_id(): each.provenance.stack for each in records}
    uses = Counter(stacks.values())
    named = {code: f"stack {name}" for code, name in stacks.items() if name and uses[name] == 1}
    return {
        code: f"commit {commit[:7]}"
        if commit and [other and other[:7] for other in commits.values()].count(commit[:7]) == 1
        else f"software version {place}"
        for place, (code, commit) in enumerate(commits.items(), 1)
    } | named


def _conditions(record: Record, machines: int, code: str | None) -> tuple[str, ...]:
    """Return what the record itself shows of its setting. That names tables, and omits the paper's test."""
    case = record.case
    words = case.variant()[len(case.problem_spec.parameters) :]
    if case.kind == "solves" and case.test.tolerances() != {"atol": PAPERS_ATOL}:
        words.append(case.test.label())
    if record.weight:
        words.append("T = I" if record.weight == IDENTITY else f"T⁻¹ = {record.weight}")
    words += [f"on {record.provenance.machine}"] if machines > 1 else []
    return (*words, code) if code else tuple(words)


def _labels(keys: Sequence[Setting]) -> pd.Series:
    return pd.Series([key.label() for key in keys])


def _with_words(keys: Sequence[Setting], words: Iterable[str]) -> list[Setting]:
    pairs = zip(keys, words, strict=True)
    return [key._replace(conditions=(*key.conditions, word)) if word else key for key, word in pairs]


def _add_settings(frame: pd.DataFrame, records: Sequence[Record]) -> None:
    """A `family` is a setting without its ranks."""
    machines = frame.machine.nunique()
    codes = frame.groupby(["machine_id", "problem"]).code_id.transform("nunique")
    names = code_names(records) if codes.max() > 1 else {}
    keys = [
        Setting(
            record.case.problem,
            tuple(parameters_label(record.case.problem_spec.parameters)),
            _conditions(record, machines, names[record.provenance.code_id()] if count > 1 else None),
        )
        for record, count in zip(frame.record, codes, strict=True)
    ]

    def told_apart(column: str, form: str, *within: pd.Series) -> list[Setting]:
        return _with_words(keys, _where_it_varies(frame, [_labels(keys), *within], column, form))

    keys = told_apart("problem_version", "version {} of the problem")
    keys = told_apart("machine_id", "hardware {}")
    # Firedrake numbers the unknowns anew for each number of ranks, so entries compare only within one.
    keys = told_apart("contents", "system {}", frame.ranks)
    frame["family"] = _labels(keys)
    nodes = frame.nodes.map(lambda count: f" on {count} nodes" if count > 1 else "")
    keys = _with_words(keys, frame.ranks.map(ranks_label) + nodes)
    for mark in ("oversubscribed", "shared"):
        keys = _with_words(keys, frame[mark].map({True: mark, False: ""}))
    frame["binding"] = frame.binding.where(frame.ranks > 1, "")
    keys = told_apart("binding", "binding {}")
    frame["setting_key"], frame["setting"] = pd.Series(keys, dtype=object), _labels(keys)


def _series(frame: pd.DataFrame) -> pd.Series:
    series = frame.solver + frame.streamline.map({True: "", False: " (no N)"})
    series += _where_it_varies(frame, [series], "arguments", " ({})")
    series += frame.norm.map(" (norm {})".format).where(frame.norm.notna(), "") if "norm" in frame else ""
    series = series.where(frame.outside_options == "", series + " (outside options)")
    has_unused = (frame.unused_options != "").groupby([frame.solver, frame.solver_version]).transform("any")
    series = series.where(~has_unused, series + " (unused option)")
    series += _where_it_varies(frame, [series, frame.problem], "riesz", " (T {})")
    return series + _where_it_varies(frame, [series, frame.setting], "solver_version", " (version {})")


def _with_edited_inputs(records: Sequence[Record]) -> list[Record]:
    """Keep only those input files that were edited, since two meshes may read different files."""
    seen: dict[tuple[str, str, str], set[str]] = defaultdict(set)
    owners = {"inputs": "problem", "solver_inputs": "solver"}

    def files(record: Record, field: str) -> dict[str, tuple[str, str, str]]:
        return {name: (field, getattr(record.case, owners[field]), name) for name in getattr(record, field)}

    def reduced(record: Record) -> Record:
        edited = {
            field: {name: getattr(record, field)[name] for name, file in own.items() if len(seen[file]) > 1}
            for field in owners
            if (own := files(record, field))
        }
        return record.model_copy(update=edited | {"contents": None}) if edited or record.contents else record

    for record, field in itertools.product(records, owners):
        for name, file in files(record, field).items():
            seen[file].add(getattr(record, field)[name])
    return list(map(reduced, records))


def _labelled(records: Sequence[Record], kind: Kind, rows: Sequence[Values]) -> pd.DataFrame:
    own = [record for record in records if record.case.kind == kind]
    frame = typed_frame(rows, [name for name in NAMES[kind] if COLUMNS[name].get]).rename(
        columns={"preconditioner": "solver"}
    )
    frame["record"] = pd.Series(own, dtype=object)
    if frame.empty:
        return frame.assign(
            family="", setting="", series="", rankable=True, fair=True, shared_cores=False, vacuous=False
        )
    frame = frame.fillna(
        {"mesh": 0, "nu": 0.0, "riesz": "", "weak_mesh": 0, "nodes": 1, "binding": ""}
    )  # A matrix file has no mesh or ν, and an old record no placement.
    if kind == "spectra":
        frame["operator"] = frame.operator.fillna("").where(frame.side != "left", "left")
    frame["streamline"] |= frame.record.map(lambda record: "surrogate" not in record.case.solver_spec.needs())
    frame["shared_cores"] = frame.oversubscribed | frame.shared
    if kind == "solves":
        frame.loc[frame.inaccurate, "status"] = "inaccurate"
        frame["vacuous"] = frame.record.map(is_vacuous)
        frame["rankable"] = ~(frame.shared_cores | frame.vacuous)
        frame["fair"] = frame.rankable & ~(frame.disturbed & (frame.status == "converged"))

    reduced = _with_edited_inputs(own)
    frame["problem_version"] = [record.problem_id() for record in reduced]
    frame["solver_version"] = [record.solver_id() for record in reduced]
    frame["arguments"] = [", ".join(parameters_label(record.case.arguments)) for record in own]
    frame["contents"] = [repr(record.contents) for record in own]
    _add_settings(frame, records)
    frame["series"] = _series(frame)
    # pandas slices and iterates over plain objects much faster than over its own strings.
    texts = [name for name, dtype in frame.dtypes.items() if isinstance(dtype, pd.StringDtype)]
    return frame.astype(dict.fromkeys(texts, object)).copy()


def best_of(frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Keep one record for each of `keys`: a measurement, an undisturbed one, a finished one, the latest."""
    frame = frame.assign(measured=~frame.status.isin([*FAILED, "stopped"]))
    order = {"measured": True, "max_it": True, "disturbed": False, "unfinished": False, "several": True}
    if "operator" in frame:
        frame = frame.assign(solved=frame.status == "converged", detail=frame.record.map(detail))
        order = {"measured": True, "solved": True, "detail": True}
    ranked = frame.assign(several=frame.samples.fillna(0) > 1) if "samples" in frame else frame
    order = {name: rising for name, rising in (order | {"started": True}).items() if name in ranked}
    ranked = ranked.sort_values(list(order), ascending=list(order.values()))
    return ranked.drop_duplicates(keys, keep="last").sort_index()


def _with_spectra(solves: pd.DataFrame, index: SpectrumIndex) -> pd.DataFrame:
    own = list(map(index.best_of, solves.record))
    kappas = [each.spectrum.kappa if each and each.spectrum else None for each in own]
    return solves.assign(spectrum_record=pd.Series(own, dtype=object), kappa=pd.Series(kappas, dtype=float))


@dataclass(frozen=True)
class Dataset:
    """`solves` and `spectra` have one row for each cell of each series. `all_*` keep the repeats too.

    `rows` has each record's columns as they were stored, by kind, in the order of `all_*`.
    """

    all_solves: pd.DataFrame
    all_spectra: pd.DataFrame
    solves: pd.DataFrame
    spectra: pd.DataFrame
    rows: dict[Kind, list[Values]]
    index: SpectrumIndex

    @classmethod
    def of(cls, records: Sequence[Record]) -> "Dataset":
        rows = {kind: [values_of(record) for record in records if record.case.kind == kind] for kind in KINDS}
        index = SpectrumIndex(records)
        solves = _with_spectra(_labelled(records, "solves", rows["solves"]), index)
        spectra = _labelled(records, "spectra", rows["spectra"])
        return cls(solves, spectra, best_of(solves, _CELL), best_of(spectra, _CELL), rows, index)

    @property
    def hidden(self) -> list[tuple[Row, Row]]:
        """Return each row that is not its cell's, with the one that is."""
        pairs = []
        for every, shown in ((self.all_solves, self.solves), (self.all_spectra, self.spectra)):
            if len(every) > len(shown):
                cells = {tuple(getattr(item, name) for name in _CELL): item for item in shown.itertuples()}
                for item in every.drop(index=shown.index).itertuples():
                    pairs.append((item, cells[tuple(getattr(item, name) for name in _CELL)]))
        return pairs

    @functools.cached_property
    def settings(self) -> list[tuple[str, pd.DataFrame]]:
        """Return each setting's timings: the fullest first, then by problem and rank count."""
        groups = self.solves.sort_values(["family", "ranks"], kind="stable").groupby("setting", sort=False)
        return sorted(groups, key=lambda group: -len(group[1]))


def converged(frame: pd.DataFrame) -> pd.DataFrame:
    return frame[frame.status == "converged"]


def is_failure(status: str) -> bool:
    """A solver that was stopped has lost, but might have converged."""
    return status not in ("converged", "stopped")


def axes(frame: pd.DataFrame) -> tuple[list[float], list[int]]:
    """Return the ν, falling, and the meshes, rising."""
    return sorted(set(frame.nu), reverse=True), sorted(set(frame.mesh))


def nu_label(nu: float) -> str:
    return f"{nu:.12g}" if nu else ""


def mesh_label(mesh: int) -> str:
    return f"n = {mesh}" if mesh else "matrix"


def place_label(mesh: int, nu: float) -> str:
    return f"n = {mesh}" + (f", ν = {nu_label(nu)}" if nu else "") if mesh else ""


def race_name(setting: str, mesh: int, nu: float) -> str:
    return f"{setting}, {place_label(mesh, nu)}" if mesh else setting

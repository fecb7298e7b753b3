"""What any release has stored opens whole. tests/data has a fixture of each format."""

import json

import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage
from support import DATA, call, rows

import normalbench
from harness.store.folder import Store
from harness.studies.cases import SolveCase, SpectrumCase
from harness.tuning.journal import JOURNAL
from normalbench.programs.choices import read_choices


def contains(whole, part):
    if isinstance(part, dict):
        return all(key in whole and contains(whole[key], value) for key, value in part.items())
    if isinstance(part, list) and isinstance(whole, list):
        return len(whole) == len(part) and all(map(contains, whole, part))
    return whole == part


@pytest.mark.parametrize("folder", sorted(DATA.glob("format-*")), ids=lambda folder: folder.name)
@pytest.mark.quick
def test_every_format_opens_whole(folder):
    records, paths = {each.key: each for each in Store(folder).records()}, sorted(folder.glob("[gs]*/*.json"))
    assert len(paths) == len(records) > 3
    for path in paths:
        stored = json.loads(path.read_text())
        record = records[path.stem]
        # A case used to have the fields of both kinds, and those of the other kind had no effect.
        other = SolveCase if record.case.is_spectrum else SpectrumCase
        for name in other.model_fields.keys() - type(record.case).model_fields.keys() | {"kind"}:
            stored["case"].pop(name, None)
        opened = record.model_dump(mode="json")
        if gmres := stored.pop("gmres", None):
            stored["spectrum"] = {name.replace("singular_", "sigma_"): value for name, value in gmres.items()}
        assert contains(opened, stored)


@pytest.mark.quick
def test_format_4_keeps_its_options_remedies_and_search():
    found = normalbench.load(DATA / "format-4").solves.set_index("solver")
    assert (found.options["direct"], found.options["tuned-krylov"]["pc_type"]) == ({}, "sor")
    assert "converged in 16" in call("explain", DATA / "format-4").out
    journal = JournalStorage(JournalFileBackend(str(DATA / "format-4" / JOURNAL)))
    assert [len(journal.get_all_trials(study._study_id)) for study in journal.get_all_studies()] == [15]


@pytest.mark.quick
def test_format_6_keeps_its_spectrum_of_gmres_its_hashes_and_its_recording():
    folder = DATA / "format-6"
    (gmres,) = rows(folder, "gmres")
    assert 0 < gmres["singular_min"] < gmres["singular_max"]
    assert "Ritz values" in call("explain", folder).out
    assert any(record.contents for record in Store(folder).records())
    assert "heat" in call("sweep --dry-run --problem", folder / "recording").out
    assert read_choices(folder).solvers[0].options["pc_type"] == "lu"


@pytest.mark.quick
def test_format_5_keeps_its_stopped_solver_its_steps_and_its_recording():
    found = normalbench.load(DATA / "format-5").solves
    assert (found[found.status == "stopped"].total_low_s > 0).tolist() == [True]
    steps = {len(record.solve.steps) for record in Store(DATA / "format-5").records() if record.case.recorded}
    assert steps == {2}
    assert "heat" in call("sweep --dry-run --problem", DATA / "format-5" / "recording").out
    assert read_choices(DATA / "format-5").solvers[0].key == "heat_/1/1"


@pytest.mark.quick
def test_format_3_of_recordings_and_choices_keeps_its_steps_and_its_parallel_form():
    folder = DATA / "programs-3"
    assert "grid" in call("sweep --dry-run --problem", folder / "recording").out
    assert read_choices(folder).solvers[0].several_ranks["pc_factor_mat_solver_type"] == "mumps"

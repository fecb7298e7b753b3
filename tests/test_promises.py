"""What was released keeps working. tests/data/released has the record of it."""

import csv
import inspect
import io
import json
import subprocess
import sys

import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage
from support import DATA, call, rows, run

import normalbench
from harness.store.folder import Store
from harness.studies.study import catalogue
from harness.tuning.journal import JOURNAL
from normalbench.cli import build_parser
from normalbench.programs.choices import read_choices

RELEASED = DATA / "released"
LATEST = RELEASED / "b9ce8cd"
D9D19E5 = RELEASED / "d9d19e5"
each_release = pytest.mark.parametrize(
    "release", [RELEASED, LATEST, D9D19E5], ids=["306b29d", "b9ce8cd", "d9d19e5"]
)


def released(name, release=RELEASED):
    return json.loads((release / f"{name}.json").read_text())


def contains(whole, part):
    if isinstance(part, dict):
        return all(key in whole and contains(whole[key], value) for key, value in part.items())
    if isinstance(part, list) and isinstance(whole, list):
        return len(whole) == len(part) and all(map(contains, whole, part))
    return whole == part


@pytest.mark.quick
@each_release
def test_public_names_and_their_arguments(release):
    assert set(released("names", release)["names"]) <= set(dir(normalbench))
    assert issubclass(normalbench.InputError, ValueError)
    assert normalbench.Results._fields == ("solves", "spectra")
    assert list(inspect.signature(normalbench.solver_parameters).parameters)[:2] == ["name", "study"]
    assert len(normalbench.load(DATA / "format-1", str(DATA / "format-1")).solves) == 3


@pytest.mark.quick
@each_release
def test_commands_keep_their_flags(release):
    (commands,) = (action.choices for action in build_parser()._actions if action.choices)
    for command, flags in released("flags", release).items():
        actions = commands[command]._actions
        today = {name: action.nargs for action in actions for name in action.option_strings or [action.dest]}
        assert contains(today, flags), command


@pytest.mark.quick
@each_release
@pytest.mark.parametrize(
    ("flag", "kind"),
    [
        ("sweep --solver lu --problem", "problems"),
        ("sweep --solver", "solvers"),
        ("spectra --preconditioner", "preconditioners"),
    ],
)
def test_built_in_names(flag, kind, release):
    names = released("names", release)[kind]
    assert set(names) <= set(call(flag, *names, "--mesh 4 --nu 1 --dry-run").out.split())


@each_release
def test_built_in_studies_launchers_and_families(release):
    names = released("names", release)
    for study in names["studies"]:
        assert call("study", study, "--dry-run").status == 0
    for launcher in names["launchers"]:
        assert f"--launcher={launcher}" in call("slurm quick --out x --launcher", launcher).out
    assert set(names.get("families", ())) <= set(catalogue().spaces)


@pytest.mark.quick
def test_study_keys_are_still_known(tmp_path):
    def is_unknown(table, key):
        """Some keys of a problem go only with another."""
        heading = f"[[{table}]]" if table in ("sweep", "spectra") else f"[{table}.own]"
        for other in ("", "base = 'hemker'", "matrix = 'absent'")[: 3 if table == "problems" else 1]:
            (tmp_path / "study.toml").write_text(f"{heading}\n{key} = 1\n{other}")
            if "unknown key" not in call("sweep", tmp_path / "study.toml", "--dry-run").err:
                return False
        return True

    for table, keys in released("names", LATEST)["keys"].items():
        assert [key for key in (*keys, "invented") if is_unknown(table, key)] == ["invented"]


@pytest.mark.quick
def test_built_in_solvers_hand_out_at_least_the_same_options():
    """BiCGStab(ℓ) needs a class that corrects its stopping test. `lu-amf` has the ordering that `lu` had."""
    for name, options in released("solver-parameters", LATEST).items():
        today = normalbench.solver_parameters("lu-amf" if name == "lu" else name)
        if name == "bcgsl-jacobi":
            today |= {
                key.removeprefix("residual_"): today[key] for key in today if key.startswith("residual_")
            }
        assert options.items() <= today.items()


@pytest.mark.quick
def test_built_in_solvers_hand_out_the_same_options_as_in_d9d19e5():
    for name, options in released("solver-parameters", D9D19E5).items():
        today = normalbench.solver_parameters(name)
        added = (
            "_shifted_ilu_blended_overlap",
            "_shifted_ilu_windy_drop",
        )  # They only make the cycle faster.
        assert {key: value for key, value in today.items() if not key.endswith(added)} == options


def test_every_study_key_keeps_its_meaning(tmp_path):
    study = RELEASED / "every-key.toml"
    assert run("sweep", study, "--ranks 1 --out", tmp_path).status == 0
    assert run("spectra", study, "--out", tmp_path).status == 0
    solves, (spectrum,) = rows(tmp_path), rows(tmp_path, "spectra")
    assert {row["problem"]: row["dofs"] for row in solves} == {"changed": 56, "files": 2, "script": 49}
    asked = {"status": "converged", "riesz": "direct", "atol": 1e-7, "rtol": 1e-6, "max_it": 77, "repeat": 2}
    assert all(contains(row, asked) for row in solves)
    assert [row["weak_mesh"] for row in solves] == [8, None, 8]
    asked = {"dofs": 56, "nu": 0.25, "delta": "0.125", "streamline": False, "riesz": "cycle", "full": True}
    assert contains(spectrum, asked | {"status": "converged"})
    assert len(list(tmp_path.glob("logs/*.log"))) == 4
    assert len(list(tmp_path.glob("solutions/*.pvd"))) == 2


@pytest.mark.quick
@pytest.mark.parametrize(
    ("release", "fixture"),
    [(RELEASED, "format-1"), (LATEST, "format-3-search"), (D9D19E5, "format-5")],
    ids=["306b29d", "b9ce8cd", "d9d19e5"],
)
def test_columns_keep_their_places_and_values(release, fixture):
    folder = DATA / fixture
    for kind, columns in released("names", release)["columns"].items():
        (header, *_) = csv.reader(io.StringIO(call("export", folder, "--kind", kind).out))
        assert header[: len(columns)] == columns
        if kind in normalbench.Results._fields:
            assert list(getattr(normalbench.load(folder), kind)) == header == list(rows(folder, kind)[0])
    for kind, exported in released(f"{fixture}-export", release).items():
        for today, then in zip(rows(folder, kind), exported, strict=True):
            assert contains(today, then)


@pytest.mark.parametrize("folder", sorted(DATA.glob("format-*")), ids=lambda folder: folder.name)
@pytest.mark.quick
def test_every_format_opens_whole(folder):
    store, paths = Store(folder), sorted(folder.glob("[gs]*/*.json"))
    assert len(paths) == len(store.records()) > 3
    for path in paths:
        opened = store.get(path.parent.name, path.stem).model_dump(mode="json")
        stored = json.loads(path.read_text())
        if gmres := stored.pop("gmres", None):
            stored["spectrum"] = {name.replace("singular_", "sigma_"): value for name, value in gmres.items()}
        assert contains(opened, stored)


@pytest.mark.parametrize(
    "arguments",
    [
        "sweep --problem channel.py:channel hall.py:hall --solver cgnr-gamg cgnr-factored fgmres-air "
        "--mesh 8 --nu 1e-1 --repeat 1",
        "sweep own-study.toml --mesh 16 --repeat 1",
        "spectra own-study.toml --mesh 16",
    ],
)
def test_examples_in_parallel(arguments, tmp_path):
    result = run(arguments, "--ranks 2 --out", tmp_path, cwd=RELEASED / "examples")
    assert result.status == 0, result.err
    assert "never used" not in result.err
    assert {row["status"] for row in rows(tmp_path) + rows(tmp_path, "spectra")} == {"converged"}


def test_own_solve_example():
    output = subprocess.check_output([sys.executable, RELEASED / "examples" / "own_solve.py"], text=True)
    assert float(output.split()[-1]) == pytest.approx(0.397, abs=1e-3)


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

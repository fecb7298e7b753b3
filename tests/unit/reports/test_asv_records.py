"""asv's results folder is a results folder. The fixture has two commits of normalbench's own suite."""

import csv
import gzip
import io
import json
import re
import shutil

import pytest
from support import DATA, call, put, refusal, rows

import normalbench
from harness.store.commit_results import TrackedCase, measured_commits
from harness.store.folder import parse_record

FIXTURE = DATA / "commits-1"
pytestmark = pytest.mark.quick


@pytest.fixture
def results(tmp_path):
    return shutil.copytree(FIXTURE, tmp_path / "results")


@pytest.fixture
def commits():
    return [commit.hash for commit in measured_commits(FIXTURE)]


def table(*words):
    result = call("table", FIXTURE, "--format csv", *words)
    assert result.status == 0, result.err
    return list(csv.reader(io.StringIO(result.out)))[1:]


def change_asvs_results(results, commit, change):
    (path,) = results.glob(f"*/{commit[:8]}-*.json")
    document = json.loads(path.read_text())
    change(document["results"])
    path.write_text(json.dumps(document))


def sections(results):
    assert call("report", results, "--out", results.parent).status == 0
    page = (results.parent / "index.html").read_text()
    return dict(re.findall(r"<h2>(.*?)</h2>(.*?)</section>", page, re.S))


def is_within(old, new):
    """A later release may add fields, at any depth."""
    return (
        all(is_within(value, new[key]) for key, value in old.items()) if isinstance(old, dict) else old == new
    )


def test_every_stored_record_opens_whole():
    for commit in measured_commits(FIXTURE):
        stored = [
            case["record"] for case in json.loads(gzip.decompress(commit.files[0].read_bytes()))["cases"]
        ]
        opened = [record.model_dump(mode="json") for record in commit.records()]
        assert len(opened) == len(stored) == 4
        for new, old in zip(opened, stored, strict=True):
            for part in ("solve", "spectrum", "provenance"):
                assert is_within(old[part], new[part])


def test_export_and_load_give_all_the_commits_and_rank_each_by_itself(commits):
    solves, spectra = normalbench.load(FIXTURE)
    assert list(solves[solves.fastest].commit) == commits
    assert list(spectra[spectra.preconditioner == "gamg"].commit) == commits
    assert solves.samples.min() >= 18
    assert [row["fastest"] for row in rows(FIXTURE, "verdicts")] == [["fgmres-air"]] * 2


def test_a_table_shows_the_newest_commit_unless_commits_are_asked_for(commits):
    solves = normalbench.load(FIXTURE).solves
    old, new = solves[solves.solver == "cgnr-gamg"].total_s
    cell = "--where solver=cgnr-gamg --cell {total_s}"
    assert [float(value) for _, value in table(cell, "--rows mesh")] == [new]
    assert [float(value) for _, value in table(cell, f"--rows mesh --where commit={commits[0][:7]}")] == [old]
    assert [(name, float(value)) for name, value in table(cell, "--rows commit")] == [
        (commits[0][:7], old),
        (commits[1][:7], new),
    ]
    assert len(table("--where solver=gamg --rows commit --cell {kappa}")) == 2


def test_a_figure_has_the_commits_along_its_axis(commits, tmp_path):
    normalbench.plot(FIXTURE, x="commit", y="iterations", out=tmp_path / "figure.png")
    _, *lines = (tmp_path / "figure.dat").read_text().splitlines()
    assert [line[:7] for line in lines] == [commit[:7] for commit in commits]


def test_explain_tells_of_the_newest_commit_and_measures_nothing_into_it(commits):
    result = call("explain", FIXTURE)
    assert "times as fast as cgnr-gamg" in result.out
    assert commits[1][:7] in result.err
    assert "today's code" in refusal(call("explain --measure", FIXTURE))


def test_the_report_begins_with_the_verdict_unless_something_regressed(results, commits):
    def iterations(factor):
        def change(found):
            for name in [name for name in found if name.endswith(("_time", "_memory"))]:
                del found[name]
            found["solvers.Solve.track_iterations"][0][0] *= factor

        change_asvs_results(results, commits[1], change)

    iterations(0.5)
    page = sections(results)
    assert list(page)[:2] == ["The answer", "What changed"]
    assert "fgmres-air is faster in 1" in page["The answer"].partition("</p>")[0]
    assert "Condition numbers" in page
    iterations(4)
    assert list(sections(results))[:2] == ["What changed", "The answer"]


def test_a_users_own_time_benchmark_is_a_time(tmp_path):
    results = shutil.copytree(DATA / "asv", tmp_path / "results")
    old, new = sorted(results.glob("*/*-*.json"), key=lambda path: json.loads(path.read_text())["date"])

    def store(path, seconds):
        row = [[seconds], [], "1", 0, 1.0, [0.9 * seconds], [1.1 * seconds]]
        path.write_text(json.dumps(json.loads(path.read_text()) | {"results": {"mine.time_assemble": row}}))

    store(old, 0.2)
    store(new, 0.21)
    assert "has clearly changed" in sections(results)["What changed"]
    store(new, 0.4)
    assert "raised mine.time_assemble from 0.2 s to 0.4 s" in sections(results)["What changed"]


def test_a_commit_that_asv_has_removed_or_whose_records_are_damaged_is_left_out(results, commits):
    (path,) = results.glob(f"*/{commits[1]}.records.gz")
    path.write_bytes(path.read_bytes()[:100])
    result = call("export", results, "--format json")
    assert "skipped the damaged records" in result.err
    assert {row["commit"] for row in json.loads(result.out)} == {commits[0]}
    next(results.glob(f"*/{commits[0][:8]}-*.json")).unlink()
    assert "no records of a study" in call("export", results).err


def test_results_with_only_a_history_say_how_to_get_records():
    assert "`asv run` keeps them" in refusal(call("table", DATA / "asv", "--rows mesh --cell iterations"))


def test_a_record_keeps_the_samples_of_its_latest_launches_while_nothing_else_changes(tmp_path):
    def launch(*times, **changes):
        result = {"rounds": list(range(len(times)))}
        record = put(tmp_path, times=[4.0 * each for each in times], result=result)
        case.add_launch(record.model_copy(update={"key": "same"} | changes), most_launches=2)
        return parse_record(case.record).solve.setup_s

    case = TrackedCase(kind="solves", parameters=("lu",))
    assert launch(1, 2) == [1, 2]
    assert launch(3) == [1, 2, 3]
    assert launch(4, 5) == [3, 4, 5]
    assert launch(6, status="not-converged") == [6]
    assert launch(7) == [7]
    assert launch(8, key="other") == [8]

"""We delete or replace only what we wrote, and leave no process behind."""

import codecs
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from programs import LU, PROGRAMS, choice, chosen, compiled
from support import DATA, call, put, refusal, run, started, wait_for

from harness.base.errors import InputError, RunError
from harness.base.output import Output
from harness.formats.recording import check_whole
from harness.launching.processes import kept
from harness.store.folder import Store
from harness.tuning.journal import JOURNAL, open_journal
from normalbench.programs.choices import Choices, read_choices, write_choices


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and not path.name.startswith("."))
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


@pytest.fixture(scope="module")
def heat(tmp_path_factory):
    return compiled("heat.c", tmp_path_factory.mktemp("heat") / "heat")


@pytest.mark.quick
def test_files_that_the_user_wrote_or_edited_are_kept(tmp_path, capsys):
    (tmp_path / "a.tex").write_bytes(b"mine")
    (tmp_path / "tables").write_bytes(b"my notes")
    Output(tmp_path).write({"a.tex": b"1", "b.tex": b"1", "tables/c": b"1", "tables/d": b"1"})
    (tmp_path / "b.tex").write_bytes(b"edited")
    (tmp_path / "tables" / "d").write_bytes(b"edited too")
    Output(tmp_path).write({"a.tex": b"2", "b.tex": b"2"}, outdated=lambda name: name.startswith("tables/"))
    assert contents(tmp_path) == {
        "a.tex": b"2",
        "b.tex": b"2",
        "a.kept-1.tex": b"mine",
        "b.kept-1.tex": b"edited",
        "tables.kept-1": b"my notes",
        "tables/d": b"edited too",
    }
    assert capsys.readouterr().err.count("is kept as") == 3


def test_a_choice_of_an_earlier_release_is_kept(tmp_path):
    shutil.copy(DATA / "format-5" / "tuned.json", tmp_path)
    write_choices(tmp_path, Choices(verdict="", solvers=[choice("heat_/1/1", LU)]))
    assert contents(tmp_path)["tuned.earlier-1.json"] == (DATA / "format-5" / "tuned.json").read_bytes()


def small_files(size):
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def test_a_report_that_cannot_be_written_leaves_the_earlier_one_whole(tmp_path):
    put(tmp_path, times=[1.0])
    assert call("report", tmp_path, "--out", tmp_path).status == 0
    put(tmp_path, "other", times=[2.0])
    before = contents(tmp_path)
    result = run("report", tmp_path, "--out", tmp_path, preexec_fn=small_files(len(before["index.html"]) - 9))
    assert result.status == 1
    assert f"cannot write {tmp_path}/" in result.err
    assert contents(tmp_path) == before


def test_a_recording_that_cannot_be_written_is_an_error_and_shows_no_share(tmp_path):
    script = "from habits import *; import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))"
    script += (
        "; solved(solver('small', matrix(laplacian(3)))); solved(solver('large', matrix(laplacian(30))))"
    )
    result = run("record --out", tmp_path, "--", sys.executable, "-c", Path(script), cwd=PROGRAMS)
    assert result.status == 1
    assert f"because {tmp_path}/" in result.err
    assert ".petsc could not be written: File too large" in result.err
    assert "Linear solves" not in result.out
    with pytest.raises(RunError, match="not whole"):
        check_whole(tmp_path)


def test_a_second_search_in_a_folder_is_refused(tmp_path):
    with Output(tmp_path).exclusively():
        assert "another search" in refusal(call("record --out", tmp_path, "-- true"))
        assert "another search" in refusal(call("tune --out", tmp_path, "-- true"))
        assert "another search" in refusal(call("tune --problem", DATA / "diagonal.mtx", "--out", tmp_path))


def test_a_copy_of_a_record_is_no_second_record_and_a_byte_order_mark_is_no_damage(tmp_path, capsys):
    path = Store(tmp_path).path("solves", put(tmp_path).key)
    shutil.copy(path, path.with_stem(f"{path.stem} (1)"))
    path.write_bytes(codecs.BOM_UTF8 + path.read_bytes())
    assert len(Store(tmp_path).records()) == 1
    (tmp_path / "tuned.json").write_bytes(codecs.BOM_UTF8 + (DATA / "format-5/tuned.json").read_bytes())
    assert read_choices(tmp_path).solvers
    assert not capsys.readouterr().err


def test_a_journal_that_is_the_users_is_kept_and_a_damaged_one_is_named(tmp_path):
    (path := tmp_path / JOURNAL).parent.mkdir()
    path.write_text("my diary")
    with open_journal(tmp_path):
        assert path.with_name("journal.kept-1.log").read_text() == "my diary"
    path.write_text('{"op_code": 0\n{}\n{}\n')
    with pytest.raises(InputError, match=r"journal\.log is damaged"), open_journal(tmp_path):
        pass


def test_a_second_tune_loses_nothing(heat, tmp_path):
    """The runs are too short to be searched, and each reads its number of steps from the pipe."""
    (mine := tmp_path / "recording" / "notes-1.jsonl").parent.mkdir()
    mine.write_text("mine\n")
    chosen(tmp_path, {"heat_/1/1": LU})
    command = ["-- sh -c", Path('"$0" -n 3 -steps $(cat)'), heat]
    first = run("tune --out", tmp_path, *command, input="2")
    assert first.status == 0, first.err
    assert "The earlier choice stays" in " ".join(first.out.split())
    before = contents(tmp_path / "recording")
    assert run("tune --out", tmp_path, "--", heat, "-crash 0").status == 1
    assert run("tune --out", tmp_path, *command, input="0").status == 2
    assert contents(tmp_path / "recording") == before
    assert run("tune --out", tmp_path, *command, input="1").status == 0
    assert set(before) & set(contents(tmp_path / "recording")) == {
        "notes-1.jsonl",
        "petsc.mark",
        "recording.json",
    }
    assert read_choices(tmp_path).solvers[0].options == LU
    next((tmp_path / "recording").glob("*.petsc")).write_bytes(b"")
    assert "is damaged" in refusal(call("sweep --dry-run --problem", tmp_path))


def test_each_run_gets_the_standard_input_even_from_a_pipe_that_stays_open():
    script = (
        "import os\nfrom normalbench.programs.running import *\n"
        "program = Program(['head', '-c', '4'], os.environ, StandardInput())\n"
        "program.run({}), program.run({})"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as ours:
        ours.stdin.write(b"abcd")
        ours.stdin.flush()
        assert ours.stdout.read() == b"abcdabcd"


def is_running(pid):
    path = Path("/proc", pid, "stat")
    return path.exists() and path.read_text().rpartition(")")[2].split()[0] != "Z"


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL, signal.SIGHUP])
def test_ending_a_command_ends_all_that_a_script_started(number, tmp_path):
    script = Path("(setsid sleep 99 & echo $! >draft; mv draft pid); sleep 98")
    with started("record --out recorded -- sh -c", script, cwd=tmp_path) as process:
        wait_for((tmp_path / "pid").exists)
        pid = (tmp_path / "pid").read_text().strip()
        assert is_running(pid)
        process.send_signal(number)
        wait_for(lambda: not is_running(pid))


def test_a_kept_command_ends_as_it_would_alone():
    for script, status in (("exit 7", 7), ("kill -9 $$", -9), ("kill -SEGV $$", -11)):
        assert subprocess.run(kept(["sh", "-c", script])).returncode == status

"""Running the command in a fresh process, forked from one that has already imported its slow libraries."""

import multiprocessing
import multiprocessing.forkserver
import os
import sys
import tempfile
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")


def start():
    """Call this before any test has changed the environment."""
    _CONTEXT.set_forkserver_preload(
        ["normalbench.running.execute", "normalbench.terminal.summary", "reports.writing"]
    )
    multiprocessing.forkserver.ensure_running()


def _command(words, cwd, environment, cores, files):
    os.sched_setaffinity(0, cores)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.path[:0] = filter(None, [environment.get("PYTHONPATH")])
    tempfile.tempdir = None
    for number, path in enumerate(files, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
    from normalbench.cli import main

    sys.exit(main(words))


def run(words, cwd, environment, limit_s):
    """Return its exit status, its output and its errors."""
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "out"), Path(folder, "err")
        process = _CONTEXT.Process(
            target=_command, args=(words, cwd, dict(environment), os.sched_getaffinity(0), files)
        )
        process.start()
        process.join(limit_s)
        status = process.exitcode
        process.kill()
        assert status is not None, f"it did not end within {limit_s} s"
        return status, *(path.read_text() for path in files)

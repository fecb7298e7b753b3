"""Running the real command, and making records for the tests that need no solver."""

import contextlib
import io
import itertools
import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import forked

from harness.store.folder import Store
from normalbench.cli import main

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
PROGRAM = [sys.executable, "-P", "-m", "normalbench"]
# Other values of these need a Python that starts with them.
_AT_THE_START = {"PYTHONPATH": (None, str(DATA)), "LC_ALL": (os.environ.get("LC_ALL"),)}
_numbers = itertools.count()
forked.start()


class Result(NamedTuple):
    status: int
    out: str
    err: str


def command_line(*arguments, ranks=None):
    words = [word for item in arguments for word in (item.split() if isinstance(item, str) else [str(item)])]
    return [*(["mpiexec", "-n", str(ranks)] if ranks else []), *PROGRAM, *words]


def run(*arguments, ranks=None, **options):
    """Run normalbench as a process, under mpiexec if `ranks` is given. Strings are split at spaces."""
    cwd, environment = options.get("cwd", Path.cwd()), options.get("env", os.environ)
    starts_alike = all(environment.get(name) in same for name, same in _AT_THE_START.items())
    if starts_alike and not ranks and options.keys() <= {"cwd", "env"}:
        return Result(*forked.run(command_line(*arguments)[len(PROGRAM) :], cwd, environment, 300))
    done = subprocess.run(
        command_line(*arguments, ranks=ranks), capture_output=True, text=True, timeout=300, **options
    )
    return Result(done.returncode, done.stdout, done.stderr)


@contextlib.contextmanager
def started(*arguments, **options):
    """Start normalbench, and kill whatever is left of it afterwards, so that a test fails and never hangs."""
    process = subprocess.Popen(
        command_line(*arguments),
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell's background job ignores SIGINT, and its children would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **options,
    )
    with process:
        try:
            yield process
        finally:
            for pid in (int(path.name) for path in Path("/proc").glob("[0-9]*")):
                with contextlib.suppress(ProcessLookupError):
                    if os.getsid(pid) == process.pid:
                        os.kill(pid, signal.SIGKILL)


def call(*arguments):
    """Run normalbench in this process, which is quicker."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main(command_line(*arguments)[len(PROGRAM) :])
    return Result(status, out.getvalue(), err.getvalue())


def write_run_script(folder):
    """Stand in for ./run, which would install normalbench again."""
    (folder / "run").write_text(
        f'#!/bin/sh\n[ "$1" = exec ] && shift && exec "$@"\nexec {shlex.join(PROGRAM)} "$@"\n'
    )
    (folder / "run").chmod(0o755)


def rows(folder, kind="solves"):
    return json.loads(call("export", folder, f"--kind {kind} --format json").out)


def refusal(result):
    """Check that the input was refused in one line, and return it."""
    assert result.status == 2, result.err
    (line,) = result.err.splitlines()
    return line


def put(
    folder, solver="cgnr-gamg", *, kind="solves", status="converged", times=None, origin=(), result=(), **case
):
    """Store a changed copy of a real record. `times` are its total times, split 1 to 3."""
    seed = next(
        r
        for r in Store(DATA / "format-1").records((kind,))
        if (r.case.solver, r.status) == ("cgnr-gamg", "converged")
    )
    field = "solve" if kind == "solves" else "spectrum"
    samples = {"setup_s": [t / 4 for t in times], "solve_s": [3 * t / 4 for t in times]} if times else {}
    measured = getattr(seed, field).model_copy(update=samples | dict(result))
    number = next(_numbers)
    record = seed.model_copy(
        update={
            "key": f"{number:016x}",
            "started": f"2027-01-01T00:00:00.{number:06}",
            "status": status,
            "case": seed.case.model_copy(update={"solver": solver, **case}),
            "provenance": seed.provenance.model_copy(update=dict(origin)),
            field: None if status in ("error", "timeout") else measured,
        }
    )
    Store(folder).put(record)
    return record


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return found


def overfull_boxes(document):
    """Compile a LaTeX document."""
    command = ["pdflatex", "-halt-on-error", document.name]
    done = subprocess.run(
        command, cwd=document.parent, stdin=subprocess.DEVNULL, capture_output=True, errors="replace"
    )
    assert done.returncode == 0, done.stdout[-2000:]
    return re.findall("Overfull.*|.*Float too large.*", done.stdout)

"""Writing the files with which asv tracks a study or a program in the user's repository."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager, suppress
from pathlib import Path

from harness.base import git
from harness.base.errors import InputError
from harness.base.files import fingerprint, writable_folder, write_atomically
from harness.base.wording import counted, listed, notice
from harness.launching import stack
from normalbench import tracking
from normalbench.commits.building import SUITE, TOP_LEVEL_SUITE, trial_copy
from normalbench.commits.checkout import BuildError, Checkout, run_step
from normalbench.commits.commit_study import CommitStudy
from normalbench.commits.programs import run_program, why_it_failed
from normalbench.commits.requests import LackingError, Target
from normalbench.commits.todays_cases import pieces, todays_study
from normalbench.tracking.host import HOST, STATE

_USUAL, _BESIDE = "asv.conf.json", "asv.normalbench.conf.json"
_MARK = "# Written by `normalbench track`, which replaces this file unless it was edited. Checksum: "
_LINKING = f'''"""The benchmarks' logic is in the installed normalbench, to which `track` has left a link."""

import subprocess
from pathlib import Path

_root = Path(__file__).resolve().parents[2]
_link = _root / "{STATE}" / "tracking"
if not _link.exists():  # This is a new clone.
    subprocess.run(["normalbench", "track", "--link"], cwd=_root, check=True)
__path__.append(str(_link))
'''
# Without this, asv would stop to ask about a machine that it has not met.
_REGISTER = "from asv.machine import Machine; Machine.load(interactive=True, use_defaults=True)"
# What asv's processes would otherwise lack, if asv is not started as `track` was.
_NOTED = re.compile(
    r"PETSC_(DIR|ARCH)$|SLEPC_DIR$|PKG_CONFIG_PATH$|PYTHONPATH$|FIREDRAKE_CACHE_DIR$|NORMALBENCH_(INSTALLER|STACK)"
)


def repository() -> Path:
    if not shutil.which("git"):
        raise InputError("tracking needs git, which is not on the PATH")
    if not (root := git.root_of(Path())):
        raise InputError(
            f"{Path.cwd()} is not in a git repository. Run this command in the one to be tracked."
        )
    return root


def link(root: Path, environment: Mapping[str, str]) -> None:
    """Note, in a folder that git ignores, which installation measures the commits."""
    is_new = not (root / STATE.parent).exists()
    state = writable_folder(root / STATE)
    for folder in (state.parent, state) if is_new else (state,):
        write_atomically(folder / ".gitignore", b"*\n")
    programs = filter(
        None, (shutil.which(name, path=environment.get("PATH")) for name in ("mpiexec", "mpicc"))
    )
    variables = {name: value for name, value in environment.items() if _NOTED.match(name)}
    if path := variables.get("PYTHONPATH"):
        variables["PYTHONPATH"] = os.pathsep.join(
            str(Path(each).absolute()) for each in path.split(os.pathsep)
        )
    folders = list(dict.fromkeys(str(Path(each).absolute().parent) for each in (sys.executable, *programs)))
    host = {"python": sys.executable, "path": folders, "variables": variables}
    write_atomically(state / HOST, json.dumps(host, indent=1).encode())
    (state / "tracking").unlink(missing_ok=True)
    (state / "tracking").symlink_to(Path(tracking.__file__).resolve().parent)
    if stack.is_installed("asv"):
        subprocess.run([sys.executable, "-P", "-c", _REGISTER], stdin=subprocess.DEVNULL, capture_output=True)


def _is_ours(path: Path) -> bool:
    first, _, rest = path.read_text(errors="replace").partition("\n")
    return first == _MARK + fingerprint(rest)


def _configuration(root: Path) -> tuple[str, str | None]:
    """Return the name of asv's configuration, and its text unless the repository has that already."""
    for name in (_USUAL, _BESIDE):
        with suppress(OSError, UnicodeDecodeError):
            text = (root / name).read_bytes().decode()
            if f'"{SUITE}"' in text:
                return name, None
            if f'"{TOP_LEVEL_SUITE}"' in text:
                text = text.replace('"launch_method": "spawn"', '"launch_method": "forkserver"')
                return name, text.replace(f'"{TOP_LEVEL_SUITE}"', f'"{SUITE}"')
    has_asv = any(root.glob(f"{_USUAL}*")) or git.ask(root, "ls-files", f"*/{_USUAL}*")
    if has_asv and os.path.lexists(root / _BESIDE):
        raise InputError(f"{root / _BESIDE} is a file of yours, so it is not replaced. Rename it.")
    results = STATE if has_asv else STATE.parent
    settings = {
        "version": 1,
        "project": root.name,
        "repo": ".",
        "branches": ["HEAD"],
        "show_commit_url": "",
        "benchmark_dir": SUITE,
        "environment_type": "virtualenv",
        "launch_method": "forkserver",
        # The benchmarks build each commit, because a build that fails here would end `asv find`.
        **{f"{step}_command": [] for step in ("build", "install", "uninstall")},
        "regressions_thresholds": {".*_(time|memory)": 0.1},  # As in the report.
        "env_dir": f"{STATE}/env",
        "results_dir": f"{results}/results",
        "html_dir": f"{results}/html",
    }
    return _BESIDE if has_asv else _USUAL, json.dumps(settings, indent=2) + "\n"


def _clear_the_way(root: Path, modules: Sequence[str]) -> None:
    """Refuse to replace a file of the user's. A suite at the repository's top moves with all its files."""
    suite, top_level = root / SUITE, root / TOP_LEVEL_SUITE
    folder = top_level if (top_level / "__init__.py").is_file() and not suite.exists() else suite
    for path in (folder / name for name in modules):
        if os.path.lexists(path) and not _is_ours(path):
            raise InputError(f"{path} is not as `track` wrote it, so it is not replaced. Move it away first.")
    if suite.exists() and not (suite / "__init__.py").exists():
        raise InputError(f"{suite} is a file or folder of yours. Rename it.")
    if folder == top_level:
        writable_folder(suite.parent)
        top_level.rename(suite)
        print(f"Moved {TOP_LEVEL_SUITE} to {SUITE}, where no build takes it for one of your packages.")


def _let_asv_clone(root: Path, configuration: str, environment: Mapping[str, str]) -> None:
    """asv's first clone of a repository fails if a submodule's address is a path, unless git allows that."""
    if git.submodules(root) and stack.is_installed("asv"):
        notice("letting asv check out the submodules once.")
        asv = [sys.executable, "-P", "-m", "asv"]
        command = [*asv, "run", "--config", configuration, "--bench", "just-discover"]
        try:
            run_step(command, root, "asv", {**environment, "GIT_ALLOW_PROTOCOL": "file:git:http:https:ssh"})
        except BuildError as error:
            raise InputError(f"the files are written, but {error}") from None


def _write(root: Path, module: str, text: str, environment: Mapping[str, str]) -> None:
    name, configuration = _configuration(root)
    modules = {"__init__.py": _LINKING, f"{module}.py": text}
    _clear_the_way(root, list(modules))
    files = {f"{SUITE}/{each}": content for each, content in modules.items()}
    files = {each: f"{_MARK}{fingerprint(content)}\n{content}" for each, content in files.items()}
    files |= {name: configuration} if configuration else {}
    for each, content in files.items():
        write_atomically(root / each, content.encode())
    link(root, environment)
    _let_asv_clone(root, name, environment)
    flag, results = ("", STATE.parent) if name == _USUAL else (f" --config {name}", STATE)
    installer = environment.get("NORMALBENCH_INSTALLER")
    asv, ours = (
        (f"{shlex.quote(installer)} exec asv", shlex.quote(installer))
        if installer
        else ("asv", "normalbench")
    )
    print(f"Wrote {listed(list(files))}, which you can commit. In {root}, run for example:\n")
    print(f"  {asv} run{flag} HEAD~5..HEAD")
    print(f"  {asv} continuous{flag} HEAD~1 HEAD")
    print(f"  {ours} report {results}/results --out report")
    if not (installer or shutil.which("asv") or stack.is_installed("asv")):
        notice("asv is not installed. `pip install asv virtualenv` installs it.")


def _call(function: str, **arguments: object) -> str:
    return f"{function}(\n" + "".join(f"    {name}={value!r},\n" for name, value in arguments.items()) + ")\n"


def _folder(root: Path) -> str:
    return str(Path.cwd().resolve().relative_to(root))


@contextmanager
def _trial(root: Path, target: Target) -> Iterator[Checkout]:
    """Yield a built copy of the working tree. What fails there would fail at every commit, and is refused."""
    with tempfile.TemporaryDirectory() as scratch, chdir("."):
        try:
            yield trial_copy(root, target, Path(scratch).resolve() / "tree")
        except BuildError as error:
            raise InputError(f"in a copy of the working tree, {error}") from None
        except LackingError as error:
            raise InputError(
                f"in a copy of the working tree, without the code that git ignores, {error}"
            ) from None


def track_study(root: Path, study: Path, command: str | None, environment: Mapping[str, str]) -> None:
    if not study.is_file() or not (path := study.resolve()).is_relative_to(root):
        raise InputError(f"{study} is not a file in the repository {root}. Give your own study file there.")
    target = Target(
        study=str(path.relative_to(root)), build=command, folder=_folder(root) if command else "."
    )
    found = pieces(todays_study(root, target), root, target)
    if not (cases := [case for piece in found for case in piece.cases]):
        raise InputError(f"{study} has no [[sweep]] or [[spectra]] table, so there is nothing to track")
    stack.require(cases)
    with _trial(root, target) as checkout:
        in_the_copy = CommitStudy(path, checkout)
        for piece in found:
            in_the_copy.cases(piece)
    call = _call("study_suite", **target.model_dump(include={"study", "build", "folder"}))
    print(f"asv will track {counted(len(cases), 'case')} of {study}.")
    _write(root, "study", f"from .suite import study_suite\n\nSolve, Spectrum = {call}", environment)


def track_program(
    root: Path, words: Sequence[str], command: str | None, environment: Mapping[str, str]
) -> None:
    if not words:
        raise InputError("give the program after --, as in `track -- mpiexec -n 2 ./simulation input.dat`")
    folder = _folder(root)
    # The files are to work in any clone.
    relative = [
        os.path.join(".", os.path.relpath(word, root / folder))  # noqa: PTH118
        if word.startswith(f"{root}/") and not git.is_ignored(root, Path(word).parent)
        else word
        for word in words
    ]
    notice("running the program once in a copy of the working tree, to list its solvers.")
    target = Target(command=relative, build=command, folder=folder)
    with _trial(root, target) as checkout:
        solvers = run_program(target, checkout, checkout.tree.parent)
    for name, solver in solvers.items():
        if reason := why_it_failed(solver, None):
            notice(f"asv will show {name} as a failure, because {reason}.")
    call = _call(
        "program_suite",
        **target.model_dump(include={"command", "build", "folder"}),
        solvers=list(solvers),
        residuals={
            name: float(f"{max(each.residuals):.2g}") for name, each in solvers.items() if each.residuals
        },
    )
    print(f"asv will track {counted(len(solvers), 'solver')}: {listed(list(solvers))}.")
    _write(root, "program", f"from .suite import program_suite\n\nProgram = {call}", environment)

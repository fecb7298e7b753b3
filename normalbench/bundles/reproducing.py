"""Measuring a bundle's records again, from the bundle alone."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager
from functools import partial
from pathlib import Path

from harness.base.errors import InputError
from harness.base.files import fingerprint, read_model
from harness.base.wording import counted, notice
from harness.launching import stack
from harness.launching.outcomes import Outcome, run_job
from harness.launching.plan import reuse_order
from harness.store.folder import Store
from harness.store.last_study import last_study
from harness.store.records import MEASURED, Record
from harness.store.results import read_records
from harness.studies.cases import KINDS, Case
from harness.studies.solver_code import references_of
from normalbench.bundles import judging
from normalbench.bundles.archive import FILES, HERE, MANIFEST, RESULTS, Manifest, is_inside, rewritten, unpack
from normalbench.bundles.packing import cannot_lines, variable_lines
from normalbench.running import capacity
from normalbench.running.execute import own_runner, plans_for
from normalbench.running.settings import RunSettings
from normalbench.terminal.progress import Progress
from normalbench.terminal.tables import say, show
from reports.comparing.comparison import versions_sentence
from reports.writing import build_report

_UNPACKED = "bundle"


def _case_here(record: Record, root: Path) -> Case:
    """A solver that was picked is not to be stopped this time."""
    document = rewritten(record.case.model_dump(mode="json"), lambda text: text.replace(HERE, str(root)))
    return type(record.case).model_validate(document | {"picked": False})


@contextmanager
def _inside(root: Path, manifest: Manifest) -> Iterator[None]:
    """Run from the bundle's own folder, with its modules before any of the referee's."""
    if outside := [name for name in (manifest.folder, *manifest.python_path) if not is_inside(name)]:
        raise InputError(f"the bundle names the folder {outside[0]!r:.100}, which is outside it")
    environment = dict(os.environ)
    paths = [str(root / name) for name in manifest.python_path]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [*paths, environment.get("PYTHONPATH")]))
    (root / manifest.folder).mkdir(parents=True, exist_ok=True)
    try:
        with chdir(root / manifest.folder):
            yield
    finally:
        os.environ.clear()
        os.environ.update(environment)


def _announce(cases: Sequence[Case], root: Path) -> None:
    """Name all the code that may run: the bundle's files, and anything else that its records name."""
    files = [path for path in sorted(root.rglob("*")) if path.suffix.lower() in (".py", ".pyc", ".so")]
    named = {getattr(case.problem_spec, "file", "") for case in cases}
    named |= {each for case in cases for each in references_of(case.solver_spec)}
    lines = [*map(str, files), *sorted(each for each in named if each and not each.startswith(f"{root}/"))]
    said = f"about to measure {counted(len(cases), 'case')}"
    notice(
        f"{said}, which runs this code of the bundle's author:"
        if lines
        else f"{said}. The bundle has no code."
    )
    print(*(f"  {line}\n" for line in lines), sep="", end="", file=sys.stderr)


def _measure(cases: dict[str, tuple[Case, str]], out: Path, run: RunSettings) -> dict[str, Outcome]:
    """Return what becomes of each case. Each comes with its PETSC_OPTIONS."""
    names = {id(case): name for name, (case, _) in cases.items()}
    runner = own_runner(run, [case for case, _ in cases.values()])
    found: dict[str, Outcome] = {}
    with Progress(Store(out), len(cases), bar=True, counted=True) as progress:
        runner.echo = progress.say
        for options in dict.fromkeys(options for _, options in cases.values()):
            os.environ["PETSC_OPTIONS"] = options
            if options:
                notice(f"PETSC_OPTIONS is set to {options!r}, as it was for the author.")
            own = reuse_order([case for case, each in cases.values() if each == options])
            for plan in plans_for(own, out, ["reproduce"], afresh=True, bind=run.bind == "core"):
                measured = run_job(runner, plan, partial(progress.hear, plan))
                found |= {names[id(case)]: each for case, each in zip(plan.cases, measured, strict=True)}
    return found


def _read_outside(record: Record, root: Path) -> list[Path]:
    paths = map(Path.resolve, record.files_read())
    return [path for path in paths if not path.is_relative_to(root) and path.exists()]


def _remake_exhibits(root: Path, out: Path, checks: Sequence[judging.Check]) -> None:
    if (study := last_study(root / RESULTS)) and (study.tables or study.plots):
        new = {check.old.key: check.new.key for check in checks if check.new}
        keys = {name: [new[key] for key in own if key in new] for name, own in study.keys.items()}
        study.model_copy(
            update={"keys": keys, "file": str(root / study.file), "folder": str(root / FILES)}
        ).write(out)
        notice(
            f"the study's tables and figures, from the new results, are in {build_report([out], None, out)}"
        )


def _why_not(record: Record, manifest: Manifest) -> str:
    if record.key in manifest.cannot:
        return "cannot be rebuilt"
    versions = record.provenance.versions.get("petsc4py"), stack.petsc_version()
    is_another = (
        record.provenance.stack and str(versions[0]).split(".")[:2] != str(versions[1]).split(".")[:2]
    )
    return judging.why_not_judged(record) or (f"of the stack {record.provenance.stack}" if is_another else "")


def _conclude(checks: Sequence[judging.Check], lines: Sequence[str]) -> int:
    show(judging.table(checks))
    judged = [check for check in checks if check.differences is not None]
    differing = [check for check in judged if check.differences]
    said = [f"{check.old.case.label()}: {', '.join(check.differences or ())}." for check in differing]
    said += [versions_sentence([(check.old, check.new) for check in judged if check.new]), *lines]
    if not judged:
        said.append("Nothing could be judged, so nothing is confirmed.")
    else:
        said.append(
            f"{len(judged) - len(differing)} of {counted(len(judged), 'result')} agree: each count exactly, "
            f"and each κ to {judging.KAPPA_TOLERANCE:.1%}. Times are not judged."
            + (f" That leaves out {counted(rest, 'record')}." if (rest := len(checks) - len(judged)) else "")
        )
    unchecked = sum(check.differences is None and check.old.status in MEASURED for check in checks)
    said += [f"{counted(unchecked, 'result')} could not be measured again."] * bool(unchecked)
    say("\n".join(filter(None, said)))
    return 1 if differing or unchecked or not judged else 0


def reproduce(bundle: Path, out: Path, limit: float, run: RunSettings) -> int:
    out = out.resolve()
    root = out / _UNPACKED
    if any((out / kind).is_dir() for kind in KINDS) and not (root / MANIFEST).exists():
        raise InputError(
            f"{out} holds results already, which must not be mixed with the new ones. Name a new folder."
        )
    unpack(bundle, out, _UNPACKED, limit)
    manifest, records = read_model(root / MANIFEST, Manifest), read_records([root / RESULTS])
    if unread := len(list((root / RESULTS).glob("*/*.json"))) - len(records):
        raise InputError(
            f"{bundle} has {counted(unread, 'record')} that cannot be read, so it cannot be checked"
        )
    wanted = {
        each.key: (_case_here(each, root), each.provenance.petsc_options)
        for each in records
        if not _why_not(each, manifest)
    }
    names = {
        key: fingerprint([case.model_dump(mode="json"), options]) for key, (case, options) in wanted.items()
    }
    cases = {names[key]: pair for key, pair in wanted.items()}
    lines = [*cannot_lines(records, manifest.cannot), *variable_lines(records)]
    _announce([case for case, _ in cases.values()], root)
    if run.dry_run:
        print(*lines, sep="\n", end="\n" * bool(lines))
        return 0
    if cases and not run.force:
        fitting = capacity.without_oversized([case for case, _ in cases.values()], capacity.nodes_for(run))
        cases = {name: pair for name, pair in cases.items() if pair[0] in fitting}
    with _inside(root, manifest):
        found = _measure(cases, out, run) if cases else {}
    checks = []
    for record in records:
        if why := _why_not(record, manifest):
            checks.append(judging.Check(record, None, None, why))
        else:
            checks.append(judging.judged(record, found.get(names[record.key])))
    outside = {path for check in checks if check.new for path in _read_outside(check.new, root)}
    lines += [f"Warning: the code read {path}, which is not in the bundle." for path in sorted(outside)]
    status = _conclude(checks, lines)
    sys.stdout.flush()
    _remake_exhibits(root, out, checks)
    return status

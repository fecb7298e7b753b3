"""Packing a results folder, so that nothing in it names a place on the author's machine."""

import json
import os
import re
import shlex
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from harness.base.errors import InputError
from harness.base.files import fingerprint
from harness.base.wording import counted, notice
from harness.store.last_study import NOTE, LastStudy
from harness.store.privacy import ELSEWHERE, Privacy
from harness.store.records import Record
from harness.store.results import only_the_newest, read_records, study_of
from harness.studies.solver_code import SolverCode
from harness.user.variables import files_among, variables_among
from normalbench.bundles import inputs
from normalbench.bundles.archive import FILES, HERE, MANIFEST, RESULTS, Manifest, rewritten, write_archive
from normalbench.bundles.of_a_commit import files_at_hand
from normalbench.bundles.places import Layout, Project, normal

_README = """# Results of normalbench

This bundle holds {records}, with the code and the data that they were made from. To measure them again,
install normalbench and run:

    normalbench reproduce {name} --out check

**That runs the Python files in `files/`, so read them first.** With --dry-run, it only lists them. The
command uses the same numbers of ranks. It exits with status 1 if a count differs, if a condition number
differs by more than 0.1%, or if a result cannot be measured again. Times are shown, but not judged. Other
versions of the libraries may give other counts.

| Path | Holds |
| --- | --- |
| results/ | the records, from which normalbench builds a report without measuring |
| files/ | the study, the code and the data, if there are any |
| bundle.json | the versions, and where the files are run from |

## Versions

{versions}
"""


def _gather(records: Sequence[Record], folders: Sequence[Path]) -> tuple[inputs.Inputs, dict[str, str]]:
    """Return what all the records need, and why some cannot be measured again. Each file is read once."""
    known: dict[str, inputs.Inputs | str] = {}
    found, cannot = inputs.Inputs([], [], set()), {}
    for record in records:
        problem, solver = (
            record.case.problem_spec.model_dump(mode="json"),
            record.case.solver_spec.model_dump(mode="json"),
        )
        own = []
        for name, find in (
            (fingerprint([problem, record.inputs]), inputs.problem_inputs),
            (
                fingerprint([problem, solver, record.solver_inputs]),
                lambda each: inputs.solver_inputs(each, folders),
            ),
        ):
            if name not in known:
                try:
                    known[name] = find(record)
                except InputError as error:
                    known[name] = str(error)
            own.append(known[name])
        if reasons := [each for each in own if isinstance(each, str)]:
            cannot[record.key] = reasons[0]
            continue
        for each in (each for each in own if isinstance(each, inputs.Inputs)):
            found.groups.extend(group for group in each.groups if group not in found.groups)
            found.named.update(each.named)
            found.python_path.extend(set(each.python_path) - set(found.python_path))
    return found, cannot


def cannot_lines(records: Sequence[Record], cannot: dict[str, str]) -> list[str]:
    groups = Counter((record.case.problem, cannot[record.key]) for record in records if record.key in cannot)
    return [
        f"{counted(number, 'record')} of {problem} cannot be measured again, because {why}."
        for (problem, why), number in groups.items()
    ]


def variable_lines(records: Sequence[Record]) -> list[str]:
    names = sorted({name for each in records for name in variables_among(each.inputs | each.solver_inputs)})
    return [
        f"The code reads the environment variable {name}, whose value is not in the bundle." for name in names
    ]


def _versions(records: Sequence[Record]) -> dict[str, list[str]]:
    found: dict[str, dict[str, None]] = {}
    for origin in (record.provenance for record in records):
        for name, version in (
            origin.versions | {"normalbench commit": origin.commit, "author's commit": origin.user_commit}
        ).items():
            found.setdefault(name, {}).update({version: None} if version else {})
    return {name: list(own) for name, own in found.items() if own}


def _study_members(study: LastStudy, layout: Layout, privacy: Privacy) -> dict[str, bytes]:
    """The study's text is the one that ran, with any absolute path made relative."""
    name = (not study.is_built_in and layout.place(Path(study.file))) or f"{FILES}/{Path(study.file).name}"
    text = study.text
    for root, place in reversed(layout.places.items()):
        text = (
            text.replace(f"{root}/", f"{os.path.relpath(place, Path(name).parent)}/") if root.name else text
        )
    text = privacy.text(text)
    note = study.model_copy(update={"file": name, "folder": "", "text": text})
    return {name: text.encode(), f"{RESULTS}/{NOTE}": note.model_dump_json(indent=1).encode()}


def _warn_of_absolute_paths(files: Iterable[Path], wanted: Iterable[Path]) -> None:
    folders = {str(path.parent) for path in wanted} - {os.sep}
    for path in (path for path in files if path.suffix == ".py"):
        text = path.read_text(errors="replace")
        if named := [each for each in folders if re.search(rf"[\"']{re.escape(each)}\b", text)]:
            notice(
                f"warning: {path.name} names the absolute path {named[0]}, which no other machine has. Your "
                "code is packed unchanged. Name the file by its path from `Path(__file__).parent`, and "
                "measure again."
            )


def _document(record: Record, layout: Layout, privacy: Privacy) -> bytes:
    """Point to the bundle's own copy of a file, and keep only the name of any other."""

    def moved(text: str) -> str:
        own = text.startswith("/") and "\n" not in text and layout.place(normal(Path(text)))
        return f"{HERE}/{own}" if own else privacy.text(text)

    document = record.model_dump(mode="json")
    document["provenance"]["user_subject"] = ""
    for name, anchor in (
        ("inputs", record.case.problem_spec.folder()),
        ("solver_inputs", SolverCode(record.case).anchor),
    ):
        root = layout.root_of(normal(anchor))
        for path in (path for path in files_among(getattr(record, name)) if path.startswith("..")):
            if not (root and layout.root_of(normal(anchor / path)) == root):
                document[name][ELSEWHERE + Path(path).name] = document[name].pop(path)
    return json.dumps(rewritten(document, moved), indent=1).encode()


def pack(folder: Path, out: Path, included: Sequence[Path] = ()) -> None:
    if out.suffix.lower() != ".zip":
        raise InputError(f"the bundle's name must end with .zip, and {out} does not")
    for path in (path for path in included if not path.exists()):
        raise InputError(f"--include: there is no file or folder {path}")
    if not (records := only_the_newest(read_records([folder]))):
        raise InputError(f"{folder} holds no records")
    with files_at_hand(folder, records, study_of(folder)) as (at_hand, study):
        _pack(at_hand, study, out, included)


def _layout(
    needed: inputs.Inputs, files: set[Path], ran_in: Path, more: set[Path], project: Project
) -> Layout:
    """Code may open its data by a path from the folder that it ran in. Each of `more` stands by itself."""
    groups = [group & files for group in needed.groups]
    opened = {path for group in groups if any(each.suffix == ".py" for each in group) for path in group}
    is_used = any(path.suffix != ".py" and path.is_relative_to(ran_in) for path in opened)
    folders = [*needed.python_path, *[ran_in] * is_used]
    return Layout([*groups, *({each / "_"} for each in folders), *({each} for each in more)], project)


def _pack(records: Sequence[Record], study: LastStudy | None, out: Path, included: Sequence[Path]) -> None:
    ran_in = Path(study.folder) if study and study.folder else Path.cwd()
    own_study = [normal(Path(study.file))] if study and not study.is_built_in else []
    needed, cannot = _gather(records, [ran_in, *(path.parent for path in own_study)])
    code = [path for path in needed.named if path.suffix.lower() == ".py"]
    project = Project((path.parent for path in own_study or code), included)
    wanted, extra = set().union(*needed.groups), {normal(path) for path in included if path.is_file()}
    files = {path for path in wanted if path in needed.named or project.allows(path)} | extra
    layout = _layout(needed, files, ran_in, {*own_study, *extra}, project)
    privacy = Privacy(records, [ran_in, *(path.parent for path in wanted)])
    records, cannot = privacy.records(records), {key: privacy.text(why) for key, why in cannot.items()}
    versions = rewritten(_versions(records), privacy.text)
    python_path = list(filter(None, map(layout.place, needed.python_path)))
    manifest = Manifest(
        versions=versions, folder=layout.place(ran_in) or FILES, python_path=python_path, cannot=cannot
    )
    lines = [*cannot_lines(records, cannot), *variable_lines(records)]
    lacking = [
        f"The code names the file {path.name}, which is not in the bundle." for path in sorted(wanted - files)
    ]
    listed = "\n".join(f"- {name}: {', '.join(own)}" for name, own in versions.items())
    readme = _README.format(records=counted(len(records), "record"), name=out.name, versions=listed)
    readme += "\n## What is lacking\n\n" * bool(lines or lacking) + "".join(
        f"- {each}\n" for each in lines + lacking
    )
    members: dict[str, bytes | Path] = {
        "README.md": readme.encode(),
        MANIFEST: manifest.model_dump_json(indent=1).encode(),
    }
    members |= {str(layout.place(path)): path for path in sorted(files)}
    members |= _study_members(study, layout, privacy) if study else {}
    shown = [name for name in members if not name.startswith(RESULTS)]
    for record in records:
        members[f"{RESULTS}/{record.case.kind}/{record.key}.json"] = _document(record, layout, privacy)
    write_archive(out, members)
    print(
        f"{out} holds {counted(len(records), 'record')} in {RESULTS}/, and these files:", *shown, sep="\n  "
    )
    lines += [
        f"Your code names {path}, which is not packed. "
        f"If it needs that file, add --include {shlex.quote(str(path))}"
        for path in sorted(wanted - files)
    ]
    print(*lines, sep="\n", end="\n" * bool(lines))
    _warn_of_absolute_paths(sorted(files), wanted)

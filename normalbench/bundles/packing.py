"""Packing a results folder, so that nothing in it names a place on the author's machine."""

import json
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from harness.base.errors import InputError
from harness.base.files import fingerprint
from harness.base.wording import counted, notice
from harness.store.last_study import NOTE, LastStudy
from harness.store.records import Record
from harness.store.results import read_records, study_of
from normalbench.bundles import inputs
from normalbench.bundles.archive import FILES, HERE, MANIFEST, RESULTS, Manifest, rewritten, write_archive
from normalbench.bundles.of_a_commit import files_at_hand

_FOLDERS = re.compile(r"(?<![\w.>/)\]²₂‖…-])/(?:[^\s/\"',:;()]+/)+")
_README = """# Results of normalbench

This bundle holds {records}, with the code and the data that they were made from. To measure them again,
install normalbench and run:

    normalbench reproduce {name} --out check

**That runs the Python files in `files/`, so read them first.** With --dry-run, it only lists them. The
command uses the same numbers of ranks. It exits with status 1 if a count differs, or if a condition number
differs by more than 0.1%. Times are shown, but not judged. Other versions of the libraries may give other
counts.

| Path | Holds |
| --- | --- |
| results/ | the records, from which normalbench builds a report without measuring |
| files/ | the study, the code and the data, if there are any |
| bundle.json | the versions, and where the files are run from |

## Versions

{versions}
"""


class _Layout:
    """Where the author's folders lie in the bundle. Files that need each other keep their relative places."""

    def __init__(self, groups: Iterable[set[Path]]) -> None:
        folders = {Path(os.path.commonpath([path.parent for path in group])) for group in groups if group}
        roots = sorted(each for each in folders if not any(parent in folders for parent in each.parents))
        self.places = {root: FILES + f"/{number}" * (len(roots) > 1) for number, root in enumerate(roots, 1)}

    def place(self, path: Path) -> str | None:
        found = (
            Path(name, path.relative_to(root))
            for root, name in self.places.items()
            if path.is_relative_to(root)
        )
        return next(map(str, found), None)

    def scrubbed(self, text: str) -> str:
        """Point to the bundle's own copy of a file, and keep only the name of any other."""
        if "/" not in text:
            return text
        if text.startswith("/") and "\n" not in text and (own := self.place(Path(os.path.normpath(text)))):
            return f"{HERE}/{own}"
        return _FOLDERS.sub("…/", text)


def _gather(records: Sequence[Record], folders: Sequence[Path]) -> tuple[inputs.Inputs, dict[str, str]]:
    """Return what all the records need, and why some cannot be measured again. Each file is read once."""
    known: dict[str, inputs.Inputs | str] = {}
    found, cannot = inputs.Inputs([], []), {}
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
                    known[name] = _FOLDERS.sub("", str(error))
            own.append(known[name])
        if reasons := [each for each in own if isinstance(each, str)]:
            cannot[record.key] = reasons[0]
            continue
        for each in (each for each in own if isinstance(each, inputs.Inputs)):
            found.groups.extend(group for group in each.groups if group not in found.groups)
            found.python_path.extend(set(each.python_path) - set(found.python_path))
    return found, cannot


def cannot_lines(records: Sequence[Record], cannot: dict[str, str]) -> list[str]:
    groups = Counter((record.case.problem, cannot[record.key]) for record in records if record.key in cannot)
    return [
        f"{counted(number, 'record')} of {problem} cannot be measured again, because {why}."
        for (problem, why), number in groups.items()
    ]


def _versions(records: Sequence[Record]) -> dict[str, list[str]]:
    found: dict[str, dict[str, None]] = {}
    for origin in (record.provenance for record in records):
        for name, version in (
            origin.versions | {"normalbench commit": origin.commit, "author's commit": origin.user_commit}
        ).items():
            found.setdefault(name, {}).update({_FOLDERS.sub("", version): None} if version else {})
    return {name: list(own) for name, own in found.items() if own}


def _study_members(study: LastStudy, layout: _Layout) -> dict[str, bytes]:
    """The study's text is the one that ran, with any absolute path made relative."""
    name = (not study.is_built_in and layout.place(Path(study.file))) or f"{FILES}/{Path(study.file).name}"
    text = study.text
    for root, place in layout.places.items():
        text = (
            text.replace(f"{root}/", f"{os.path.relpath(place, Path(name).parent)}/") if root.name else text
        )
    text = re.sub(r"(?<=[\"'])" + _FOLDERS.pattern, "…/", text)
    note = study.model_copy(update={"file": name, "folder": "", "text": text})
    return {name: text.encode(), f"{RESULTS}/{NOTE}": note.model_dump_json(indent=1).encode()}


def _warn_of_absolute_paths(files: Iterable[Path]) -> None:
    folders = {str(path.parent) for path in files} - {os.sep}
    for path in (path for path in files if path.suffix == ".py"):
        text = path.read_text(errors="replace")
        if named := [each for each in folders if re.search(rf"[\"']{re.escape(each)}\b", text)]:
            notice(
                f"warning: {path.name} names the absolute path {named[0]}, which no other machine has. Your "
                "code is packed unchanged. Name the file by its path from `Path(__file__).parent`, and "
                "measure again."
            )


def pack(folder: Path, out: Path) -> None:
    if out.suffix.lower() != ".zip":
        raise InputError(f"the bundle's name must end with .zip, and {out} does not")
    if not (records := read_records([folder])):
        raise InputError(f"{folder} holds no records")
    with files_at_hand(folder, records, study_of(folder)) as (at_hand, study):
        _pack(at_hand, study, out)


def _pack(records: Sequence[Record], study: LastStudy | None, out: Path) -> None:
    ran_in = Path(study.folder) if study and study.folder else Path.cwd()
    own_study = [Path(study.file)] if study and not study.is_built_in else []
    needed, cannot = _gather(records, [ran_in, *(path.parent for path in own_study)])
    files = sorted({Path(os.path.normpath(path)) for group in needed.groups for path in group})
    # Code may open its data by a path from the folder that it ran in.
    opened = {
        path for group in needed.groups if any(each.suffix == ".py" for each in group) for path in group
    }
    near = {path for path in opened if path.suffix != ".py" and path.is_relative_to(ran_in)}
    anchors = [{each / "_"} for each in needed.python_path] + [{ran_in / "_"}] * bool(near) + [set(own_study)]
    layout = _Layout(
        [*({Path(os.path.normpath(path)) for path in group} for group in needed.groups), *anchors]
    )
    versions = _versions(records)
    python_path = list(filter(None, map(layout.place, needed.python_path)))
    manifest = Manifest(
        versions=versions, folder=layout.place(ran_in) or FILES, python_path=python_path, cannot=cannot
    )
    lines = [layout.scrubbed(line) for line in cannot_lines(records, cannot)]
    listed = "\n".join(f"- {name}: {', '.join(own)}" for name, own in versions.items())
    readme = _README.format(records=counted(len(records), "record"), name=out.name, versions=listed)
    readme += "".join(["\n## What cannot be checked\n\n" * bool(lines), *(f"- {line}\n" for line in lines)])
    members: dict[str, bytes | Path] = {
        "README.md": readme.encode(),
        MANIFEST: manifest.model_dump_json(indent=1).encode(),
    }
    members |= {str(layout.place(path)): path for path in files}
    members |= _study_members(study, layout) if study else {}
    shown = [name for name in members if not name.startswith(RESULTS)]
    for record in records:
        document = rewritten(record.model_dump(mode="json"), layout.scrubbed)
        members[f"{RESULTS}/{record.case.kind}/{record.key}.json"] = json.dumps(document, indent=1).encode()
    write_archive(out, members)
    print(
        f"{out} holds {counted(len(records), 'record')} in {RESULTS}/, and these files:", *shown, sep="\n  "
    )
    print(*lines, sep="\n", end="\n" * bool(lines))
    _warn_of_absolute_paths(files)

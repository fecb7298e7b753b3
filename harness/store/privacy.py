"""Taking out of records and texts what is private to their author: hosts, folders, and unrelated options."""

import getpass
import re
import shlex
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import PurePosixPath

from harness.base.files import fingerprint
from harness.store.provenance import Provenance
from harness.store.records import Record

ELSEWHERE = "…/"
_START = r"(?<![^\s\"'`=:,(\[{“‘])(?<!http:)(?<!https:)"
# A folder's name may have spaces inside it. A path that ends with a user's folder goes whole.
_FOLDERS = rf"{_START}/+(?:[^\s/\"',:;()](?:[^\n/\"',:;()]*[^\s/\"',:;()])?/+)+"
_HOME = r"(?<=/home/)[^\s/\"',:;()]+|(?<=/Users/)[^\s/\"',:;()]+"


def machine_label(name: str) -> str:
    return f"machine {fingerprint(name)[:4]}"


def _paths_of(record: Record) -> Iterable[object]:
    return record.case.solver_spec.python, *record.case.problem_spec.files().values()


def _hosts_of(origin: Provenance) -> list[str]:
    return list(dict.fromkeys([*(origin.placement.hosts if origin.placement else ()), origin.host]))


def _words(command: str) -> list[str]:
    with suppress(ValueError):
        return shlex.split(command)
    return command.split()


class Privacy:
    """It knows the folders and the hosts of these records, whatever signs their names have."""

    def __init__(self, records: Sequence[Record] = (), folders: Iterable[object] = ()) -> None:
        paths = {str(path) for record in records for path in _paths_of(record)}
        paths |= {f"{each}/_" for each in folders}
        known = {str(each) for path in paths if path[:1] == "/" for each in PurePosixPath(path).parents[:-1]}
        # Any other folder is found by its form.
        self._odd_folders = sorted(
            (each for each in known if re.search(r"[\"',:;()]| /|/ ", f"{each}/")), key=len
        )
        origins = {id(record.provenance): record.provenance for record in records}.values()
        hosts = {host for origin in origins for host in _hosts_of(origin)}
        names = "|".join(map(re.escape, sorted(hosts - {""}, key=len, reverse=True))) or "(?!)"
        self._hosts = re.compile(rf"(?<![\w-])(?:{names})(?![\w-])")
        self._user = "(?!)"
        with suppress(KeyError, OSError):
            self._user = re.escape(getpass.getuser())

    def text(self, text: str) -> str:
        """Keep only the last name of each absolute path."""
        if "/" not in text:
            return text
        for folder in reversed(self._odd_folders):
            text = re.sub(rf"{re.escape(folder)}(?![\w-])", "/_", text)
        text = re.sub(_FOLDERS, ELSEWHERE, re.sub(_HOME, "_", text))
        return re.sub(rf"(?<={ELSEWHERE})(?:_|{self._user})(?![\w.-])", "", text)

    def message(self, text: str) -> str:
        """MPI and PETSc name the host in their errors."""
        return text and self._hosts.sub("a node", self.text(text))

    def command(self, command: str) -> str:
        """A launcher's own command may name hosts and accounts."""
        words = []
        for before, word in pairwise(["", *_words(command)]):
            flag = re.sub(r"^(-[\w-]+=)?.*", r"\1", word, flags=re.S)
            path = word.removeprefix(flag)
            if "--launcher" in (before, flag[:-1]) and " " in path:
                path = "…"
            words.append(flag + self.text(f"/_/{PurePosixPath(path).name}" if path[:1] == "/" else path))
        return " ".join(word if re.fullmatch(r"[\w…/.:=-]+", word) else shlex.quote(word) for word in words)

    def _provenance(self, origin: Provenance, read: set[str]) -> Provenance:
        """A machine keeps a name that the user gave it."""
        hosts = _hosts_of(origin)
        is_given = "/" not in origin.machine and not any(origin.machine in host for host in hosts)
        options = {
            name: self.text(value)
            for name, value in origin.ambient_options.items()
            if name in read or name.startswith("nb_")
        }
        changes: dict[str, object] = {
            "machine": origin.machine if is_given else machine_label(origin.machine),
            "host": "",
            "command": self.command(origin.command),
            "stack": self.text(origin.stack),
            "ambient_options": options,
            "petsc_options": " ".join(
                f'-{name} "{value}"' if " " in value else f"-{name} {value}".strip()
                for name, value in options.items()
            ),
        }
        if origin.placement:
            numbered = [f"node-{hosts.index(host) + 1}" for host in origin.placement.hosts]
            changes["placement"] = origin.placement.model_copy(update={"hosts": numbered})
        return origin.model_copy(update=changes)

    def records(self, records: Sequence[Record]) -> list[Record]:
        """Return copies with nothing private in their origins, names and messages.

        Their problems and solvers keep the paths of their files.
        """
        read: dict[str, set[str]] = defaultdict(set)
        for record in records:
            read[record.provenance.code_id()].update(record.ambient_read)
        given = {id(record.provenance): record.provenance for record in records}
        origins = {key: self._provenance(origin, read[origin.code_id()]) for key, origin in given.items()}

        def shared(record: Record) -> Record:
            case = record.case
            changes: dict[str, object] = {
                name: self.message(getattr(record, name)) for name in ("message", "traceback")
            }
            changes |= {
                "provenance": origins[id(record.provenance)],
                "notes": list(map(self.text, record.notes)),
            }
            if "/" in case.problem + case.solver:
                names = {"problem": self.text(case.problem), "solver": self.text(case.solver)}
                changes["case"] = case.model_copy(update=names)
            return record.model_copy(update=changes)

        return list(map(shared, records))

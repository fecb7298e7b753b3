"""The user's own code that a solver runs, by which an edit to it makes new cases."""

import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

from harness.studies.cases import Case
from harness.studies.solver_specs import OBJECT, SolverSpec
from harness.user.modules import STACK_PACKAGES, module_files, with_imports
from harness.user.variables import files_among, input_hashes, variables_read_by


def references_of(spec: SolverSpec) -> list[str]:
    """Return the classes that the solver names, as `module.Class`, `module:Class` or `file.py:Class`."""
    named = [spec.python, *(value for name, value in spec.options.items() if name.endswith("python_type"))]
    return [each for each in named if each and each.partition(".")[0] not in STACK_PACKAGES]


def runs_user_code(spec: SolverSpec) -> bool:
    return bool(references_of(spec)) or OBJECT in spec.options.values()


class SolverCode:
    """The files of a case's solver.

    They are named by their paths from its first one, so that all may move.
    """

    def __init__(self, case: Case) -> None:
        # Python looks beside a problem's file too, once that has been loaded.
        problem_file = getattr(case.problem_spec, "file", None)
        self._folders = [Path(problem_file).parent] if problem_file else []
        self._roots = [path for each in references_of(case.solver_spec) for path in self._files_of(each)]
        self.anchor = self._roots[0].parent if self._roots else Path(os.sep)

    def _files_of(self, reference: str) -> list[Path]:
        source = reference.rpartition(":")[0] or reference
        if source.lower().endswith(".py"):
            return [Path(source).absolute()]
        loaded = getattr(sys.modules.get(source), "__file__", None)
        return module_files(source, self._folders) or ([Path(loaded).absolute()] if loaded else [])

    def hashes(self, also: Iterable[Path] = ()) -> dict[str, str]:
        """Hash the modules that the solver names, the files that it has `also` used, and all they import.

        The environment variables that those read are hashed too.
        """
        paths = with_imports([*self._roots, *also], self._folders)
        names = sorted(os.path.relpath(path, self.anchor) for path in paths)
        return input_hashes([*names, *variables_read_by(paths)], self.anchor)

    def paths(self, stored: Iterable[str]) -> list[Path]:
        """Return the files that a record's `solver_inputs` name."""
        return [self.anchor / name for name in files_among(stored)]

    def files(self) -> set[Path]:
        return with_imports(self._roots, self._folders)

    def is_unchanged(self, stored: Mapping[str, str]) -> bool:
        return input_hashes(stored, self.anchor) == stored and set(files_among(self.hashes())) <= set(stored)

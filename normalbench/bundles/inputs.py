"""The user's files that a record was made from, as long as they are still as they were."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from harness.base.errors import InputError
from harness.base.files import file_fingerprint
from harness.formats import open_matrix
from harness.store.records import Record
from harness.studies.definitions import matrix_problem, names_python_file
from harness.studies.problem_specs import MatrixProblem, PythonProblem, Step
from harness.studies.solver_code import references_of
from harness.studies.solver_specs import OBJECT
from harness.user.modules import module_files
from harness.user.variables import files_among
from normalbench.bundles.places import normal


class Inputs(NamedTuple):
    """The files of each group find each other by relative paths. Modules are imported from `python_path`.

    The study or the command has `named` some of the files. The user's code needs the others.
    """

    groups: list[set[Path]]
    python_path: list[Path]
    named: set[Path]


def _unchanged(anchor: Path, hashes: Mapping[str, str]) -> set[Path]:
    paths = {normal(anchor / name): hashes[name] for name in files_among(hashes)}
    for path, content in paths.items():
        if not path.is_file():
            raise InputError(f"its file {path.name} is no longer there")
        if file_fingerprint(path) != content:
            raise InputError(f"its file {path.name} has been edited since")
    return set(paths)


def _matrix_files(spec: MatrixProblem) -> Iterator[set[Path]]:
    steps = spec.recorded.steps if spec.recorded else ()
    of_steps = {(role, name) for step in steps for role in step.FILES if (name := getattr(step, role))}
    for role, name in {*spec.files().items(), *of_steps}:
        if not (Path(name).exists() or any(Path(name).parent.glob(f"{Path(name).name}.00000*"))):
            raise InputError(f"its file {Path(name).name} is no longer there")
        is_ours = spec.recorded and role in Step.FILES
        yield set(
            Path(name).parent.glob(f"{Path(name).name}*")
            if is_ours
            else open_matrix(Path(name), role).files()
        )
    table = {"rhs": "random"} | spec.as_table() | {"block_size": spec.block_size}
    if not spec.recorded and matrix_problem(table, Path()).content != spec.content:
        raise InputError(f"{Path(spec.matrix).name}, or a file that goes with it, has been edited since")


def problem_inputs(record: Record) -> Inputs:
    spec = record.case.problem_spec
    if spec.IS_GIVEN:
        raise InputError(
            "its problem was given to `race` or `spectra` by a program, which alone can build it"
        )
    if isinstance(spec, PythonProblem):
        files = _unchanged(spec.folder(), {Path(spec.file).name: spec.content} | record.inputs)
        return Inputs([files], [], {normal(Path(spec.file))})
    groups = (
        [set(map(normal, each)) for each in _matrix_files(spec)] if isinstance(spec, MatrixProblem) else []
    )
    return Inputs(groups, [], set().union(*groups))


def solver_inputs(record: Record, folders: Sequence[Path]) -> Inputs:
    """A module is looked for where Python would, beside the problem, and in `folders`."""
    spec = record.case.solver_spec
    references = references_of(spec)
    if OBJECT in spec.options.values() or any(each.startswith(("__main__", "<")) for each in references):
        raise InputError("its solver was an object in a program, which alone can build it")
    places, roots, python_path = [record.case.problem_spec.folder().absolute(), *folders], [], []
    for reference in references:
        source = reference.rpartition(":")[0] or reference
        if names_python_file(source):
            roots.append(Path(source).absolute())
        elif found := module_files(source, places):
            parts = source.split(".")
            depth = next(
                (
                    place
                    for place, parent in enumerate([found[0].with_suffix(""), *found[0].parents])
                    if parent.name == parts[0]
                ),
                0,
            )
            roots += found
            python_path.append(found[0].parents[depth])
        else:
            raise InputError(f"the module of {reference} cannot be found. Put its folder on PYTHONPATH")
    if not roots:
        return Inputs([], [], set())
    own = {roots[0].name: spec.content} if spec.content and names_python_file(spec.python) else {}
    named = set(map(normal, roots))
    return Inputs([_unchanged(roots[0].parent, own | record.solver_inputs) | named], python_path, named)

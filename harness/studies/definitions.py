"""Turning `[problems.NAME]` and `[solvers.NAME]` tables, or file names, into specs."""

import importlib.util
import unicodedata
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from harness.base.errors import InputError, choose
from harness.base.files import file_fingerprint, fingerprint
from harness.studies.form_names import check_form_names
from harness.studies.petsc_options import flatten_options
from harness.studies.problem_specs import (
    MADE_UP,
    BoxProblem,
    DifferenceProblem,
    GalleryProblem,
    MatrixProblem,
    ProblemSpec,
    PythonProblem,
)
from harness.studies.solver_specs import OUTER_PCS, SolverSpec
from harness.studies.values import canonical_keys, whole
from harness.user.signatures import lacks_nu

_MATRIX_KEYS = (*MatrixProblem.FILES, "drop_fixed_rows", "block_size", "forms")
_PROBLEM_KEYS = dict.fromkeys(
    [*BoxProblem.model_fields, *GalleryProblem.model_fields, *_MATRIX_KEYS, "python", "base"]
)
_SOLVER_KEYS = dict.fromkeys(
    [
        *(key for key in SolverSpec.model_fields if key not in ("built_in", "content", "shows")),
        "base",
        "p",
        "inside",
    ]
)


def locate(name: object, folder: Path) -> Path:
    """Find a file named in a study, whichever system wrote its slashes and accents."""
    if not isinstance(name, str) or "\0" in name:
        raise InputError(f"{name!r} is not a file name")
    spellings = [name, name.strip().replace("\\", "/")]
    spellings += [unicodedata.normalize("NFC", spellings[1]), unicodedata.normalize("NFD", spellings[1])]
    paths = [(folder / Path(spelling).expanduser()).absolute() for spelling in spellings]
    return next((path for path in paths if path.exists()), paths[0])


def _split_reference(reference: object, form: str) -> tuple[str, str]:
    file, _, name = str(reference).rpartition(":")
    if not file or not name.strip().isidentifier():
        raise InputError(f"{reference!r} must have the form {form}")
    return file, name.strip()


def names_python_file(text: str) -> bool:
    return ".py:" in text.lower() or text.lower().endswith(".py")


def python_problem(reference: object, folder: Path, description: str = "") -> PythonProblem:
    file, function = _split_reference(reference, "file.py:function")
    path = locate(file, folder)
    return PythonProblem(
        file=str(path),
        function=function,
        content=file_fingerprint(path),
        description=description,
        without_nu=lacks_nu(path, function),
    )


def _python_solver(reference: object, folder: Path) -> dict[str, str]:
    """Return the keys of the spec for `file.py:Class`, or for `package.module:Class`."""
    source, name = _split_reference(reference, "file.py:Class")
    if names_python_file(source):
        path = locate(source, folder)
        source = str(path)
    else:
        try:
            found = importlib.util.find_spec(source)
        except (ImportError, ValueError):
            found = None
        if not (found and found.origin):
            raise InputError(f"{source!r} is neither a .py file nor a module that can be imported")
        path = Path(found.origin)
    return {"python": f"{source}:{name}", "content": file_fingerprint(path)}


def checked_block_size(given: object, rows: int) -> int:
    try:
        size = whole(1, rows)(given)
    except InputError as error:
        raise InputError(f"the block size {error}") from None
    if rows % size:
        raise InputError(f"the block size {size} does not divide the matrix's {rows:,} unknowns")
    return size


def matrix_problem(table: Mapping[str, object], folder: Path, description: str = "") -> MatrixProblem:
    """Describe matrices in files, after checking all that their headers can tell."""
    from harness.formats import check_headers, open_matrix  # SciPy is slow to import.
    from harness.formats.collection import rhs_beside

    paths = {role: locate(table[role], folder) for role in MatrixProblem.FILES if role in table}
    if paths["matrix"].is_dir():
        systems = list(systems_in(paths["matrix"]))
        if len(systems) > 1:
            raise InputError(f"{paths['matrix']} holds {len(systems)} matrices, and one is needed here")
        paths = (
            {role: Path(name) for role, name in systems[0].items()}
            | paths
            | {"matrix": Path(systems[0]["matrix"])}
        )
    made_up = None
    if "rhs" not in paths and (beside := rhs_beside(paths["matrix"])):
        paths["rhs"] = beside
    if table.get("rhs") in MADE_UP and not paths["rhs"].exists():
        made_up = paths.pop("rhs").name
    if not isinstance(forms := table.get("forms", {}), Mapping):
        raise InputError("forms must be a table of names, each with a matrix file")
    check_form_names(forms)
    paths |= {name: locate(file, folder) for name, file in forms.items()}
    files = {role: open_matrix(path, role) for role, path in paths.items()}
    header = check_headers(files)
    if not (
        header.has_rhs or "rhs" in files
    ):  # Records that name none have the row sums, and keep their ids.
        made_up = None if made_up == "row-sums" else "random"
    hashes = {role: "".join(map(file_fingerprint, file.files())) for role, file in files.items()}
    block_size = checked_block_size(table.get("block_size", header.block_size), header.columns)
    matrices = {role: digest for role, digest in hashes.items() if role not in ("rhs", "guess")}
    facts = {
        "content": fingerprint(hashes | ({"blocks": block_size} if block_size != header.block_size else {})),
        "matrices_content": fingerprint([matrices, block_size, bool(table.get("drop_fixed_rows"))]),
        "rows": header.rows,
        "columns": header.columns if header.columns != header.rows else None,
        "entries": header.entries,
        "block_size": block_size,
        "made_up": made_up,
    }
    named: dict[str, Any] = {"rhs": None} | {role: str(file.source.path) for role, file in files.items()}
    named["forms"] = {name: named.pop(name) for name in forms}
    return MatrixProblem.model_validate({**table, **named, **facts, "description": description})


def systems_in(folder: Path, notices: list[str] | None = None) -> Iterator[dict[str, str]]:
    """Yield the files of each system in a collection, and add to `notices` why others are left out."""
    from harness.formats.collection import collection

    found = collection(folder)
    if not found.systems:
        raise InputError(next(iter(found.left_out), f"{folder} holds no matrix"))
    if notices is not None:
        notices += [f"left out {reason}" for reason in found.left_out]
    for matrix, rhs in found.systems.items():
        yield {"matrix": str(matrix)} | ({"rhs": str(rhs)} if rhs else {})


def define_problem(table: Mapping[str, Any], known: Mapping[str, ProblemSpec], folder: Path) -> ProblemSpec:
    table = canonical_keys(table, _PROBLEM_KEYS)
    description = str(table.pop("description", ""))
    if "python" in table:
        _only(table, "python", "parameters", "defaults")
        spec = python_problem(table.pop("python"), folder, description)
        return PythonProblem.model_validate(spec.model_dump() | table)
    if "matrix" in table:
        _only(table, *_MATRIX_KEYS)
        return matrix_problem(table, folder, description)
    if table == {"kind": "differences"}:
        return DifferenceProblem(description=description)
    if "base" in table:
        base = known[choose("problem", str(table.pop("base")), known)]
        if not isinstance(base, BoxProblem | GalleryProblem):
            raise InputError("base must be a built-in PDE, or a problem on a square or a cube")
        inherited = base.model_dump()
        if set(table) & {"wind", "source", "boundary"}:
            inherited.pop("exact", None)  # It is the solution of another problem.
        for key in ("boundary", "parameters", "defaults"):
            if isinstance(table.get(key), Mapping):
                table[key] = inherited.get(key, {}) | table[key]
        table = inherited | table
    model = GalleryProblem if "gallery" in table else BoxProblem
    return model.model_validate(table | {"description": description})


def _only(table: Mapping[str, Any], *allowed: str) -> None:
    if extra := sorted(set(table) - set(allowed)):
        raise InputError(f"the key {extra[0]!r} does not go with {allowed[0]!r}")


def _inheriting(table: dict[str, Any], name: str, base: SolverSpec) -> dict[str, Any]:
    base = base.with_riesz(str(table.get("riesz", "")).lower() or None)
    changes = flatten_options(table.get("options", {}))
    one_rank = flatten_options(table.get("one_rank", {})) or (base.one_rank and base.one_rank | changes)
    inherited = base.model_dump() | {"description": f"a change to {name}"}
    if isinstance(table.get("arguments"), Mapping):
        table = table | {"arguments": base.arguments | table["arguments"]}
    return inherited | table | {"options": base.options | changes, "one_rank": one_rank}


def define_solver(
    table: Mapping[str, Any], known: Mapping[str, SolverSpec], folder: Path = Path()
) -> SolverSpec:
    table = canonical_keys(table, _SOLVER_KEYS)
    if "python" in table:
        table = {"method": "python"} | table | _python_solver(table["python"], folder)
    own, on_one = (
        flatten_options(table[key]) if isinstance(table.get(key), Mapping) else {}
        for key in ("options", "one_rank")
    )
    lender = known[choose("solver", str(table.pop("p")), known)] if "p" in table else None
    outer = choose("value of inside", str(table.pop("inside")), OUTER_PCS) if "inside" in table else None
    if "base" in table:
        name = choose("solver", str(table.pop("base")), known)
        table = _inheriting(table, name, known[name])
    spec = SolverSpec.model_validate(table)
    if lender:
        spec = spec.with_p_of(lender, keeping=own)
    built_in = tuple(name for name in spec.built_in if name not in own | on_one)
    spec = spec.model_copy(update={"built_in": built_in})
    return spec.inside(outer) if outer else spec

"""Writing a problem's matrices in the formats that `importing` reads."""

import gzip
import io
from pathlib import Path

import scipy.io
from mpi4py import MPI
from petsc4py import PETSc

from harness.base.errors import InputError
from harness.base.files import write_atomically
from harness.parallel.sparse import own_rows
from harness.parallel.viewers import write_binary
from harness.studies.cases import Case
from harness.tasks.workspace import Workspace

_STEMS = {"matrix": "A", "rhs": "b", "riesz": "riesz", "surrogate": "surrogate"}


def _write_market(item: PETSc.Mat | PETSc.Vec, path: Path) -> None:
    values = item.array_r[:, None] if isinstance(item, PETSc.Vec) else own_rows(item)
    text = io.BytesIO()
    scipy.io.mmwrite(text, values, symmetry="general")
    write_atomically(path, gzip.compress(text.getvalue()) if path.suffix == ".gz" else text.getvalue())


def export_case(case: Case, folder: Path, suffix: str) -> list[Path]:
    """Write the matrices, and a study file that reads them back. Return the paths."""
    paths = {role: folder / f"{stem}.{suffix}" for role, stem in _STEMS.items()}
    study = folder / "study.toml"
    if taken := [path for path in (*paths.values(), study) if path.exists()]:
        raise InputError(f"{taken[0]} exists already. Choose another --out.")
    system = Workspace(MPI.COMM_WORLD).system(case)
    paths = {role: path for role, path in paths.items() if role == "rhs" or role in system.provides()}
    for role, path in paths.items():
        (write_binary if suffix == "petsc" else _write_market)(
            system.b if role == "rhs" else system.matrix(role), path
        )
    solver = "cgnr-gamg" if "surrogate" in paths else "cgnr-factored"
    lines = [f"# {case.label().replace(' lu', '', 1)}", "[problems.exported]"]
    lines += [f'{role} = "{path.name}"' for role, path in paths.items()]
    solver, solvers = (solver, f'["{solver}", "fgmres-air"]') if system.is_square else ("cgnr-gram", '"auto"')
    lines += ["", "[[sweep]]", 'problem = "exported"', f"solver = {solvers}"]
    lines += ["", "[[spectra]]", 'problem = "exported"', f'preconditioner = "{solver}"', ""]
    write_atomically(study, "\n".join(lines).encode())
    return [*paths.values(), study]

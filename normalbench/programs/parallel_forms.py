"""The form for several ranks of a solver that PETSc runs on one rank only."""

from collections.abc import Collection, Mapping

_PARALLEL_PACKAGES = ("mumps", "superlu_dist")


def _in_blocks(options: Mapping[str, str], prefix: str) -> dict[str, str]:
    own = (f"{prefix}pc_type", f"{prefix}pc_factor_")
    moved = {
        f"{prefix}sub_{name.removeprefix(prefix)}" if name.startswith(own) else name: value
        for name, value in options.items()
    }
    return moved | {f"{prefix}pc_type": "bjacobi"}


def _distributed(options: Mapping[str, str], prefix: str, packages: Collection[str]) -> dict[str, str]:
    package = next((name for name in _PARALLEL_PACKAGES if name in packages), None)
    serial = tuple(prefix + start for start in ("pc_factor_", "mat_cholmod_", "mat_umfpack_"))
    kept = {name: value for name, value in options.items() if not name.startswith(serial)}
    if not package:  # Each rank then factorises the whole matrix.
        return kept | {f"{prefix}pc_type": "redundant"}
    kind = options[f"{prefix}pc_type"] if package == "mumps" else "lu"
    return kept | {f"{prefix}pc_type": kind, f"{prefix}pc_factor_mat_solver_type": package}


def parallel_form(options: Mapping[str, str], packages: Collection[str] = ("mumps",)) -> dict[str, str]:
    """Put ILU and ICC in block Jacobi, and give LU and Cholesky to a parallel one of the `packages`."""
    form = dict(options)
    for name, kind in options.items():
        prefix = name.removesuffix("pc_type")
        if prefix == name or "sub_" in prefix or "redundant_" in prefix:  # Those are on one rank already.
            continue
        if kind in ("ilu", "icc"):
            form = _in_blocks(form, prefix)
        elif (
            kind in ("lu", "cholesky")
            and options.get(f"{prefix}pc_factor_mat_solver_type") not in _PARALLEL_PACKAGES
        ):
            form = _distributed(form, prefix, packages)
    return form

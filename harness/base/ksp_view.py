"""What PETSc's view of a KSP shows of its settings, also of those that a program has made by calls."""

import re

# The settings that have no getter, and that are read back as options.
_SHOWN = {"ksp_gmres_restart": r"^ {4}restart=(\d+)", "pc_factor_levels": r"^ {4}(\d+) levels? of fill"}
# A race sets these for the outermost KSP of all its solvers.
_SET_BY_A_RACE = re.compile(
    r"  (maximum iterations|tolerances|\w+ preconditioning|using .* norm type|nonzero)"
)
# These lines, and these parts of lines, follow from the matrix, the ranks or the stage of the set-up.
_NO_SETTING = re.compile(
    r"Object|initial guess|set ?up|not yet|rows=|^total(:| number)|fill ratio|INFO|linear system|I-node|"
    r"type: (seq|mpi|nest)|Use -|prefix|following|follows|attached|complexity|level \d|eigenvalue|\||"
    r"block size|Defined by|Fields \d|Process grid|Processors in|MatPtAP|viewable|^[\d ]+$|"
    r"type: bjacobi|^number of blocks = one a rank",  # PETSc's default on several ranks
    re.IGNORECASE,
)
_DERIVED = re.compile(r", (blocksize = |levels=)\d+|(?<=each level = )(\S+).*")


def shown_options(view: str) -> dict[str, str]:
    return {name: found[1] for name, pattern in _SHOWN.items() if (found := re.search(pattern, view, re.M))}


def settings_in(view: str) -> tuple[str, ...]:
    """Return the lines that describe the solver itself, whatever its matrix and its ranks."""
    if "not been set up" in view:  # Until then, a preconditioner shows placeholders.
        view = view.partition("PC Object")[0]
    ranks = re.search(r"(\d+) MPI process", view)
    lines = (" ".join(line.split()) for line in view.splitlines() if not _SET_BY_A_RACE.match(line))
    lines = (re.sub(rf"blocks = {ranks and ranks[1]}\b", "blocks = one a rank", line) for line in lines)
    lines = (_DERIVED.sub(r"\2", line) for line in lines)
    return tuple(dict.fromkeys(line for line in lines if line and not _NO_SETTING.search(line)))

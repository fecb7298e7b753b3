"""Flags that several sub-commands share. They arrive as text, and the study's own rules check them."""

from argparse import ArgumentParser, _ArgumentGroup
from pathlib import Path


def add_problem_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("what to solve (each flag replaces the study's own value)")
    group.add_argument(
        "--problem", nargs="+", metavar="P", help="a name, file.py:function, a matrix file or a folder"
    )
    group.add_argument("--mesh", nargs="+", metavar="N", help="the numbers of cells along a side of the mesh")
    group.add_argument("--nu", nargs="+", metavar="X", help="diffusion coefficients")
    group.add_argument(
        "--delta", nargs="+", metavar="D", help="stabilisation: supg (default), none or a number"
    )
    group.add_argument(
        "--streamline",
        nargs="+",
        metavar="yes|no",
        help="whether the surrogate of AᵀTA has the streamline term (default yes)",
    )
    group.add_argument(
        "--param",
        nargs="+",
        action="extend",
        metavar="NAME=X",
        help="a problem's own parameters, as in cfl=1 5 20 family=CG",
    )
    group.add_argument("--max-mesh", metavar="N", help="leave out meshes with more cells along a side")


def add_matrix_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("with a matrix file as --problem")
    group.add_argument(
        "--rhs",
        metavar="FILE",
        help="b, in one or more columns, or else `random` or `row-sums` for A times a random vector or ones "
        "(default: NAME_b beside the matrix, or the matrix file's own, or `random`)",
    )
    group.add_argument("--guess", metavar="FILE", help="the initial guess (default: zero)")
    group.add_argument(
        "--block-size",
        metavar="K",
        help="the number of unknowns at each mesh node, which must be consecutive",
    )
    group.add_argument(
        "--near-nullspace", metavar="FILE", help="vectors for algebraic multigrid, such as rigid-body modes"
    )
    group.add_argument(
        "--riesz-matrix", metavar="FILE", help="the SPD matrix that T inverts (default: T = I)"
    )
    group.add_argument("--surrogate", metavar="FILE", help="an SPD matrix G close to AᵀTA")
    group.add_argument(
        "--nullspace", metavar="FILE", help="a singular A's null vectors (default: they are searched for)"
    )
    group.add_argument(
        "--drop-fixed-rows",
        action="store_const",
        const=True,
        help="time the smaller system that has no identity or penalty rows",
    )


def add_timing_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("timing")
    group.add_argument(
        "--solver",
        nargs="+",
        metavar="S",
        help="names from `normalbench list`, file.py:Class, or `auto` for those that suit the matrix",
    )
    group.add_argument("--repeat", metavar="K", help="take exactly K samples of each case")
    group.add_argument(
        "--precision",
        metavar="X",
        help=(
            "without --repeat, sample until the 95%% interval of each close solver is within the fraction X "
            "(default 0.05)"
        ),
    )
    group.add_argument(
        "--budget",
        metavar="SECONDS",
        help="the most time that each case may spend on that (default 2, or 30 with --precision)",
    )
    group.add_argument(
        "--retake",
        action="store_true",
        help="time again the cases that other programs disturbed, or whose solvers did not run side by side",
    )
    group.add_argument("--rtol", metavar="X", help="stop at ‖b − Ax‖₂ < X ‖b‖₂ (default 1e-8)")
    group.add_argument("--atol", metavar="X", help="stop at ‖b − Ax‖₂ < X; by itself, it sets rtol to 0")
    group.add_argument("--max-it", metavar="K", help="iteration limit (default 1000)")
    group.add_argument(
        "--reference-limit",
        metavar="SECONDS",
        help="the time for the reference solution, against which errors are measured; 0 turns it off "
        "(default 600, or --timeout if that is less)",
    )
    group.add_argument(
        "--weak", action="store_const", const=True, help="for weak scaling, grow the mesh with the ranks"
    )
    group.add_argument(
        "--save-solution",
        action="store_const",
        const=True,
        help="save each solution, for ParaView and the report",
    )


def add_spectra_flags(parser: ArgumentParser, *names: str) -> _ArgumentGroup:
    """`names` are those of the flag that chooses the solvers."""
    group = parser.add_argument_group("spectra")
    group.add_argument(
        *names,
        dest="preconditioner",
        nargs="+",
        metavar="S",
        help="any solvers that a sweep takes, or gamg, the G of the published κ_T tables "
        "(default: cgnr-gamg and gamg)",
    )
    group.add_argument("--extremes", metavar="K", help="find the K eigenvalues at each end")
    for flag, text in {
        "--full": "compute every eigenvalue, for at most 2,500 unknowns",
        "--density": "estimate the distribution of all the eigenvalues",
        "--save-vectors": "save the eigenvectors at each end, for ParaView and the report",
    }.items():
        group.add_argument(flag, action="store_const", const=True, help=text)
    group.add_argument(
        "--bound-rtol", metavar="X", help="the reduction for which the iterations are bounded (default 1e-8)"
    )
    return group


def add_launch_flags(group: _ArgumentGroup) -> None:
    group.add_argument(
        "--launcher", metavar="L", help="mpiexec, openmpi, mpich, srun, or a command with {ranks}"
    )
    group.add_argument(
        "--ranks-per-node", metavar="K", help="at most K ranks on a node (default: one for each core)"
    )
    group.add_argument(
        "--bind", metavar="core|none", help="keep each rank to a core (default), or leave it as launched"
    )
    group.add_argument("--force", action="store_true", help="run cases that seem too large for the memory")


def add_job_flags(group: _ArgumentGroup) -> None:
    group.add_argument("--groups", metavar="K", help="split the ranks, to run K cases side by side")
    group.add_argument("--timeout", metavar="SECONDS", help="the limit for one case, with all its samples")


def add_run_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("running")
    group.add_argument(
        "--out", type=Path, metavar="DIR", help="the results folder; finished cases are skipped"
    )
    group.add_argument(
        "--ranks", nargs="+", metavar="R", help="rank counts, or `cores` for 1, 2, 4, … up to all"
    )
    group.add_argument(
        "--riesz",
        nargs="+",
        metavar="T",
        help="how the weight T of AᵀTA is applied: direct, cycle, cg or identity",
    )
    group.add_argument(
        "--stack",
        nargs="+",
        metavar="S",
        help="run each case on each of these: versions of PETSc, such as 3.23, or folders of environments",
    )
    add_launch_flags(group)
    add_job_flags(group)
    group.add_argument("--shard", metavar="I/N", help="run only part I of N, counting from 1")
    group.add_argument(
        "--log-events", action="store_const", const=True, help="store PETSc's event log of each case"
    )
    group.add_argument(
        "--dry-run", action="store_true", help="only list the cases, with their unknowns and estimated memory"
    )


def add_disk_limit_flag(parser: ArgumentParser | _ArgumentGroup) -> None:
    parser.add_argument(
        "--disk-limit",
        metavar="GB",
        help="the most disk space for a program's saved systems (default 2)",
    )

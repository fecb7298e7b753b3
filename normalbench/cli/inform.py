"""The commands that say what is built in, and what is installed."""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def add_list_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("solver", nargs="?", metavar="SOLVER", help="print this solver's options alone")
    parser.add_argument("--study", metavar="FILE.toml", help="include what this study defines")


def run_list(arguments: Namespace) -> int:
    """List the problems, solvers, preconditioners and studies, or one solver's PETSc options."""
    from harness.studies.cases import parameters_label
    from harness.studies.expand import find_solver
    from harness.studies.solver_parameters import parameters_of
    from harness.studies.study import builtin_studies, catalogue, load_study
    from normalbench.terminal.tables import print_table

    study = load_study(arguments.study) if arguments.study else catalogue()
    known = study.solvers | study.preconditioners
    if arguments.solver:
        _, spec = find_solver("solver", arguments.solver, known, Path())
        print(spec.python or "\n".join(f"-{option} {value}" for option, value in parameters_of(spec).items()))
        return 0
    studies = {name: load_study(name) for name in builtin_studies()}
    problems = (
        (name, spec.description, ", ".join(parameters_label(spec.parameters)))
        for name, spec in study.problems.items()
    )
    print_table("Problems", ["name", "", "parameters"], problems, left=3)
    print_table("Solvers", ["name", ""], ((name, s.description) for name, s in study.solvers.items()), left=2)
    own = [(name, spec.description) for name, spec in study.preconditioners.items()]
    print_table("Preconditioners for spectra, which also takes any solver", ["name", ""], own, left=2)
    families = ((name, ", ".join(space.start or ())) for name, space in study.spaces.items())
    print_table("Families for tune", ["name", "starts from"], families, left=2)
    print_table("Studies", ["name", ""], ((name, s.description) for name, s in studies.items()), left=2)
    print("\n`normalbench list SOLVER` prints a solver's PETSc options.")
    return 0


def add_doctor_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--launcher", metavar="L", help="the launcher to check, as for sweep")


def run_doctor(arguments: Namespace) -> int:
    """Check the installation: versions, hypre, MUMPS, SLEPc, a two-rank launch, and Slurm's launchers."""
    from normalbench.cli.doctor import findings

    healthy = True
    for finding in findings(arguments.launcher):
        print(f"{'ok     ' if finding.ok else 'MISSING'} {finding.what}: {finding.detail}", flush=True)
        if not finding.ok:
            print(f"        To fix it: {finding.remedy}")
        healthy &= finding.ok
    return 0 if healthy else 1

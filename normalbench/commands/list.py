"""List the problems, solvers, preconditioners and studies, or one solver's PETSc options."""

from argparse import ArgumentParser, Namespace


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("solver", nargs="?", metavar="SOLVER", help="print this solver's options alone")
    parser.add_argument("--study", metavar="FILE.toml", help="include what this study defines")


def run(arguments: Namespace) -> int:
    from harness.errors import choose
    from harness.studies.cases import parameters_label
    from harness.studies.parameters import parameters_of
    from harness.studies.study import builtin_studies, catalogue, load_study
    from normalbench.terminal import print_table

    study = load_study(arguments.study) if arguments.study else catalogue()
    known = study.solvers | study.preconditioners
    if arguments.solver:
        for option, value in parameters_of(known[choose("solver", arguments.solver, known)]).items():
            print(f"-{option} {value}")
        return 0
    fixed = {name: spec for name, spec in known.items() if not spec.why_not_fixed()}
    studies = {name: load_study(name) for name in builtin_studies()}
    problems = (
        (name, spec.description, ", ".join(parameters_label(spec.parameters)))
        for name, spec in study.problems.items()
    )
    print_table("Problems", ["name", "", "parameters"], problems, left=3)
    print_table("Solvers", ["name", ""], ((name, s.description) for name, s in study.solvers.items()), left=2)
    own = [(name, spec.description) for name, spec in study.preconditioners.items()]
    borrowed = ", ".join(name for name in fixed if name in study.solvers)
    print_table("Preconditioners for spectra", ["name", ""], [*own, ("a solver's G", borrowed)], left=2)
    families = ((name, ", ".join(space.start or ())) for name, space in study.spaces.items())
    print_table("Families for tune", ["name", "starts from"], families, left=2)
    print_table("Studies", ["name", ""], ((name, s.description) for name, s in studies.items()), left=2)
    print("\n`normalbench list SOLVER` prints a solver's PETSc options.")
    return 0

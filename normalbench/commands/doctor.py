"""Check the stack: versions, hypre, MUMPS, SLEPc, a two-rank launch, and Slurm's launchers."""

from argparse import ArgumentParser, Namespace


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--launcher", metavar="L", help="the launcher to check, as for sweep")


def run(arguments: Namespace) -> int:
    from normalbench.checks import findings

    healthy = True
    for finding in findings(arguments.launcher):
        print(f"{'ok     ' if finding.ok else 'MISSING'} {finding.what}: {finding.detail}", flush=True)
        if not finding.ok:
            print(f"        To mend: {finding.remedy}")
        healthy &= finding.ok
    return 0 if healthy else 1

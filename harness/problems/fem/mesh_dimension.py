"""Run as a module with PROBLEM and N, this prints the dimension of a Python problem's mesh last."""

import sys

from harness import parallel
from harness.base.errors import InputError
from harness.studies.problem_specs import PythonProblem
from harness.user.code import describe_error


def mesh_dimension(spec: PythonProblem, n: int) -> int:
    parallel.start(firedrake=True)
    from firedrake import Constant
    from mpi4py import MPI

    from harness.problems.fem.forms import Problem
    from harness.problems.fem.python_problem import user_problem

    problem = user_problem(spec, n, Constant((spec.defaults.nu or (1.0,))[0]), MPI.COMM_WORLD)[0]
    space = problem.spaces()[1] if isinstance(problem, Problem) else problem.space
    return space.subspaces[0].mesh().topological_dimension


if __name__ == "__main__":
    try:
        print("", mesh_dimension(PythonProblem.model_validate_json(sys.argv[1]), int(sys.argv[2])))
    except Exception as error:
        sys.exit(str(error) if isinstance(error, InputError) else describe_error(error))

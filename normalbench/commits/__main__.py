"""`python -m normalbench.commits FOLDER` answers the request that the asv suite has left in the folder."""

import json
import sys
from pathlib import Path
from typing import Any

from harness.base.errors import InputError, RunError
from harness.launching.environment import prepare_environment
from harness.studies.study import load_study
from normalbench.commits.checkout import BuildError, built_commit
from normalbench.commits.measuring import measure_program, measure_study, not_measured
from normalbench.commits.study_cases import LackingError, case_key, pieces
from normalbench.tracking.host import ANSWER, REQUEST


def _measured(request: dict[str, Any], root: Path, out: Path) -> dict[Any, Any]:
    checkout = built_commit(root, request["commit"], request["build"], request["folder"])
    if "command" in request:
        return measure_program(request["command"], root / request["folder"], request["repeat"], checkout, out)
    return measure_study(root / request["study"], request["kind"], request["repeat"], checkout, out)


def answer(request: dict[str, Any], out: Path) -> dict[str, Any]:
    """`others` is the outcome of each case that has none of its own."""
    root = Path(request["root"])
    try:
        if "commit" not in request:
            found = pieces(load_study(str(root / request["study"])))
            return {"cases": [[piece.grid.KIND, *case_key(case)] for piece in found for case in piece.cases]}
        outcomes = list(_measured(request, root, out).items())
    except (InputError, RunError, BuildError, LackingError) as error:
        return {"outcomes": [], "others": not_measured(error)}
    return {"outcomes": outcomes, "others": not_measured(LackingError("it does not have this case"))}


if __name__ == "__main__":
    prepare_environment()
    folder = Path(sys.argv[1])
    (folder / ANSWER).write_text(json.dumps(answer(json.loads((folder / REQUEST).read_text()), folder)))

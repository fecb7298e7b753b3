"""Asking an installation of normalbench. asv's own environment has neither that nor PETSc."""

import json
import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from . import asv_process

STATE = Path(".asv", "normalbench")
HOST = "host.json"
# normalbench's own repository is asked directly, with the Python of `./run exec`.
_WORKING_TREE: dict[str, Any] = {"python": "python", "path": [], "variables": {}}


def repository() -> Path:
    """This file lies in the tracked repository, or is reached through a link there."""
    return next(folder for folder in Path(__file__).parents if (folder / ".git").exists())


def _environment(host: dict[str, Any]) -> dict[str, str]:
    """A program's `python` is to be the user's, and not that of asv's environment."""
    ours = os.environ.get("ASV_ENV_DIR")
    path = [
        each for each in os.environ.get("PATH", "").split(os.pathsep) if not (ours and each.startswith(ours))
    ]
    lacking = [each for each in host["path"] if each not in path]
    return host["variables"] | dict(os.environ) | {"PATH": os.pathsep.join([*lacking, *path])}


def ask(target: dict[str, Any], **request: object) -> Any:
    """Return the answer of normalbench/commits/__main__.py. If there is none, that has printed why."""
    root, is_ours = repository(), target.get("is_normalbench")
    host = _WORKING_TREE if is_ours else json.loads((root / STATE / HOST).read_bytes())
    request |= {"root": str(root.resolve()), "target": target, "asv": asv_process.describe()}
    asv_process.end_with_parent()
    with tempfile.NamedTemporaryFile() as answer:
        done = subprocess.run(
            [host["python"], *([] if is_ours else ["-P"]), "-m", "normalbench.commits", answer.name],
            input=json.dumps(request).encode(),
            cwd=root,
            env=_environment(host),
            # asv ends its children's whole group by SIGKILL, which would leave no time to end the ranks.
            start_new_session=True,
            preexec_fn=asv_process.end_with_parent,
        )
        if done.returncode:
            raise SystemExit(done.returncode)
        return json.load(answer)

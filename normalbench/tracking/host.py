"""Asking the installation that `track` noted. asv's own environment has neither normalbench nor PETSc."""

import json
import os
import subprocess
from pathlib import Path
from typing import Any

from .launch import project, scratch

STATE = Path(".asv", "normalbench")
HOST, REQUEST, ANSWER = "host.json", "request.json", "answer.json"


def _environment(host: dict[str, Any]) -> dict[str, str]:
    """A program's `python` is to be the user's, and not that of asv's environment."""
    ours = os.environ.get("ASV_ENV_DIR")
    path = [
        each for each in os.environ.get("PATH", "").split(os.pathsep) if not (ours and each.startswith(ours))
    ]
    lacking = [each for each in host["path"] if each not in path]
    return host["variables"] | dict(os.environ) | {"PATH": os.pathsep.join([*lacking, *path])}


def ask(**request: object) -> dict[str, Any]:
    """normalbench/commits/__main__.py answers."""
    root = project().resolve()
    host = json.loads((root / STATE / HOST).read_bytes())
    with scratch() as folder:
        (folder / REQUEST).write_text(json.dumps(request | {"root": str(root)}))
        command = [host["python"], "-P", "-m", "normalbench.commits", str(folder)]
        subprocess.run(command, cwd=root, env=_environment(host), stdin=subprocess.DEVNULL, check=True)
        return json.loads((folder / ANSWER).read_bytes())

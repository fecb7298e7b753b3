"""Link the running virtual environment to the stack that `./run` found.

The checkout and tox both call this. The stack comes after the environment's own packages on
`sys.path`, so each environment runs its own copy of the project.
"""

import json
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

_SEARCH_PATH = "import json, sys; print(json.dumps([p for p in sys.path if p.endswith('-packages')]))"


def main() -> None:
    python = os.environ.get("NORMALBENCH_STACK_PYTHON")
    if not python:
        sys.exit("normalbench: no stack to link to. Start this command with `./run exec`.")
    folders = json.loads(subprocess.check_output([python, "-c", _SEARCH_PATH]))
    # addsitedir, unlike a bare path, also follows the stack's own .pth files.
    lines = [f"import site; site.addsitedir({folder!a})\n" for folder in folders]
    Path(sysconfig.get_path("purelib"), "zz_normalbench_stack.pth").write_text("".join(lines))


if __name__ == "__main__":
    main()

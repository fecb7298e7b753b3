"""The wait for a first answer, from a fresh clone of HEAD with empty caches. It needs micromamba."""

import os
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median

from common import verdict

SWEEP = "sweep --problem examples/convection.mtx"


class NewMachine:
    """A clone and a home folder of its own, without what `./run exec` has put in the environment."""

    def __init__(self, home: str) -> None:
        self._clone, self._runs = Path(home, "clone"), 0
        subprocess.run(["git", "clone", "--quiet", Path(__file__).parents[2], self._clone], check=True)
        ours = ("NORMALBENCH_", "FIREDRAKE_", "VIRTUAL_ENV", "XDG_", "MAMBA_", "CONDA_")
        stack = Path(os.environ["NORMALBENCH_STACK_PYTHON"]).parents[1]
        path = [
            folder
            for folder in os.get_exec_path()
            if not folder.startswith((str(stack), os.environ["VIRTUAL_ENV"]))
        ]
        self._environment = {name: value for name, value in os.environ.items() if not name.startswith(ours)}
        self._environment |= {"HOME": home, "PATH": os.pathsep.join(path)}

    def seconds(self, arguments: str) -> float:
        self._runs += 1
        start, command = time.perf_counter(), ["./run", *arguments.split(), "--out", f"results-{self._runs}"]
        subprocess.run(command, cwd=self._clone, env=self._environment, check=True)
        return time.perf_counter() - start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        machine = NewMachine(home)
        verdict("seconds to race a small matrix", machine.seconds(SWEEP), at_most=90)
        verdict("seconds to race it again", median(machine.seconds(SWEEP) for _ in range(5)), at_most=5)
    with tempfile.TemporaryDirectory() as home:
        verdict("seconds for `study quick`", NewMachine(home).seconds("study quick"), at_most=360)

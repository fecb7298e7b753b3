"""The time that asv takes for one commit of the default grid, and that `report` takes for 50 of them.

The 50 commits are noisy copies of the measured one.
"""

import json
import os
import random
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

from common import verdict

COMMITS = 50
_GIT = ["git", "-c", "user.name=benchmark", "-c", "user.email=benchmark@example.com"]


def seconds(clone: Path, *words: str) -> float:
    start = time.perf_counter()
    subprocess.run(words, cwd=clone, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - start


def one_commit(clone: Path) -> float:
    """The environments are made first, since that happens only once."""
    subprocess.run(["git", "clone", "--quiet", str(Path(__file__).parents[2]), str(clone)], check=True)
    seconds(clone, "./run", "exec", "asv", "run", "--bench", "just-discover")
    return seconds(clone, "./run", "exec", "asv", "run", "HEAD^!")


def add_commits(clone: Path) -> None:
    (records,) = clone.glob(".asv/results/*/*.records.gz")
    (measured,) = records.parent.glob("*-*.json")
    for number in range(COMMITS - 1):
        seconds(clone, *_GIT, "commit", "--quiet", "--allow-empty", "-m", f"Change {number}")
        commit = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=clone, text=True).strip()
        document = json.loads(measured.read_bytes()) | {"commit_hash": commit}
        for name, (values, *_) in document["results"].items():
            if name.endswith("_time"):
                values[:] = [value * random.uniform(0.97, 1.03) for value in values]
        measured.with_name(commit[:8] + measured.name[8:]).write_text(json.dumps(document))
        shutil.copy(records, records.with_name(f"{commit}.records.gz"))


def main() -> None:
    random.seed(0)
    # Otherwise a clone would take this checkout's environment for its stack.
    os.environ["NORMALBENCH_STACK"] = str(Path(os.environ["NORMALBENCH_STACK_PYTHON"]).parents[1])
    with tempfile.TemporaryDirectory() as folder:
        print(f"One commit takes {one_commit(clone := Path(folder, 'clone')):.0f} s.")
        add_commits(clone)
        taken = seconds(clone, "./run", "report", ".asv/results", "--out", "report")
        verdict(f"seconds for a report of {COMMITS} commits", taken, at_most=20)


if __name__ == "__main__":
    main()

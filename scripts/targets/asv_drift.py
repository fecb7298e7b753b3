"""How often asv flags a change between identical commits: six of them, in a scratch clone."""

import itertools
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from common import verdict

TRIES = 5


def _flags(clone: Path, before: str, after: str) -> int:
    """Count the benchmarks that `asv compare` marks as worse, with its default factor."""
    command = [sys.executable, "-m", "asv", "compare", before, after]
    table = subprocess.check_output(command, cwd=clone, text=True)
    marked = [line for line in table.splitlines() if line.startswith(("| +", "| !"))]
    print(*marked, sep="\n", end=("\n" if marked else ""))
    return len(marked)


def _forget_samples(clone: Path) -> None:
    for path in clone.glob(".asv/results/*/*-*.json"):
        document = json.loads(path.read_bytes())
        keep = document["result_columns"].index("samples")
        document["results"] = {name: columns[:keep] for name, columns in document["results"].items()}
        path.write_text(json.dumps(document))


def judge(clone: Path) -> None:
    """`asv continuous` tests the samples, and `asv compare` after a plain `asv run` only their intervals."""
    commits = [f"HEAD~{back}" for back in range(TRIES, -1, -1)]
    for way in ("samples", "intervals"):
        flagged = sum(bool(_flags(clone, *pair)) for pair in itertools.pairwise(commits))
        verdict(f"tries of {TRIES} that flag a regression, by {way}", flagged, at_most=0)
        _forget_samples(clone)


def main() -> None:
    with tempfile.TemporaryDirectory() as clone:
        git = ["git", "-C", clone, "-c", "user.name=benchmark", "-c", "user.email=benchmark@example.com"]
        subprocess.run([*git, "clone", "--quiet", str(Path(__file__).parents[2]), "."], check=True)
        for _ in range(TRIES + 1):
            subprocess.run([*git, "commit", "--quiet", "--allow-empty", "-m", "no change"], check=True)
        subprocess.run([sys.executable, "scripts/register_machine.py"], cwd=clone, check=True)
        run = [sys.executable, "-m", "asv", "run", "--record-samples", f"HEAD~{TRIES + 1}..HEAD"]
        subprocess.run(run, cwd=clone, check=True, stdout=sys.stderr)
        judge(Path(clone))


if __name__ == "__main__":
    main()

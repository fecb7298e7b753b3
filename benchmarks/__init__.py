"""The asv suite. It comes from the working tree, and times the package of each commit."""

from pathlib import Path

# Under asv, the name `normalbench` is that commit's package. So the working tree's logic is found by its
# path.
__path__.append(str(Path(__file__).resolve().parents[1] / "normalbench" / "tracking"))

from .asv_rounds import give_rounds_to_tracked_times  # noqa: E402

give_rounds_to_tracked_times()

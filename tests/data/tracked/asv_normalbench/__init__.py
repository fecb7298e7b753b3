# Written by `normalbench track`, which replaces this file unless it was edited. Checksum: 693f1792c6f02206
"""The benchmarks' logic is in the installed normalbench, to which `track` has left a link."""

import subprocess
from pathlib import Path

_root = Path(__file__).resolve().parents[1]
_link = _root / ".asv/normalbench" / "tracking"
if not _link.exists():  # This is a new clone.
    subprocess.run(["normalbench", "track", "--link"], cwd=_root, check=True)
__path__.append(str(_link))

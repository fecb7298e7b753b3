"""What asv measures at each commit of normalbench: the cases of study.toml. See docs/tracking.md."""

import os
import sys
from pathlib import Path

if "NORMALBENCH_STACK_PYTHON" not in os.environ:
    sys.exit("normalbench: asv needs the solver stack. Start it with `./run exec asv`.")
# The suite comes from the working tree. It builds each commit, and measures that commit's own code.
sys.path.insert(0, str(Path(__file__).parents[1]))

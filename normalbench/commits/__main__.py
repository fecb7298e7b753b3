"""`python -m normalbench.commits FILE` reads a request of the asv suite, and writes the answer to FILE."""

import json
import signal
import sys
from pathlib import Path

from harness.base.errors import InputError, RunError
from harness.launching.environment import prepare_environment
from normalbench.commits.answering import answer
from normalbench.commits.requests import Request

if __name__ == "__main__":
    prepare_environment()
    # This comes when asv ends. The ranks are ended, and their folder is removed, on the way out.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        found = answer(Request.model_validate_json(sys.stdin.buffer.read()))
    except (InputError, RunError) as error:
        sys.exit(f"normalbench: {error}")
    Path(sys.argv[1]).write_text(json.dumps(found))

"""Times, work, memory and κ_T over solver × mesh × ν × ranks."""

import tomllib
from pathlib import Path

from normalbench.tracking.suite import study_suite

from .variables import changed_by_the_environment

_STUDY = {
    "study": "benchmarks/study.toml",
    "parameters": ["mesh", "nu", "ranks"],
    "versions": tomllib.loads(Path(__file__).with_name("versions.toml").read_text()),
}

Solve, Spectrum = study_suite(**changed_by_the_environment(_STUDY), is_normalbench=True)

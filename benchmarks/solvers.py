"""Times, work, memory and κ_T over solver × mesh × ν × ranks."""

from normalbench.tracking.suite import study_suite

from .variables import changed_by_the_environment

_STUDY = {
    "study": "benchmarks/study.toml",
    "parameters": ["mesh", "nu", "ranks"],
    # asv compares only the results of one version of a benchmark, and users' histories have this one.
    "spectra_version": "994346112a400b268b4aea9adb7c22acf91d79fded6a1a28f3ed83bea1161193",
}

Solve, Spectrum = study_suite(**changed_by_the_environment(_STUDY), is_normalbench=True)

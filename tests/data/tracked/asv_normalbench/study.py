# Written by `normalbench track`, which replaces this file unless it was edited. Checksum: 3d2ffc740ab15f38
from .suite import study_suite

Solve, Spectrum = study_suite(
    study='study.toml',
    build=None,
    folder='.',
)

import sys

from normalbench import _claim

# `python -m` puts the working folder first on the path.
for package in ("harness", "reports", "spectra"):
    _claim(package)

from normalbench.cli import main  # noqa: E402

sys.exit(main())

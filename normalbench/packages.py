"""Finding our packages `harness`, `spectra` and `reports` when the user has files of those names."""

import importlib.util
import sys
from pathlib import Path


def claim(name: str) -> None:
    """Import the package that lies beside this one, whatever comes before it on the path."""
    ours = Path(__file__).parents[1] / name / "__init__.py"
    if module := sys.modules.get(name):
        found = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), name)
        if Path(found).resolve() != ours.resolve():
            raise ImportError(
                f"{found} is in the way: normalbench needs the name {name!r} for a package of its own, and "
                "this program has imported yours under it. Rename yours."
            )
        return
    spec = importlib.util.spec_from_file_location(name, ours)
    assert spec and spec.loader
    sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[name])

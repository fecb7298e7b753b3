"""Print the shell commands that let `make` and `pkg-config` find the stack's PETSc and SLEPc.

A user who has set PETSC_DIR has chosen another PETSc, so nothing is printed.
"""

import importlib
import os
import shlex
from contextlib import suppress
from pathlib import Path


def main() -> None:
    if os.environ.get("PETSC_DIR"):
        return
    found: dict[str, str] = {}
    for package in ("slepc4py", "petsc4py"):
        with suppress(ImportError):
            found |= importlib.import_module(package).get_config()
    variables = {name: found[name] for name in ("PETSC_DIR", "PETSC_ARCH", "SLEPC_DIR") if found.get(name)}
    roots = (variables[name] for name in ("PETSC_DIR", "SLEPC_DIR") if name in variables)
    folders = [str(Path(root, found.get("PETSC_ARCH", ""), "lib", "pkgconfig")) for root in roots]
    variables["PKG_CONFIG_PATH"] = ":".join(
        dict.fromkeys(filter(None, [os.environ.get("PKG_CONFIG_PATH"), *folders]))
    )
    for name, value in variables.items():
        print(f"export {name}={shlex.quote(value)}")


if __name__ == "__main__":
    main()

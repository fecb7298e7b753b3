"""How a problem's function takes ν and the communicator."""

import ast
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path


def is_by_position(positional: Sequence[str], has_star: bool) -> bool:
    """Say whether its arguments are n, ν and the communicator, under any names."""
    return (len(positional) >= 3 or has_star) and not "".join(positional[1:2]).startswith("comm")


def lacks_nu(path: Path, function: str) -> bool:
    """Read that from the file's text, since running it would start MPI. In doubt, the function has ν."""
    with suppress(SyntaxError, ValueError, RecursionError):
        for node in reversed(ast.parse(path.read_bytes()).body):
            if isinstance(node, ast.FunctionDef) and node.name == function:
                positional = [each.arg for each in (*node.args.posonlyargs, *node.args.args)]
                named = [*positional, *(each.arg for each in node.args.kwonlyargs)]
                return not (is_by_position(positional, bool(node.args.vararg)) or "nu" in named)
    return False

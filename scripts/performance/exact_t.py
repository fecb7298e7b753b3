"""`cgnr-gamg` and its κ_T with our exact T, against a factorisation, and on two ranks against one.

Name the benchmarks to run, or none for all. Each case runs on one rank and then at once on two.
"""

from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import main, run, verdict

import normalbench

_SWEEP = f"sweep {Path(__file__).with_suffix('.toml')} --atol 1e-5 --reference-limit 0"


class Case(NamedTuple):
    """Nothing was adjusted on one that `is_held_out`."""

    problem: str
    mesh: int
    nu: float
    is_held_out: bool = True

    def flags(self) -> str:
        return f"--problem {self.problem} --mesh {self.mesh} --nu {self.nu}"


_BOXES = (
    *(
        Case("horizontal", 256, 1e-2, False),
        Case("horizontal", 448, 3e-3, False),
        Case("cube", 48, 1e-2, False),
    ),
    *(
        Case("mixed", 384, 5e-3),
        Case("diagonal", 300, 2e-3),
        Case("ifiss-skew", 331, 1e-2),
        Case("cube", 52, 3e-3),
    ),
)
_SMALL = (Case("horizontal", 64, 1e-2, False), Case("mixed", 64, 2.5e-3), Case("diagonal", 128, 5e-3))
_UNSTRUCTURED = (Case(f"{__file__}:shaken", 448, 3e-3, False), Case(f"{__file__}:disc", 448, 1e-2))


def _on_triangles(points: np.ndarray, nu: Any, comm: Any) -> Any:
    import firedrake as fd
    from scipy.spatial import Delaunay

    mesh = fd.Mesh(fd.mesh.plex_from_cell_list(2, Delaunay(points).simplices, points, comm), comm=comm)
    V = fd.FunctionSpace(mesh, "Lagrange", 1)
    return normalbench.AdvectionDiffusion(V, nu, (1, 0), 1, [fd.DirichletBC(V, 0, "on_boundary")])


def shaken(n: int, nu: Any, comm: Any) -> Any:
    """The unit square, with the inner points of its grid moved at random."""
    points = np.stack(np.meshgrid(*[np.linspace(0, 1, n + 1)] * 2), axis=-1)
    points[1:-1, 1:-1] += np.random.default_rng(0).uniform(-0.35, 0.35, (n - 1, n - 1, 2)) / n
    return _on_triangles(points.reshape(-1, 2), nu, comm)


def disc(n: int, nu: Any, comm: Any) -> Any:
    """A disc of diameter 1, with n² points on a sunflower's spiral and 3n on its edge."""
    k = np.arange(n * n)
    spiral = (1 - 1 / n) * np.sqrt((k + 0.5) / n**2) * np.exp(1j * np.pi * (3 - 5**0.5) * k)
    z = np.append(spiral, np.exp(2j * np.pi * np.arange(3 * n) / (3 * n))) / 2
    return _on_triangles(np.column_stack([z.real, z.imag]), nu, comm)


def _solves(case: Case, repeat: int) -> dict[str, float]:
    flags = f"{_SWEEP} {case.flags()} --repeat {repeat} --solver cgnr-gamg"
    one, two = run(f"{flags} cgnr-cholesky").set_index("solver"), run(f"{flags} --ranks 2").iloc[0]
    ours, theirs = one.loc["cgnr-gamg"], one.loc["cgnr-cholesky"]
    assert ours.iterations == theirs.iterations, "T is not the same operator"
    return {
        "seconds": ours.total_s,
        "over CHOLMOD": ours.total_s / theirs.total_s,
        "speed-up": ours.total_s / two.total_s,
        "iterations": ours.iterations,
        "on two": two.iterations,
    }


def _kappas(case: Case) -> dict[str, float]:
    seconds = run(f"spectra {case.flags()} --ranks 1 2").pivot_table("seconds", "preconditioner", "ranks")
    return {f"κ_T of {name}": ratio for name, ratio in (seconds[1] / seconds[2]).items()}


def _shown(rows: dict[Case, dict[str, float]]) -> pd.DataFrame:
    names = [(case.is_held_out, case.problem.rpartition(":")[2], case.mesh, case.nu) for case in rows]
    table = pd.DataFrame(
        rows.values(), pd.MultiIndex.from_tuples(names, names=["held out", *Case._fields[:3]])
    )
    print(table.to_string(float_format="{:.3g}".format), flush=True)
    return table


def boxes() -> None:
    table = _shown({case: _solves(case, 2) | _kappas(case) for case in _BOXES})
    for name, part in (("all", table), ("held out", table.loc[True])):
        verdict(f"{name}: over CHOLMOD", geometric_mean(part["over CHOLMOD"]), at_most=0.33)
        verdict(f"{name}: the most of those", part["over CHOLMOD"].max(), at_most=0.5)
        for column in ("speed-up", "κ_T of cgnr-gamg", "κ_T of gamg"):
            verdict(f"{name}: {column}, on two ranks", geometric_mean(part[column]), at_least=1.6)


def small() -> None:
    table = _shown({case: _solves(case, 7) for case in _SMALL})
    verdict("two ranks over one, at most", 1 / table["speed-up"].min(), at_most=1.1)


def unstructured() -> None:
    table = _shown({case: _solves(case, 2) for case in _UNSTRUCTURED})
    verdict("over CHOLMOD's supernodes, at most", table["over CHOLMOD"].max(), at_most=0.65)
    verdict("the least speed-up", table["speed-up"].min(), at_least=1)


if __name__ == "__main__":
    main(boxes, small, unstructured)

"""two_ranks.py DIR: our cycles against hypre's on one and two ranks, for docs/performance.md."""

import sys
from statistics import geometric_mean

import pandas as pd
from common import command, verdict

import normalbench

OURS, AIR = ("fgmres-mg", "cgnr-factored"), "fgmres-air-hypre"
_HYPRE = (AIR, "fgmres-amg-hmis", "fgmres-boomeramg")
# The cycle was adjusted on the first half alone.
_HALVES = {
    "adjusted": {"horizontal": 512, "glazing": 512, "diagonal": 512, "cube": 64},
    "held out": dict.fromkeys(("diagonal-half", "ifiss-variable", "ifiss-skew", "mixed"), 512),
}


def _mean(ratios: pd.Series) -> float:
    return geometric_mean(ratios.dropna())


def _report(half: str, rows: pd.DataFrame) -> None:
    times = rows[rows.status == "converged"].pivot_table("total_s", ["problem", "nu"], ["ranks", "solver"])
    speed_up = (times[1] / times[2])[[*OURS, AIR]]
    shares = {n: times[n][list(OURS)].div(times[n].filter(_HYPRE).min(axis=1), axis=0) for n in (1, 2)}
    table = pd.concat({"speed-up": speed_up, "over hypre, 1": shares[1], "over hypre, 2": shares[2]}, axis=1)
    table = pd.concat([table, table.agg([_mean, "min", "max"])])
    print(half, table.to_string(float_format="{:.2f}".format), sep="\n")
    for name, most in zip(OURS, (0.5, 1.0), strict=True):
        relative = (speed_up[name] / speed_up[AIR]).dropna()  # AIR may not converge within the limit.
        verdict(f"{half}, {name}: the speed-up over AIR's", geometric_mean(relative), at_least=0.9)
        verdict(f"{half}, {name}: the least of those", relative.min(), at_least=0.75)
        verdict(f"{half}, {name}: over hypre on two ranks", geometric_mean(shares[2][name]), at_most=most)


def main(out: str) -> None:
    sweep = (
        f"sweep --solver {' '.join(OURS + _HYPRE)} --ranks 1 2 --rtol 1e-8 --max-it 60 --reference-limit 0"
    )
    for meshes in _HALVES.values():
        for problem, mesh in meshes.items():  # Apart, so that little time lies between the two rank counts.
            command(f"{sweep} --problem {problem} --mesh {mesh} --nu 1e-2 1e-3 1e-4 --repeat 3", out)
    rows = normalbench.load(out).solves
    for half, meshes in _HALVES.items():
        _report(half, rows[rows.problem.isin(list(meshes))])


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)

"""The figures of speed in docs/performance.md. Name the benchmarks to run, or none for all of them."""

import time

import pandas as pd
from common import PUBLISHED_NU, main, run, verdict

_PAPERS = "--atol 1e-5 --repeat 1"


def two_ranks() -> None:
    """The rank counts alternate, and the speed-up is the median over the rounds."""
    sweep = "sweep --mesh 1024 --nu 1.25e-3 --rtol 1e-8 --ranks 1 2 --repeat 1 --reference-limit 0 --solver "
    sweep += "cgnr-factored fgmres-mg fgmres-air-hypre"
    rounds = [run(sweep).pivot_table("total_s", "solver", "ranks") for _ in range(3)]
    times = pd.concat(rounds).assign(speedup=lambda frame: frame[1] / frame[2])
    print(times.sort_index(kind="stable").round(2).to_string())
    speedup = times.speedup.groupby("solver").median()
    for name in ("cgnr-factored", "fgmres-mg"):
        verdict(f"speed-up of {name}", speedup[name], at_least=0.95 * speedup["fgmres-air-hypre"])


def glazing() -> None:
    times = (
        run(f"sweep --problem glazing --solver cgnr-nested cgnr-factored --mesh 256 --nu 1.25e-3 {_PAPERS}")
        .set_index("solver")
        .total_s
    )
    verdict("cgnr-nested over cgnr-factored", times["cgnr-nested"] / times["cgnr-factored"], at_least=10)


def hard_cases() -> None:
    for flags in ("--mesh 128 --nu 1e-6", "--mesh 32 --nu 1e-3 --delta none"):
        frame = run(f"sweep --problem glazing --solver cgnr-factored --rtol 1e-8 --repeat 1 {flags}")
        verdict(f"iterations on glazing {flags}", frame.iterations[0], at_most=1000)


def published() -> None:
    solvers = "cgnr-gamg fgmres-air"
    times = run(f"sweep --solver {solvers} --mesh 512 --nu 1.25e-3 {_PAPERS}").set_index("solver").total_s
    print(f"At the paper's test, cgnr-gamg over fgmres-air: {times['cgnr-gamg'] / times['fgmres-air']:.3g}")


def growth() -> None:
    frame = run("sweep --solver cgnr-factored --mesh 512 1620 --nu 1.25e-3 --rtol 1e-6 --repeat 2").set_index(
        "mesh"
    )
    print(frame[["dofs", "iterations", "setup_s", "solve_s", "peak_memory_mb"]].round(2).to_string())
    for what, values in (
        ("time per iteration", frame.solve_s / frame.iterations),
        ("memory", frame.peak_memory_mb),
    ):
        verdict(f"growth of {what}", values[1620] / values[512], at_most=13)


def spectra() -> None:
    start = time.perf_counter()
    for problem in ("horizontal", "mixed --streamline no"):
        run(f"spectra --problem {problem} --solver gamg --mesh 32 64 128 --nu {PUBLISHED_NU}")
    verdict("seconds for the 24 published cells, start-up included", time.perf_counter() - start, at_most=45)
    fine = run("spectra --solver gamg --mesh 512 --nu 1.25e-3").iloc[0]
    verdict(
        f"applications of AᵀTA for κ_T = {fine.kappa:.3g} at 512², in {fine.seconds:.0f} s",
        fine.applications,
        at_most=500,
    )


if __name__ == "__main__":
    main(two_ranks, glazing, hard_cases, published, growth, spectra)

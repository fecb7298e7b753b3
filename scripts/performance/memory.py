"""Memory over 200 cases in one job, against its level after the first 20."""

import numpy as np
from common import run, verdict

if __name__ == "__main__":
    nus = " ".join(f"{nu:.4g}" for nu in np.geomspace(2e-2, 5e-3, 50))
    frame = run(
        f"sweep --solver cgnr-gamg cgnr-factored fgmres-air lu --mesh 48 --nu {nus} --ranks 1 2 --repeat 1"
    )
    for ranks, own in frame.sort_values("started").groupby("ranks"):
        early, late = own.peak_memory_mb.iloc[16:20].max(), own.peak_memory_mb.iloc[20:].max()
        verdict(
            f"{len(own)} cases on {ranks} rank(s): {late:.0f} MB at most, over {early:.0f} MB after 20",
            late / early,
            at_most=1.1,
        )

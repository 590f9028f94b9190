"""Makes the bundled data set maize_simulated: python -m tests.simulations.maize"""

import itertools

import numpy as np
import pandas as pd

from tests.support import ROOT

SEED, PARENTS, SIDE, LOST = 2002, 9, 7, 9
SITES, CHECKS = ["Hill", "River", "Station"], ["Check A", "Check B", "Check C", "Check D"]
TRAITS = pd.DataFrame(
    {
        "yield": [9.0, -4.6, 0.55, 0.45, 0.22, 0.20, 1.10, 0.35, 0.60, 2],
        "days_to_silk": [66.0, 4.5, 1.30, 0.60, 0.35, 0.30, 2.50, 0.50, 1.10, 0],
        "plant_height": [232.0, -58.0, 8.00, 5.00, 2.00, 2.00, 12.0, 4.00, 7.50, 0],
        "moisture": [19.5, -0.6, 0.90, 0.35, 0.30, 0.20, 1.60, 0.30, 0.70, 1],
    },
    # The crosses' mean, the inbreds' difference from it, standard deviations, and the decimals recorded.
    ["mean", "inbred", "gca", "sca", "site:gca", "site:sca", "site", "block", "plot", "decimals"],
)
GENETIC = np.array([[1, 0.3, 0.5, 0.3], [0.3, 1, 0.4, 0.6], [0.5, 0.4, 1, 0.2], [0.3, 0.6, 0.2, 1]])
FIELD = np.array([[1, -0.3, 0.4, 0], [-0.3, 1, -0.2, 0.2], [0.4, -0.2, 1, 0], [0, 0.2, 0, 1]])


def simulate():
    rng = np.random.RandomState(SEED)  # unlike default_rng, its stream is the same in every version of numpy

    def draw(source, count, correlations=GENETIC):
        return rng.standard_normal((count, 4)) @ np.linalg.cholesky(correlations).T * TRAITS.loc[source].to_numpy()

    first, second = np.array(list(itertools.combinations_with_replacement(range(PARENTS), 2))).T

    def genetic(prefix):
        gca = draw(f"{prefix}gca", PARENTS + len(CHECKS))
        crosses = gca[first] + gca[second] + draw(f"{prefix}sca", len(first))
        return np.vstack([crosses, gca[PARENTS:]])

    names = [(f"L{i + 1}", f"L{j + 1}") for i, j in zip(first, second, strict=True)]
    entries = [(f if f == m else f"{f} x {m}", f, m) for f, m in names] + [(name, None, None) for name in CHECKS]
    values = TRAITS.loc["mean"].to_numpy() + genetic("")
    values[np.flatnonzero(first == second)] += TRAITS.loc["inbred"].to_numpy()
    values[len(first) :, 0] += 0.4  # the checks are good commercial hybrids

    rows = []
    for site, level in zip(SITES, draw("site", len(SITES), FIELD), strict=True):
        here, square = values + level + genetic("site:"), rng.permutation(SIDE**2).reshape(SIDE, SIDE)
        for rep, blocks in enumerate((square, square.T), 1):
            for block, members in enumerate(rng.permutation(blocks), 1):
                members = rng.permutation(members)
                measured = here[members] + draw("block", 1, FIELD) + draw("plot", SIDE, FIELD)
                for k, (entry, value) in enumerate(zip(members, measured, strict=True), 1):
                    rows.append((site, 100 * rep + SIDE * (block - 1) + k, rep, block, *entries[entry], *value))
    data = pd.DataFrame(rows, columns=["site", "plot", "rep", "block", "entry", "female", "male", *TRAITS])
    lost = rng.permutation(len(data))[:LOST]
    data.loc[lost[:5], list(TRAITS)] = np.nan  # never emerged
    data.loc[lost[5:], ["yield", "moisture"]] = np.nan  # lodged before harvest
    data = data.round(TRAITS.loc["decimals"].astype(int).to_dict())
    return data.astype({"days_to_silk": "Int64", "plant_height": "Int64"})


if __name__ == "__main__":
    simulate().to_csv(ROOT / "src/diallel/datasets/maize_simulated.csv", index=False, lineterminator="\n")

"""How often the search ends below the best of many starts: ``python -m tests.simulations.search [RUNS] [KIND ...]``."""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd

import diallel as dl
from tests.support import GCA, SCA

MISSED = 0.01


def field(rng):
    """A half diallel on 240 to 840 plots with gaps, under a smooth trend, a patchy one, both or neither."""
    rows, columns, parents = rng.integers(20, 43), rng.integers(12, 21), rng.integers(10, 18)
    row, col = np.indices((rows, columns)).reshape(2, -1)
    f, m = np.array(np.triu_indices(parents, 1))[:, rng.integers(parents * (parents - 1) // 2, size=len(row))]
    gca, sca = rng.normal(0, 0.5, parents), rng.normal(0, 0.3, (parents, parents))
    y = gca[f] + gca[m] + sca[f, m] + rng.normal(size=len(row))
    for least, most in ((0.8, 0.99), (-0.3, 0.7)):
        down, across = (
            np.linalg.cholesky(rng.uniform(least, most) ** abs(np.subtract.outer(range(size), range(size))))
            for size in (rows, columns)
        )
        y += rng.choice([0, 0.3, 0.6, 1]) * (down @ rng.normal(size=(rows, columns)) @ across.T).ravel()
    data = pd.DataFrame({"row": row, "col": col, "f": f, "m": m, "y": y}).sample(
        frac=rng.uniform(0.75, 1), random_state=rng
    )
    starts = [
        {"ar1(row)": down, "ar1(col)": across, "Residual": share, "nugget": 1.3 - share}
        for down, across in itertools.product([-0.5, 0.3, 0.8, 0.97], repeat=2)
        for share in (0.2, 1.0)
    ]
    return dl.mixed("y ~ 1", data, [GCA, SCA], residual="ar1(row):ar1(col)", nugget=True), starts


def factors(rng):
    """12 to 25 parents at 6 to 10 sites with gaps. The gca has 1 to 3 factors, and so has the model, independently."""
    parents, sites, count = rng.integers(12, 26), rng.integers(6, 11), rng.integers(1, 4)
    pairs = np.array(np.triu_indices(parents, 1))[
        :, rng.permutation(parents * (parents - 1) // 2)[: rng.integers(4, 6) * parents]
    ]
    f, m = np.tile(pairs, sites)
    env = np.repeat(range(sites), pairs.shape[1])
    loadings = np.c_[rng.uniform(0.2, 1, sites), rng.normal(0, 0.4, (sites, rng.integers(3)))]
    gca = loadings @ rng.normal(size=(loadings.shape[1], parents))
    gca += rng.uniform(0.1, 0.6, (sites, 1)) * rng.normal(size=(sites, parents))
    y = gca[env, f] + gca[env, m] + rng.normal(size=len(f))
    data = pd.DataFrame({"env": env, "f": f, "m": m, "y": y}).sample(frac=rng.uniform(0.7, 1), random_state=rng)
    term, starts = f"fa(env, {count}):{GCA}", []
    for _ in range(24):
        start = {f"{term}[{site}, factor {k + 1}]": rng.normal(0, 0.5) for site in range(sites) for k in range(count)}
        starts.append(start | {f"{term}[{site}, specific]": rng.uniform(0, 0.7) ** 2 for site in range(sites)})
    return dl.mixed("y ~ C(env)", data, term), starts


KINDS = {"fields": field, "factors": factors}


def one_run(kind, seed):
    """How far the fit is below the best start's maximum, and whether it says that a higher peak exists, or may."""
    model, starts = KINDS[kind](np.random.default_rng(seed))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = model.fit(progress=False)
        warned = any(issubclass(each.category, dl.ConvergenceWarning) for each in caught)
        others = [model.fit(start_params=start, progress=False).llf for start in starts]
    return {
        "short": max(others) - fit.search["llf"].max(),
        "first start short": max(*others, fit.llf) - fit.search["llf"].iloc[0],
        "warned": warned,
        "starts": len(fit.search),
    }


def rates(runs, kind, first=0):
    table = pd.DataFrame([one_run(kind, seed) for seed in range(first, first + runs)], range(first, first + runs))
    missed = table[table["short"] > MISSED]
    return {
        "fits": runs,
        "missed": len(missed),
        "missed by the first start": int((table["first start short"] > MISSED).sum()),
        "warned": int(table["warned"].sum()),
        "mean starts": table["starts"].mean(),
        "shortfalls": missed["short"].round(2).to_dict(),
    }


if __name__ == "__main__":
    for name in sys.argv[2:] or KINDS:
        print(name, rates(int(sys.argv[1]) if len(sys.argv) > 1 else 100, name), flush=True)

"""Zhu and Weir's (1996) Tables 1 and 2, run again: ``python -m tests.simulations.zhu_weir [RUNS]``."""

import sys

import numpy as np
import pandas as pd

import diallel as dl
from tests import dense
from tests.simulations.report import print_table
from tests.support import GCA, SCA, quietly, trial

TERMS = {"A": GCA, "D": SCA, "L": "sexlinked(f, m, sex)", "M": "maternal(f)"}
CASES = [(50, 30, 20, 20, 30), (50, 30, 0, 20, 30), (50, 30, 0, 0, 30)]


def rerun(variances, runs, seed):
    """The rows of the two tables for one set of variances."""
    rng = np.random.default_rng(seed)
    data = trial(7, 1).assign(sex=lambda d: np.where(d["rep"] == 1, "M", "F"))
    zs = [dense.incidence(data, term) for term in TERMS.values()]
    effects = [rng.normal(0, variance**0.5, (z.shape[1], runs)) for z, variance in zip(zs, variances, strict=False)]
    values = sum(z @ u for z, u in zip(zs, effects, strict=True)) + rng.normal(
        0, variances[-1] ** 0.5, (len(data), runs)
    )
    traits = pd.DataFrame(values).add_prefix("t")
    model = dl.mixed(f"{' + '.join(traits)} ~ 1", data.join(traits), random=list(TERMS.values()))
    fits = {
        "MINQUE(θ)": model.fit("minque", priors=variances),
        "MINQUE(1)": model.fit("minque"),
        "REML": model.fit(progress=False),
    }
    first = pd.DataFrame({"σ²": variances}, [*TERMS, "e"])
    for name, fit in fits.items():
        errors = fit.variance_components()["estimate"].to_numpy().reshape(runs, -1) - variances
        first[f"{name} bias"], first[f"{name} MSE"] = (
            errors.mean(axis=0).round(2),
            (errors**2).mean(axis=0).round().astype(int),
        )
    second = pd.DataFrame({"σ²": variances[:-1]}, list(TERMS))
    for name, fit, method in [("BLUP", "MINQUE(θ)", "lup"), ("AUP", "MINQUE(1)", "aup"), ('"BLUP"', "REML", "blup")]:
        predicted = [
            np.array([fits[fit][t].get_effects(term, method=method)["estimate"] for t in traits]).T
            for term in TERMS.values()
        ]
        second[f"{name} variance"] = np.round([each.var(axis=0, ddof=1).mean() for each in predicted], 1)
        second[f"{name} distance"] = np.round(
            [np.linalg.norm(a - b, axis=0).mean() for a, b in zip(predicted, effects, strict=True)], 1
        )
    return first, second


if __name__ == "__main__":
    with quietly(dl.EstimabilityWarning):
        parts = [rerun(case, int(sys.argv[1]) if sys.argv[1:] else 500, seed) for seed, case in enumerate(CASES)]
    for tables in zip(*parts, strict=True):
        print_table(pd.concat(tables))

"""The coverage of 95% intervals in fits with structures: ``python -m tests.simulations.structures [RUNS]``.

The designs are half diallels in two blocks, which lose 10% of their crosses and plots, drawn anew for every run.
"""

import sys

import joblib
import numpy as np
import pandas as pd

import diallel as dl
from tests import dense
from tests.simulations.report import print_table
from tests.support import GCA, SCA, quietly, trial

ERROR = 3.0
SCA_VARIANCE = 0.5
CASES = [
    (kind, parents, correlation)
    for kind, correlations in (("us", (0.3, 0.9)), ("fa", (0.3, 0.9)), ("traits", (0.3, 0.9)), ("terms", (-0.5,)))
    for parents in (10, 25)
    for correlation in correlations
]


def fitted(kind, parents, correlation, seed):
    """The fit of the trait y, that of all the traits, each parent's true gca, and the true heritability."""
    rng = np.random.default_rng(seed)
    levels = {"us": 3, "fa": 5}.get(kind, 2)
    sites = levels if kind in ("us", "fa") else 1
    data = trial(parents, 3 if kind == "terms" else 4, 2, sites, seed, 0.1, 0.1)
    z = dense.incidence(data, GCA)
    effects = np.linalg.cholesky(correlation + (1 - correlation) * np.eye(levels)) @ rng.normal(size=(levels, parents))
    pairs = dense.incidence(data, SCA)

    def noise():
        return pairs @ rng.normal(0, SCA_VARIANCE**0.5, pairs.shape[1]) + rng.normal(0, ERROR**0.5, len(data))

    rest = SCA_VARIANCE + ERROR
    if kind == "traits":
        data = data.assign(y=z @ effects[0] + noise(), z=z @ effects[1] + noise())
        whole = dl.mixed("y + z ~ 1", data, [GCA, SCA], multivariate=True).fit(progress=False)
        return whole["y"], whole, effects[0], 2 / (2 + rest)
    if kind == "terms":
        data["y"] = z @ effects[0] + dense.incidence(data, "maternal(f)") @ effects[1] + noise()
        fit = dl.mixed("y ~ 1", data, [f"us({GCA} + maternal(f))", SCA]).fit(progress=False)
        return fit, fit, effects[0], 2 / (3 + 2 * correlation + rest)
    data["y"] = (z * effects[pd.factorize(data["env"], sort=True)[0]]).sum(axis=1) + noise()
    fit = dl.mixed("y ~ env", data, [f"{'us(env)' if kind == 'us' else 'fa(env, 1)'}:{GCA}", SCA]).fit(progress=False)
    return fit, fit, effects.mean(axis=0), 2 * correlation / (2 + rest)


def holds(table, truth):
    return np.mean((table["ci_lower"] <= truth) & (truth <= table["ci_upper"]))


def one_run(case, seed):
    with quietly():
        fit, whole, gca, heritability = fitted(*case, seed)
        effects = fit.rank_parents() if case[0] in ("us", "fa") else fit.get_effects("gca")
        estimate, error = (whole.correlation("gca", std_err=each).iloc[0, 1] for each in (False, True))
        return {
            "correlation": holds(whole.correlation_intervals("gca"), case[2]),
            "the same, ± 1.96 std_err": abs(estimate - case[2]) <= 1.96 * error,
            "gca": holds(effects.sort_index(), gca),
            "narrow h²": holds(fit.genetic_parameters(1).loc["narrow_heritability_plot"], heritability),
        }


def rates(runs, n_jobs, cases=CASES):
    found = {}
    for case in cases:
        outcomes = joblib.Parallel(n_jobs)(joblib.delayed(one_run)(case, seed) for seed in range(runs))
        found[case] = 100 * pd.DataFrame(outcomes, dtype=float).mean()
    return pd.DataFrame(found).T.rename_axis([None, "parents", "true correlation"])


if __name__ == "__main__":
    print_table(rates(int(sys.argv[1]) if sys.argv[1:] else 200, -1).round(1).reset_index(level=[1, 2]))

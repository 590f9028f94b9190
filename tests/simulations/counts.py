"""Bias and coverage of dl.glmm: ``python -m tests.simulations.counts [RUNS]``.

Each run draws a half diallel of 20 parents with 95 of its 190 crosses, and fits gca + sca by the right family.
"""

import sys
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

import diallel as dl
from diallel._inference.profile_limits import Profile
from tests.simulations.report import print_table
from tests.support import GCA, SCA, quietly

PARENTS, CROSSES = 20, 95


@dataclass(frozen=True)
class Case:
    """So many `rows` a cross, of so many `trials` (none for counts). `mean`, `gca` and `sca` are on the link scale."""

    name: str
    rows: int
    trials: int
    mean: float
    gca: float
    sca: float
    alpha: float = 0.0

    @property
    def family(self):
        return "binomial" if self.trials else "negative_binomial" if self.alpha else "poisson"

    @cached_property
    def heritability(self):
        """On the observed scale, for inbred parents."""
        eta = self.mean + np.sqrt(2 * self.gca + self.sca) * special.ndtri((np.arange(200_000) + 0.5) / 200_000)
        if self.trials:
            p = special.expit(eta)
            return (p * (1 - p)).mean() ** 2 * 2 * self.gca / (p.mean() * (1 - p.mean()))
        mean = np.exp(eta)
        return mean.mean() ** 2 * 2 * self.gca / (mean.var() + (mean + self.alpha * mean**2).mean())


CASES = [
    Case("0/1, 2 a cross", 2, 1, 0.5, 0.5, 0.5),
    Case("0/1, 5 a cross", 5, 1, 0.5, 0.5, 0.5),
    Case("binomial, 2 plots of 25", 2, 25, 0.5, 0.5, 0.5),
    Case("Poisson near 1, 3 plots", 3, 0, 0.0, 0.1, 0.1),
    Case("Poisson near 7, 3 plots", 3, 0, 2.0, 0.1, 0.1),
    Case("negative binomial near 7, α = 0.3, 3 plots", 3, 0, 2.0, 0.1, 0.1, 0.3),
]


def one_run(case, rng):
    pairs = rng.permutation(np.column_stack(np.triu_indices(PARENTS, 1)))[:CROSSES]
    gca = rng.normal(0, np.sqrt(case.gca), PARENTS)
    values = case.mean + gca[pairs].sum(axis=1) + rng.normal(0, np.sqrt(case.sca), CROSSES)
    data, eta = pd.DataFrame(pairs.repeat(case.rows, axis=0), columns=["f", "m"]), values.repeat(case.rows)
    if case.trials:
        data["y"] = rng.binomial(case.trials, special.expit(eta))
    else:
        data["y"] = rng.poisson(np.exp(eta) * (rng.gamma(1 / case.alpha, case.alpha, len(eta)) if case.alpha else 1))
    formula = f"y + I({case.trials} - y) ~ 1" if case.trials else "y ~ 1"
    fit = dl.glmm(formula, data, f"{GCA} + {SCA}", case.family).fit(progress=False)
    assert fit.converged

    def covers(table, truth):
        return np.mean((table["ci_lower"] <= truth) & (truth <= table["ci_upper"]))

    variances, parameters = fit.variance_components()["estimate"], fit.genetic_parameters(1)
    effects, crosses = fit.get_effects("gca"), fit.predict_crosses().loc[list(map(tuple, pairs))]
    at_truth = Profile(fit._fitted.joint.maximum, 0, 0).height(
        case.gca
    )  # one fit, where the profile's limits take twenty
    is_tested = not case.alpha and case.trials != 1
    return {
        "gca": variances[GCA] / case.gca - 1,
        "sca": variances[SCA] / case.sca - 1,
        "h²": parameters.loc["narrow_heritability_observed", "estimate"] / case.heritability - 1,
        "mean": covers(fit.conf_int().set_axis(["ci_lower", "ci_upper"], axis=1), case.mean),
        "gca effects": covers(effects, gca[effects.index.to_numpy(dtype=int)]),
        "tested crosses": covers(crosses, values),
        "σ² of gca, profile": 2 * (fit.llf - at_truth) <= special.chdtri(1, 0.05),
        "additive variance": covers(parameters.loc["additive_variance"], 2 * case.gca),
        "observed h²": covers(parameters.loc["narrow_heritability_observed"], case.heritability),
        "false overdispersion": fit.overdispersion_test()["pvalue"].item() < 0.05 if is_tested else np.nan,
    }


def rates(runs, cases=CASES):
    """Percentages: each bias with its standard error, and each rate."""
    biases, covered = {}, {}
    for seed, case in enumerate(cases):
        rng = np.random.default_rng(seed)
        with quietly(dl.AssumptionWarning):
            found = 100 * pd.DataFrame([one_run(case, rng) for _ in range(runs)], dtype=float)
        biases[case.name] = {name: f"{each.mean():+.0f} ± {each.sem():.0f}" for name, each in found.iloc[:, :3].items()}
        covered[case.name] = found.iloc[:, 3:].mean()
    return pd.DataFrame(biases).T, pd.DataFrame(covered).T.round(1)


if __name__ == "__main__":
    for table in rates(int(sys.argv[1]) if sys.argv[1:] else 120):
        print_table(table.astype(object).where(table.notna(), ""))

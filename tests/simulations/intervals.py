"""The coverage of 95% intervals of gca, crosses and heritability: ``python -m tests.simulations.intervals [RUNS]``.

The designs are half diallels without selfs, fitted by REML. An incomplete one loses some of its crosses and then 10% of
its plots, drawn anew for every 50 runs.
"""

import sys
from dataclasses import dataclass

import joblib
import numpy as np
import pandas as pd

import diallel as dl
from tests import dense
from tests.simulations.report import print_table
from tests.support import GCA, SCA, quietly, trial

GCA_VARIANCES = (0.02, 0.1, 0.5, 4.0)
SCA_VARIANCE, BY_SITE_VARIANCE, ERROR = 1.0, 0.5, 3.0
BATCH = 50
COLUMNS = ["gca", "gca, known variances", "tested cross", "untested cross", "narrow h²", "broad H²", "σ² of gca"]
PARAMETERS = ["narrow_heritability_plot", "broad_heritability_plot", "additive_variance"]


@dataclass(frozen=True)
class Design:
    """Three blocks at one site; or two at each of several, which are fixed and interact with gca."""

    name: str
    parents: int
    lost: float = 0.0
    sites: int = 1

    def layout(self, seed):
        reps = 3 if self.sites == 1 else 2
        return trial(self.parents, 4, reps, self.sites, seed, self.lost, 0.1 if self.lost else 0.0)


DESIGNS = [
    Design("6, balanced", 6),
    Design("6, 11 of 15 crosses", 6, 4 / 15),
    Design("12, balanced", 12),
    Design("12, 33 of 66 crosses", 12, 0.5),
    Design("30, balanced", 30),
    Design("30, 87 of 435 crosses", 30, 0.8),
    Design("8, 21 of 28 crosses, 3 sites", 8, 0.25, 3),
]


def covered(table, truth):
    return ((table["ci_lower"] <= truth) & (truth <= table["ci_upper"])).to_numpy()


def numbers(labels):
    return np.array([int(label[1:]) - 1 for label in labels])


def outcomes(fit, gca, sca, parameters):
    """The share of each kind of interval that holds its true value."""
    default, known = fit.get_effects("gca"), fit.get_effects("gca", known_variances=True)
    crosses = fit.predict_crosses()
    i, j = (numbers(crosses.index.get_level_values(k)) for k in (0, 1))
    hits, tested = covered(crosses, gca[i] + gca[j] + sca[i, j]), crosses["tested"].to_numpy()
    return [
        *(covered(table, gca[numbers(table.index)]).mean() for table in (default, known)),
        hits[tested].mean(),
        np.nan if tested.all() else hits[~tested].mean(),
        *covered(fit.genetic_parameters(1).loc[PARAMETERS], parameters),
    ]


def batch(design, variance, first, runs):
    """Runs that share a layout, fitted as the traits of one model."""
    seed = [DESIGNS.index(design), GCA_VARIANCES.index(variance), first]
    data, rng = design.layout([*seed, 0]), np.random.default_rng([*seed, 1])
    i, j = numbers(data["f"]), numbers(data["m"])
    gca = rng.normal(0, variance**0.5, (design.parents, runs))
    sca = rng.normal(0, SCA_VARIANCE**0.5, (design.parents, design.parents, runs))
    sca = (sca + sca.transpose(1, 0, 2)) / 2**0.5
    y = gca[i] + gca[j] + sca[i, j] + rng.normal(0, ERROR**0.5, (len(data), runs))
    fixed, random, total = "C(rep)", [GCA, SCA], 2 * variance + SCA_VARIANCE + ERROR
    if design.sites > 1:
        z = dense.incidence(data, f"env:{GCA}")
        y += z @ rng.normal(0, BY_SITE_VARIANCE**0.5, (z.shape[1], runs))
        fixed, random, total = "C(env) * C(rep)", [*random, f"env:{GCA}"], total + 2 * BY_SITE_VARIANCE
    parameters = np.array([2 * variance / total, (2 * variance + SCA_VARIANCE) / total, 2 * variance])
    traits = [f"y{k}" for k in range(runs)]
    data = data.join(pd.DataFrame(y, columns=traits))
    with quietly():
        fits = dl.mixed(f"{' + '.join(traits)} ~ {fixed}", data, random=random).fit(progress=False)
        return [outcomes(fits[trait], gca[:, k], sca[:, :, k], parameters) for k, trait in enumerate(traits)]


def rates(runs, n_jobs, designs=DESIGNS, variances=GCA_VARIANCES):
    """Percentages, and their Monte Carlo standard errors."""
    means, errors = {}, {}
    for design in designs:
        for variance in variances:
            work = (joblib.delayed(batch)(design, variance, k, min(BATCH, runs - k)) for k in range(0, runs, BATCH))
            found = 100 * pd.DataFrame(np.vstack(joblib.Parallel(n_jobs)(work)), columns=COLUMNS, dtype=float)
            means[design.name, variance], errors[design.name, variance] = found.mean(), found.sem()
    return pd.DataFrame(means).T, pd.DataFrame(errors).T


if __name__ == "__main__":
    table, errors = rates(int(sys.argv[1]) if sys.argv[1:] else 300, -1)
    table = table.round(1).astype(object).where(table.notna(), "")
    print_table(table.rename_axis([None, "true σ² of gca"]).reset_index(level=1))
    print_table(errors.agg(["median", "max"]).round(1).rename(lambda name: f"{name} standard error"))

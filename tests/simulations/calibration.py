"""The size of each test and the coverage of each interval: ``python -m tests.simulations.calibration [RUNS]``.

The design is a half diallel of 8 parents without selfs. With 20% missing, each run loses 3 of the 28 crosses and
then 10% of the plots. Tests are at 5% and intervals at 95%.
"""

import sys

import joblib
import numpy as np
import pandas as pd

import diallel as dl
from tests import dense
from tests.reference.test_gates_wilcox import analysis, layout
from tests.simulations.report import print_table
from tests.support import GCA, SCA, quietly, trial

TRUE = {GCA: 2.0, SCA: 1.0}
ERROR = 3.0


def draw(data, variances, rng):
    """The data with a new trait y."""
    y = 0
    for term, variance in variances.items():
        z = dense.incidence(data, term)
        y = y + z @ rng.normal(0, variance**0.5, z.shape[1])
    return data.assign(y=y + rng.normal(0, ERROR**0.5, len(data)))


def covered(table, truth):
    return np.mean((table["ci_lower"] <= truth) & (truth <= table["ci_upper"]))


def wald(table):
    return table.assign(
        ci_lower=table["estimate"] - 1.96 * table["std_err"], ci_upper=table["estimate"] + 1.96 * table["std_err"]
    )


def one_site(kept, whole, rng):
    """Three blocks at one site."""
    for term, name in ((GCA, "gca"), (SCA, "sca")):
        model = dl.mixed("y ~ C(rep)", draw(kept, TRUE | {term: 0}, rng), random=list(TRUE))
        yield f"size: likelihood ratio, random {name}", model.fit().anova().loc[term, "PR(>F)"] < 0.05
        yield f"size: Henderson's F, random {name}", model.fit("henderson").anova().loc[term, "PR(>F)"] < 0.05
        yield (
            f"size: jackknife t over crosses, {name}",
            model.fit("minque").jackknife().variance_components().loc[term, "pvalue"] < 0.05,
        )
    fixed = dl.griffing(draw(kept, {"rep": 1}, rng), "y", "f", "m", block="rep").fit()
    yield "size: F, fixed model, gca", fixed.anova().loc[GCA, "PR(>F)"] < 0.05
    yield "size: any of Holm's pairwise tests of gca", fixed.pairwise()["reject"].any()
    yield "coverage: fixed model, gca effects", covered(fixed.get_effects("gca"), 0)

    data = draw(whole, TRUE, rng)
    model = dl.mixed("y ~ C(rep)", data.merge(kept[["rep", "f", "m"]]), random=list(TRUE))
    reml, minque = model.fit(), model.fit("minque")
    intervals = {
        "REML profile": reml.profile_intervals(),
        "REML ± 1.96 s.e.": wald(reml.variance_components()),
        "MINQUE ± 1.96 s.e.": wald(minque.variance_components()),
        "Henderson ± 1.96 s.e.": wald(model.fit("henderson").variance_components()),
        "MINQUE bootstrap, 200 samples": minque.bootstrap(200, seed=rng, progress=False).variance_components(),
        "MINQUE jackknife over crosses": minque.jackknife().variance_components(),
    }
    for label, table in intervals.items():
        for term, truth in TRUE.items():
            yield f"coverage: variance of {term[:3]}, {label}", covered(table.loc[term], truth)
    heritability = wald(reml.genetic_parameters(1)).loc["narrow_heritability_plot"]
    yield (
        "coverage: narrow heritability ± 1.96 s.e.",
        covered(heritability, 2 * TRUE[GCA] / (2 * TRUE[GCA] + TRUE[SCA] + ERROR)),
    )


def three_sites(kept, rng):
    """Fixed gca and sca, two blocks at each of three random sites."""
    data = draw(kept, {"env": 2, "env:rep": 1, f"env:{GCA}": 0.5, f"env:{SCA}": 0.5}, rng)
    model = dl.griffing(data, "y", "f", "m", block="rep", env="env", env_model="random")
    reml = model.fit("reml")
    tables = {
        "Wald F, Satterthwaite": reml._wald.terms(3, "satterthwaite", model._analysis),
        "Wald F, Kenward-Roger": reml._wald.terms(3, "kenward-roger", model._analysis),
        "Henderson's F": model.fit().anova().T,
    }
    for label, table in tables.items():
        for term in TRUE:
            yield f"size: {label}, fixed {term[:3]} over sites", table[term]["PR(>F)"] < 0.05
    yield "coverage: fixed gca over sites, Satterthwaite", covered(reml.get_effects("gca"), 0)


def whole_layouts(rng):
    """The sunflower design with block variance 1; and split-split plots of 7 parents with unit error terms."""
    blocks = dl.datasets.load("sunflower_constructed").rename(columns={"female": "f", "male": "m"})
    fit = dl.interblock(f"y ~ {GCA} + {SCA}", draw(blocks, {"block": 1}, rng), "block").fit()
    yield "size: Fisher's combined test of gca", fit.combined_test("gca").loc["combined", "PR(>F)"] < 0.05
    yield "coverage: combined gca, incomplete blocks", covered(fit.get_effects("gca", stratum="combined"), 0)
    table = analysis(draw(layout(3).assign(sex="M"), {"rep:plot": 1, f"rep:{SCA}": 1}, rng)).fit().anova()
    for line in ("gca", "sca"):
        yield f"size: split-split-plot F, {line}", table.loc[line, "PR(>F)"] < 0.05


def run(seed, missing):
    rng, lost = np.random.default_rng([seed, missing]), {"lost_crosses": 0.1 * missing, "lost_plots": 0.1 * missing}
    with quietly():
        outcomes = dict(one_site(trial(8, 4, reps=3, seed=seed, **lost), trial(8, 4, reps=3), rng))
        outcomes |= dict(three_sites(trial(8, 4, envs=3, seed=seed, **lost), rng))
        return outcomes | ({} if missing else dict(whole_layouts(rng)))


def rates(runs, n_jobs):
    """Percentages."""
    columns = {}
    for name, missing in (("balanced", 0), ("20% missing", 1)):
        outcomes = joblib.Parallel(n_jobs)(joblib.delayed(run)(seed, missing) for seed in range(runs))
        columns[name] = 100 * pd.DataFrame(outcomes, dtype=float).mean()
    return pd.DataFrame(columns).sort_index()


if __name__ == "__main__":
    table = rates(int(sys.argv[1]) if sys.argv[1:] else 1000, -1).round(1).astype(object).fillna("")
    for kind in ("size: ", "coverage: "):
        print_table(table[table.index.str.startswith(kind)].rename(lambda name, kind=kind: name.removeprefix(kind)))

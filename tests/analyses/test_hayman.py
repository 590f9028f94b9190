"""Hayman's items with their own errors, and the Hayman-Jinks components on genotypes of known loci."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import diallel as dl
from tests.support import close, messy, quietly, trial

COLUMNS = "y", "f", "m"
D, H, U = np.array([2.0, 1.0]), np.array([1.5, -0.4]), np.array([0.75, 1 / 3])


def known_loci(reps=2):
    """12 inbred parents, among whom two loci with allele frequencies U are independent."""
    parents = np.array(list(itertools.product([1, 1, 1, -1], [1, -1, -1])))
    rows = [
        (rep, i, j, 10 + np.where(a == b, a * D, H).sum())
        for rep in range(reps)
        for (i, a), (j, b) in itertools.product(enumerate(parents), repeat=2)
    ]
    return pd.DataFrame(rows, columns=["rep", "f", "m", "y"])


def expected():
    """Mather and Jinks's definitions; variances among 12 parents have the divisor 11."""
    uv = U * (1 - U)
    second = np.array([4 * uv @ D**2, 8 * (uv * (2 * U - 1)) @ (D * H), 4 * uv @ H**2, 16 * uv**2 @ H**2])
    return np.r_[second * 12 / 11, (4 * uv @ H) ** 2]


def test_components_are_exact_without_error():
    with quietly():
        fit = dl.hayman(known_loci(), *COLUMNS, block="rep").fit()
    table = fit.genetic_parameters()["estimate"]
    close(table[["D", "F", "H1", "H2", "h2", "E"]], [*expected(), 0])
    d, f, h1, h2, squared = expected()
    root = np.sqrt(4 * d * h1)
    close(
        table[6:],
        [
            np.sqrt(h1 / d),
            h2 / (4 * h1),
            (root + f) / (root - f),
            squared / h2,
            (d + h1 - h2 - f) / (d + h1 - h2 / 2 - f),
            1,
        ],
    )
    close(fit.wr_vr()["Wr"] - fit.wr_vr()["Vr"], (d - h1) / 4)


def test_components_are_unbiased_with_error_and_missing_plots():
    data, rng = known_loci(3).sample(frac=0.9, random_state=1), np.random.default_rng(0)
    traits = pd.DataFrame(data[["y"]].to_numpy() + rng.normal(size=(len(data), 150)), data.index).add_prefix("t")
    table = dl.hayman(data.join(traits), list(traits), "f", "m", block="rep").fit().genetic_parameters()
    estimates, errors = (table[name].unstack()[["D", "F", "H1", "H2", "h2"]] for name in ("estimate", "std_err"))
    assert (np.abs(estimates.mean() - expected()) < 3.5 * estimates.sem()).all()
    close(np.sqrt((errors**2).mean()), estimates.std(), rtol=0.2)


def test_the_regression_of_wr_on_vr():
    fit = dl.hayman(trial(7), *COLUMNS, block="rep").fit()
    points, tests = fit.wr_vr(), fit.wr_vr_tests()
    line = stats.linregress(points["Vr"], points["Wr"])
    close(tests.loc["slope = 0", ["estimate", "std_err", "PR(>F)"]], [line.slope, line.stderr, line.pvalue])
    close(tests.loc["intercept = 0", ["estimate", "std_err"]], [line.intercept, line.intercept_stderr])
    close(
        tests.loc["uniformity (t²)", "PR(>F)"],
        stats.pearsonr(points["Wr"] - points["Vr"], points["Wr"] + points["Vr"])[1],
    )
    each = [
        dl.hayman(part, *COLUMNS).fit(mse=1, df_error=9).wr_vr().assign(rep=rep)
        for rep, part in trial(7).groupby("rep")
    ]
    table = dl.ols("I(Wr - Vr) ~ C(rep) + parent", pd.concat(each).reset_index()).fit().anova()
    close(tests.loc["Wr - Vr between arrays", "PR(>F)"], table.loc["parent", "PR(>F)"])


@pytest.mark.parametrize("method", [1, 2])
def test_block_interactions_are_the_items_of_each_block_less_the_whole(method):
    data = trial(6, method, reps=3)
    table = dl.hayman(data, *COLUMNS, block="rep").fit().anova(error="block")[1:-1]
    each = sum(
        dl.hayman(part, *COLUMNS).fit(mse=1, df_error=9).anova()["sum_sq"][:-1] for _, part in data.groupby("rep")
    )
    assert list(table.index) == ["a", "b1", "b2", "b3", "b", *["c", "d"] * (method == 1), "j"]
    close(table["df_denom"], 2 * table["df"])
    close(table["F"], table["mean_sq"] / ((each - table["sum_sq"]) / table["df_denom"]))


def test_the_maternal_model_warns_when_d_is_significant():
    with pytest.warns(dl.AssumptionWarning, match="Item d is significant"):
        dl.hayman(trial(), *COLUMNS, model="maternal").fit()


def test_gaps():
    data = messy(lost_crosses=0.0)
    fit = dl.hayman(
        data[~(data["f"].isin(["P1", "P2"]) & data["m"].isin(["P1", "P2"]) & (data["f"] != data["m"]))], *COLUMNS
    ).fit()
    assert list(fit.anova()["df"][:7]) == [5, 1, 5, 8, 14, 5, 9]
    with pytest.warns(dl.EstimabilityWarning, match=r"missing crosses \('P1', 'P2'\)"):
        assert fit.wr_vr().notna().all(axis=None)
    with pytest.raises(dl.DiallelError, match=r"none for \('P3', 'P3'\)"):
        dl.hayman(data.query("not (f == m == 'P3')"), *COLUMNS).fit().wr_vr()


def test_parents_are_ranked_by_what_they_give_their_crosses():
    ranked = dl.hayman(trial(), *COLUMNS).fit().rank_parents()
    close(ranked["estimate"], dl.griffing(trial(), *COLUMNS, method=3).fit().rank_parents()["estimate"])

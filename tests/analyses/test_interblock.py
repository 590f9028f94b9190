"""The strata of designs that are not balanced, against regressions within blocks and on block means."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg, stats

import diallel as dl
from diallel._estimation.strata import Strata
from tests import dense
from tests.support import GCA, RECIP, SCA, close, trial


def design(method, reps, size, seed=1):
    """Each replicate is cut at random into blocks."""
    data = trial(4, method, reps, seed=seed).sample(frac=1, random_state=seed).sort_values("rep", kind="stable")
    block = np.arange(len(data)) // size
    formula = f"y ~ {GCA} + {SCA}" + f" + {RECIP}" * (method in (1, 3))
    return formula, data.assign(
        block=block, y=data["y"] + np.random.default_rng(seed).normal(size=block.max() + 1)[block]
    )


@pytest.mark.parametrize(("method", "size"), [(1, 4), (2, 3), (3, 4), (4, 4)])
def test_both_strata_and_all_nine_hypotheses(method, size):
    formula, data = design(method, 6, size)
    data = pd.concat(
        [data, data.sample(3 * size, random_state=0).assign(block=100 + np.arange(3 * size) // size, y=20.0)]
    )
    fit, plain = dl.interblock(formula, data, "block").fit(), dl.ols(formula, data)
    means = (
        pd.DataFrame(plain.exog, columns=plain.exog_names)
        .assign(y=plain.endog)
        .groupby(data["block"].to_numpy())
        .mean()
    )
    regressions = {"intra": dl.ols(f"{formula} + C(block)", data).fit(), "inter": sm.OLS(means.pop("y"), means).fit()}
    close(
        fit.anova(stratum="inter").loc[["genotypes", "Residual"], "sum_sq"],
        size * np.array([regressions["inter"].ess, regressions["inter"].ssr]),
    )
    close(fit.anova()["sum_sq"][1:], dl.ols(formula.replace("~", "~ C(block) +"), data).fit().anova()["sum_sq"][1:])
    for term in [GCA, SCA, *[RECIP] * (method in (1, 3))]:
        names = [name for name in plain.exog_names if name.startswith(term)]
        first, second = (tuple(name[len(term) + 1 : -1].split(":")) for name in names[:2])
        for contrast, text in [
            (None, ", ".join(names)),
            ({first: 1}, names[0]),
            ({first: 1, second: -1}, f"{names[0]} = {names[1]}"),
        ]:
            table = fit.combined_test(term, contrast)
            pvalues = [float(regression.f_test(text).pvalue) for regression in regressions.values()]
            close(table["PR(>F)"], [*pvalues, stats.combine_pvalues(pvalues).pvalue], atol=0, rtol=1e-6)
    close(
        fit.get_effects("gca", stratum="inter")[["estimate", "std_err"]][:3].T,
        [regressions["inter"].params[1:4], regressions["inter"].bse[1:4]],
    )


def test_basic_contrasts_are_the_eigenvectors_of_the_information_matrix():
    formula, data = design(2, 6, 3)
    fit = dl.interblock(formula, data, "block").fit()
    counts = dense.indicators(data, "f", "m").T @ dense.indicators(data, "block")
    replication = np.diag(counts.sum(axis=1))
    information = replication - counts @ counts.T / 3
    efficiency, vectors = (
        fit.efficiency_factors()["efficiency"].to_numpy(),
        linalg.solve(replication, fit.basic_contrasts()),
    )
    close(efficiency, linalg.eigvalsh(information, replication)[:0:-1])
    close(information @ vectors, replication @ vectors * efficiency)
    close(vectors.T @ replication @ vectors, np.eye(9))


def test_a_users_contrast_of_genotypes():
    formula, data = design(3, 6, 4)
    fit = dl.interblock(formula, data, "block").fit()
    difference = fit.combined_test("cross", {("P2", "P1"): 0.5, ("P1", "P2"): -0.5})
    close(difference.drop(columns="note"), fit.combined_test("recip", {("P2", "P1"): 1}).drop(columns="note"))
    close(difference.loc["combined", "estimate"], -fit.get_effects("recip", stratum="combined")["estimate"].iloc[0])
    with pytest.raises(dl.DiallelError, match="sum to zero"):
        fit.combined_test("cross", {("P1", "P2"): 1})


def test_no_inter_block_error():
    formula, data = design(1, 3, 6, seed=2)
    fit = dl.interblock(formula, data, "block").fit()
    with pytest.warns(dl.EstimabilityWarning, match="no error df"):
        table = fit.anova(stratum="inter")
    assert table.loc["genotypes", "df"] == 7 and table["F"].isna().all()
    test = fit.combined_test("gca")
    assert test.loc["inter", "note"] == "no error df"
    close(test.loc["combined", "PR(>F)"], test.loc["intra", "PR(>F)"])
    assert fit.get_effects("gca", stratum="combined").notna().all(axis=None)
    with pytest.warns(dl.EstimabilityWarning, match="Block totals cannot estimate"):
        assert fit.get_effects("gca", stratum="inter")["estimate"].isna().all()


def test_complete_blocks_have_nothing_to_recover():
    fit = dl.interblock(f"y ~ {GCA} + {SCA}", trial(5, 4, reps=4), "rep").fit()
    close(fit.get_effects("gca", stratum="combined"), fit.get_effects("gca"))
    assert list(fit.anova(stratum="inter")["df"]) == [0, 0, 0, 3]


def test_combining_is_unbiased_and_gains():
    data, rng = dl.datasets.load("sunflower_constructed"), np.random.default_rng(0)
    traits = pd.DataFrame(
        rng.normal(size=(60, 150)) + data[["female"]].to_numpy() + data[["male"]].to_numpy()
    ).add_prefix("t")
    fit = dl.interblock(
        f"{' + '.join(traits)} ~ gca(female, male) + sca(female, male)", data.join(traits), "block"
    ).fit()
    intra, combined = (
        fit.get_effects("gca", stratum=name)["estimate"].unstack() - [-1.5, -0.5, 0.5, 1.5]
        for name in ("intra", "combined")
    )
    assert (combined.mean().abs() < 3.5 * combined.sem()).all()
    close(
        (combined**2).sum().sum() / (intra**2).sum().sum(), 0.86, atol=0.08
    )  # the reference's simulation, with no block variance


@pytest.mark.parametrize(("spread", "ratio", "margin"), [(0, 0.86, 0.03), (1, 0.97, 0.015), (5, 0.998, 0.004)])
def test_the_gain_falls_as_blocks_differ(spread, ratio, margin):
    """The combined estimator's variance over the intra-block one, against the reference's simulation."""
    data, rng = dl.datasets.load("sunflower_constructed"), np.random.default_rng(spread)
    treatments, block = dense.indicators(data, "female", "male")[:, 1:], data["block"].to_numpy() - 1
    runs = [Strata.of(treatments, block, rng.normal(0, spread, 15)[block] + rng.normal(size=60)) for _ in range(1500)]
    combined, intra = (
        np.square(each).sum() for each in zip(*((run.combined()[0], run.intra.estimates) for run in runs), strict=True)
    )
    close(combined / intra, ratio, atol=margin)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data[1:], "equal blocks.*see 0"),
        (lambda data: data.assign(block=data["rep"] % 3), "more than 3 blocks"),
        (lambda data: data.assign(block=data["f"] + data["m"]), "connected design"),
    ],
)
def test_other_designs_are_sent_to_reml(change, message):
    formula, data = design(2, 6, 3)
    with pytest.raises(dl.DiallelError, match=message) as caught:
        dl.interblock(formula, change(data), "block")
    assert f"dl.mixed({formula!r}, data, random='block')" in str(caught.value)

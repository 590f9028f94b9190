"""Tests, derived parameters and several traits in mixed models."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults

import diallel as dl
from tests import dense
from tests.support import GCA, RECIP, SCA, close, messy, quietly, trial

DATA = messy(method=4, parents=8, envs=2)
TERMS = [GCA, SCA, f"env:{GCA}"]


@pytest.fixture(scope="module")
def fit():
    return dl.mixed("y ~ C(env)", DATA, random=TERMS).fit()


def test_it_is_statsmodels(fit):
    assert isinstance(fit.model, LikelihoodModel) and isinstance(fit, LikelihoodModelResults)
    close([fit.aic, fit.bic], -2 * fit.llf + 6 * np.array([2, np.log(len(DATA))]))
    assert list(fit.variance_components().index) == [*TERMS, "Residual"]
    assert list(fit.anova().index) == ["C(env)", *TERMS]
    close(fit.cov_params(r_matrix=np.array([[1, 1]])), fit.cov_params().to_numpy().sum())
    close(fit.wald_test_terms(scalar=True).table.loc["C(env)", "pvalue"], fit.anova().loc["C(env)", "PR(>F)"])
    assert len(str(fit.summary()).splitlines()) < 50


def test_likelihood_ratio_tests_allow_for_the_boundary(fit):
    smaller = dl.mixed("y ~ C(env)", DATA, random=TERMS[:2]).fit()
    statistic = 2 * (fit.llf - smaller.llf)
    wanted = statistic, stats.chi2.sf(statistic, 1) / 2
    close(fit.anova().loc[TERMS[2], ["chi2", "PR(>F)"]], wanted, rtol=1e-6, atol=0)
    close(fit.compare_lr_test(smaller), [*wanted, 1], atol=0)


def test_comparisons_that_are_refused(fit):
    for other, message in [
        (dl.mixed("y ~ 1", DATA, random=TERMS).fit(), "different fixed parts"),
        (dl.mixed("y ~ C(env)", DATA, random="rep").fit(), "not nested"),
        (dl.mixed("y ~ C(env)", DATA[1:], random=GCA).fit(), "differ in their trait, rows"),
        (dl.mixed("y ~ C(env)", DATA, random=GCA).fit(method="ml"), "both by REML"),
    ]:
        with pytest.raises(dl.DiallelError, match=message):
            fit.compare_lr_test(other)
    big, small = (dl.mixed(formula, DATA, random=TERMS).fit(method="ml") for formula in ("y ~ C(env)", "y ~ 1"))
    close(big.compare_lr_test(small)[1], stats.chi2.sf(2 * (big.llf - small.llf), 1))


@pytest.mark.parametrize("ddf", ["satterthwaite", "kenward-roger"])
def test_wald_tests_are_exact_in_a_balanced_trial(ddf):
    model = dl.griffing(trial(6, 4, envs=4, seed=2), "y", "f", "m", env="env", block="rep", env_model="random")
    terms = ["env", "env:rep", f"env:{GCA}"]
    model = dl.mixed(model.formula, model.data.frame, random=terms)
    exact, wald = model.fit(method="henderson").anova(), model.fit().anova(ddf=ddf)
    assert (model.fit()._theta > 0).all()
    close(wald[["df", "df_denom", "F"]][:2], exact[["df", "df_denom", "F"]][:2], rtol=1e-5)


def test_profile_limits_are_where_the_dense_likelihood_drops(fit):
    oracle, y = dense.model(DATA, fit.model.exog, TERMS), DATA["y"].to_numpy()
    for limit in fit.profile_intervals().loc[GCA, ["ci_lower", "ci_upper"]]:
        best = optimize.minimize(
            lambda rest, limit=limit: (-oracle.loglik([limit, *rest], y), -oracle.score([limit, *rest], y)[1:]),
            fit._theta[1:],
            jac=True,
            bounds=[(1e-3, None)] * 3,
        )
        close(2 * (fit.llf + best.fun), stats.chi2.isf(0.05, 1), atol=1e-4)


@pytest.mark.parametrize("inbreeding", [0, 0.5, 1])
def test_genetic_parameters(inbreeding):
    fit = dl.mixed("y ~ 1", trial(8, 4, reps=3, envs=2), random=["env", "env:rep", *TERMS]).fit()
    g, s, ge, e = fit.variance_components()["estimate"][2:]
    additive, dominance = 4 * g / (1 + inbreeding), 4 * s / (1 + inbreeding) ** 2
    plot, entry = 2 * g + s + 2 * ge + e, 2 * g + s + 2 * ge / 2 + e / 6
    wanted = {
        "additive_variance": additive,
        "dominance_variance": dominance,
        "narrow_heritability_plot": additive / plot,
        "broad_heritability_plot": (additive + dominance) / plot,
        "narrow_heritability_entry_mean": 2 * g / entry,
        "broad_heritability_entry_mean": (2 * g + s) / entry,
        "baker_ratio": 2 * g / (2 * g + s),
        "degree_of_dominance": np.sqrt(2 * dominance / additive),
        f"share of {SCA}": s / plot,
    }
    with quietly(dl.AssumptionWarning):  # the parents are inbred, so a lower F gives heritabilities above 1
        table = fit.genetic_parameters(inbreeding)
    close(table.loc[list(wanted), "estimate"], list(wanted.values()))
    gradient = np.array([0, 0, 2 * s, -2 * g, 0, 0]) / (2 * g + s) ** 2
    own = fit.delta_method(lambda v: 2 * v["gca"] / (2 * v["gca"] + v["sca"]))
    close(
        [table.loc["baker_ratio", "std_err"], own["std_err"].item()],
        np.sqrt(gradient @ fit.cov_components() @ gradient),
    )


def test_assumptions_are_stated(fit):
    with pytest.warns(dl.AssumptionWarning, match="inbreeding=1"):
        fit.genetic_parameters()
    with pytest.warns(dl.AssumptionWarning, match="selfs"):
        dl.mixed("y ~ 1", trial(method=2), random=[GCA, SCA]).fit().genetic_parameters(1)


@pytest.mark.parametrize("method", ["reml", "ml", "minque", "henderson"])
def test_inseparable_components_are_one(method):
    data = trial(7, 4, reps=1)
    with pytest.warns(dl.EstimabilityWarning, match=r"sca\(f, m\) and Residual"):
        fit = dl.mixed("y ~ 1", data, random=[GCA, SCA]).fit(method=method)
    assert list(fit.variance_components().index) == [GCA, f"{SCA} + Residual"]
    close(fit.variance_components(), dl.mixed("y ~ 1", data, random=GCA).fit(method=method).variance_components())


def test_a_denominator_that_is_not_positive():
    data, rng = trial(6, 4, envs=2), np.random.default_rng(0)
    terms = [GCA, SCA, f"env:{GCA}", f"env:{SCA}"]
    lines = dense.sequential(data, ["env", *terms])
    y = (lines[1] + 30 * lines[4]) @ rng.normal(size=len(data)) + rng.normal(size=len(data))
    with pytest.warns(dl.EstimabilityWarning, match="denominator is not positive"):
        table = dl.mixed("y ~ C(env)", data.assign(y=y), random=terms).fit(method="henderson").anova()
    assert table.loc[GCA, "denominator"] == f"MS[{SCA}] + MS[env:{GCA}] - MS[env:{SCA}]"
    assert np.isnan(table.loc[GCA, "PR(>F)"]) and "not positive" in table.loc[GCA, "note"]


def test_hendersons_order():
    terms = [GCA, "rep", SCA]
    table = (
        dl.mixed("y ~ 1", DATA, random=[GCA, SCA, "rep"]).fit(method="henderson", order=["gca", "rep", "sca"]).anova()
    )
    close(table["sum_sq"], [DATA["y"] @ line @ DATA["y"] for line in dense.sequential(DATA, terms)])


def test_cockerham_and_weirs_bio_model():
    data, terms = messy(method=3, parents=7), [GCA, SCA, "maternal(f)", "paternal(m)", "maternal(f):paternal(m)"]
    model = dl.mixed("y ~ C(rep)", data, random=terms)
    forms = dense.model(data, model.exog, terms).minque_forms(np.ones(6))
    close(
        model.fit(method="minque").variance_components()["estimate"],
        forms @ data["y"].to_numpy() @ data["y"].to_numpy(),
    )


@pytest.mark.parametrize("method", ["reml", "minque", "henderson"])
def test_traits_with_different_gaps_lose_no_data(method):
    data = DATA.assign(y=DATA["y"].where(DATA.index % 7 > 0), z=DATA["z"].where(DATA.index % 5 > 0))
    fit = dl.mixed("y + z ~ C(env)", data, random=TERMS).fit(method=method)
    for trait in "yz":
        close(
            fit.variance_components().loc[trait],
            dl.mixed(f"{trait} ~ C(env)", data, random=TERMS).fit(method=method).variance_components(),
        )
    both = fit.covariance_components()["estimate"].to_numpy()
    shared = data.dropna()
    if method == "reml":  # the priors come from all of each trait's rows
        priors = sum(fit[trait]._theta / fit[trait]._theta.sum() for trait in "yz")
        forms = dense.model(shared, dense.indicators(shared, "env"), TERMS).minque_forms(priors)
        close(both, forms @ shared["z"].to_numpy() @ shared["y"].to_numpy())
    else:
        alone = dl.mixed("y + z ~ C(env)", shared, random=TERMS).fit(method=method)
        close(both, alone.covariance_components()["estimate"])
    with quietly(dl.AssumptionWarning):
        correlations = fit.correlations().loc["y", "z"]
    for name, weights in {"genetic": [2, 1, 0, 0], "phenotypic": [2, 1, 2, 1], "residual": [0, 0, 0, 1]}.items():
        close(
            correlations.loc[name, "estimate"],
            both @ weights / np.sqrt(fit["y"]._theta @ weights * (fit["z"]._theta @ weights)),
        )


@pytest.mark.parametrize("method", ["reml", "minque", "henderson"])
def test_a_multiple_of_a_trait_correlates_fully(method):
    fit = dl.mixed("y + z ~ C(env)", DATA.assign(z=-3 * DATA["y"]), random=TERMS).fit(method=method)
    close(fit.covariance_components()["estimate"], -3 * fit["y"]._theta, rtol=1e-5)
    close(fit.correlations()["estimate"], -1, rtol=1e-5)


def test_many_traits_agree_with_one():
    data = messy()
    traits = pd.DataFrame(np.random.default_rng(0).normal(size=(len(data), 30)) + data[["y"]].to_numpy()).add_prefix(
        "t"
    )
    fit = dl.mixed(f"{' + '.join(traits)} ~ 1", data.join(traits), random=[GCA, SCA, RECIP]).fit(method="minque")
    one = dl.mixed("t17 ~ 1", data.join(traits), random=[GCA, SCA, RECIP]).fit(method="minque")
    close(fit.variance_components().loc["t17"], one.variance_components())
    assert len(fit.covariance_components(["t1", "t2", "t3"])) == 12


def test_relationship_errors():
    names = [f"P{k + 1}" for k in range(8)]
    good = pd.DataFrame(np.eye(8), names, names)
    for matrix, message in [
        (good.drop(index="P3", columns="P3"), "lacks the parent 'P3'"),
        (good.to_numpy(), "must be a DataFrame"),
        (good + np.eye(8, k=1), "'P1', 'P2' differs"),
        (good - 0.5, "not positive semi-definite"),
    ]:
        with pytest.raises(dl.DiallelError, match=message):
            dl.mixed("y ~ 1", DATA, random=GCA, relationship=matrix)

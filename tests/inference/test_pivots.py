"""Intervals of variances and heritabilities, against exact ones and against pivots drawn from dense mean squares."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import diallel as dl
from tests import dense
from tests.inference.test_allowance import DATA, KINSHIP, without
from tests.support import GCA, SCA, close, trial

LIMITS = ["ci_lower", "ci_upper"]
METHODS = ["reml", "ml", "minque", "henderson"]


def mean_squares(data, terms):
    lines = dense.sequential(data, terms)
    df = np.array([np.trace(line) for line in lines])
    return np.array([data["y"] @ line @ data["y"] for line in lines]) / df, df


def tails(draws, limits):
    """The share of the draws below each limit."""
    return [np.mean(draws < limit) for limit in limits]


def chi2_pivots(observed, df):
    return observed[:, None] * df[:, None] / np.random.default_rng(0).chisquare(df[:, None], (len(df), 200_000))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("alpha", [0.05, 0.2])
def test_one_random_term_has_the_exact_f_interval(method, alpha):
    data = trial(7, 4, reps=2, seed=1)
    (between, within), df = mean_squares(data, [GCA])
    table = dl.mixed("y ~ 1", data, random=GCA).fit(method).genetic_parameters(1, alpha=alpha)
    heritability = table.loc["narrow_heritability_plot", LIMITS].to_numpy()
    ratio = heritability / (1 - heritability) / 2
    close(stats.f.sf(between / within / (1 + 2 * 5 * ratio), *df), [alpha / 2, 1 - alpha / 2], atol=0.002)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("parents", [4, 8])
def test_a_balanced_diallel_has_the_pivots_of_its_anova(method, parents):
    data = trial(parents, 4, reps=3, seed=1)
    general, specific, error = chi2_pivots(*mean_squares(data, [GCA, SCA]))
    gca, sca = np.maximum([(general - specific) / (3 * (parents - 2)), (specific - error) / 3], 0)
    table = dl.mixed("y ~ 1", data, random=[GCA, SCA]).fit(method).genetic_parameters(1)
    for name, draws in {
        "additive_variance": 2 * gca,
        "narrow_heritability_plot": 2 * gca / (2 * gca + sca + error),
        "broad_heritability_plot": (2 * gca + sca) / (2 * gca + sca + error),
    }.items():
        lower, upper = table.loc[name, LIMITS]
        close(tails(draws, [lower, upper]), [0.025 * (lower > 0), 0.975], atol=0.004)
        assert np.mean(draws <= lower) > 0.021


@pytest.mark.parametrize("method", METHODS)
def test_a_heritability_of_zero_has_an_upper_limit(method):
    data = trial(7, 4, reps=2, seed=1)
    data["y"] = 0.9 * without(data, GCA)["y"] + 0.1 * data["y"]
    row = dl.mixed("y ~ 1", data, random=GCA).fit(method).genetic_parameters(1).loc["narrow_heritability_plot"]
    assert row["estimate"] == row["ci_lower"] == 0
    assert 0.05 < row["ci_upper"] < 0.5


@pytest.mark.parametrize("df", [12, np.inf])
def test_an_outside_error_has_its_own_df(df):
    data = trial(7, 4, reps=1, seed=1)
    observed, own = mean_squares(data, [GCA])
    _, specific, error = chi2_pivots(np.r_[observed, 0.3], np.r_[own, min(df, 1e9)])
    fit = dl.mixed("y ~ 1", data, random=[GCA, SCA]).fit("henderson", mse=0.3, df_error=df)
    close(
        tails(specific - error, fit.genetic_parameters(1, replicates=3).loc["dominance_variance", LIMITS]),
        [0.025, 0.975],
        0.004,
    )


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize(
    ("options", "same"),
    [
        ({}, {}),
        ({"weights": "w"}, {"weights": DATA["w"]}),
        ({"relationship": {"gca": KINSHIP}}, {"relationships": {0: KINSHIP.to_numpy()}}),
        ({"residual_by": "rep"}, {"groups": dense.indicators(DATA, "rep")}),
    ],
)
def test_unbalanced_mean_squares_hold_the_reml_score_and_information(method, options, same):
    fit = dl.mixed("y ~ 1", DATA, random=[GCA, SCA], **options).fit(method)
    theta, lines = fit.variance_components()["estimate"].to_numpy(), fit._fitted.joint.mean_squares
    model = dense.model(DATA, np.ones((len(DATA), 1)), [GCA, SCA], **same)
    expected = lines.coefficients @ theta
    precision = lines.df / (2 * expected**2)
    close(lines.coefficients.T * precision @ lines.coefficients, model.traces(theta) / 2, rtol=1e-6)
    close(lines.coefficients.T @ (precision * (lines.observed - expected)), model.score(theta, DATA["y"].to_numpy()))
    close(lines.df.sum(), len(DATA) - 1)


def test_the_order_of_terms_and_the_units_do_not_matter():
    data, terms = trial(6, 3, seed=4), [GCA, "maternal(f)", SCA, "recip(f, m)"]
    first = dl.mixed("y ~ 1", data, random=terms).fit().genetic_parameters(1).filter(like="herit", axis=0)
    second = dl.mixed("y ~ 1", data.assign(y=1e6 * data["y"]), random=terms[::-1]).fit().genetic_parameters(1)
    close(second.loc[first.index, LIMITS], first[LIMITS], atol=1e-4)


def test_a_residual_at_zero():
    data = trial(6, 4, reps=1, seed=1)
    data = pd.concat([data, data.assign(rep=2)], ignore_index=True)
    (general, specific), df = mean_squares(data.query("rep == 1"), [GCA])
    general, specific = chi2_pivots(np.array([general, specific]), df)
    table = dl.mixed("y ~ 1", data, random=[GCA, SCA]).fit().genetic_parameters(1)
    close(tails(specific, table.loc["dominance_variance", LIMITS]), [0.025, 0.975], atol=0.004)


def test_known_variances_give_the_delta_method():
    fit = dl.mixed("y ~ 1", DATA, random=[GCA, SCA]).fit()
    known = fit.genetic_parameters(1, known_variances=True)
    pd.testing.assert_frame_equal(known.drop(columns=LIMITS), fit.genetic_parameters(1).drop(columns=LIMITS))
    close(known["ci_upper"] - known["estimate"], stats.norm.isf(0.025) * known["std_err"])

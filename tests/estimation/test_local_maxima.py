"""Small unbalanced trials whose likelihood has more than one maximum."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import diallel as dl
from tests import dense
from tests.support import GCA, SCA

TERMS = [GCA, SCA, "recip(f, m)", "maternal(f)", f"env:{GCA}"]


def trial(f, m, env, y):
    return pd.DataFrame({"f": list(f), "m": list(m), "env": list(env), "y": np.array(y.split(), float), "sex": "F"})


TWO_SITES = trial(
    "1112222333344555511112233334455555",
    "1341245134545123413451213454512345",
    "1" * 17 + "2" * 17,
    "40.84 46.12 52.17 54.41 58.0 58.93 56.2 46.18 42.96 53.22 51.82 51.13 56.88 48.52 54.14 50.46 59.4 "
    "45.22 51.08 56.81 60.68 54.19 53.88 52.42 48.8 57.27 63.32 56.56 71.1 60.0 60.32 62.97 71.21 66.77",
)
THREE_SITES = trial(
    "00011233301122233000111233",
    "12303001230301301123023102",
    "00000000011111111222222222",
    "-1.02 -2.64 -3.31 -6.29 -3.01 -5.64 -5.09 -1.5 -1.76 -5.17 -5.51 -4.9 -8.04 "
    "-1.1 -3.16 -6.49 -2.75 -2.67 -7.48 -3.54 -8.09 -4.59 -5.34 -5.98 -7.3 -3.89",
)


def highest(data, terms):
    """The dense REML likelihood's highest value, from random starts."""
    oracle, y = dense.model(data, dense.indicators(data, "env"), terms), data["y"].to_numpy()
    starts = 10 ** np.random.default_rng(0).uniform(-1.5, 1, (8, len(terms) + 1))
    bounds = [(0, None)] * len(terms) + [(1e-3, None)]

    def loss(theta):
        return -oracle.loglik(theta, y), -oracle.score(theta, y)

    return -min(optimize.minimize(loss, start, jac=True, bounds=bounds).fun for start in starts)


@pytest.mark.parametrize("data", [TWO_SITES, THREE_SITES])
def test_the_fit_is_the_highest_maximum(data):
    fit = dl.mixed("y ~ C(env)", data, random=TERMS).fit()
    assert fit.converged
    assert fit.llf == pytest.approx(highest(data, TERMS), abs=1e-4)


def test_likelihood_ratios_compare_the_highest_maxima():
    table = dl.mixed("y ~ C(env)", THREE_SITES, random=TERMS).fit().anova()
    without = np.array([highest(THREE_SITES, [other for other in TERMS if other != term]) for term in TERMS])
    assert table.loc[TERMS, "chi2"].to_numpy() == pytest.approx(2 * (highest(THREE_SITES, TERMS) - without), abs=1e-4)


def test_a_given_start_is_the_only_one():
    model = dl.mixed("y ~ C(env)", TWO_SITES, random=TERMS)
    lower = model.fit(start_params=[4.66, 11.11, 0.27, 0.001, 8.7, 0.51])
    assert lower.converged
    assert lower.llf < model.fit().llf - 0.05


def test_the_search_is_recorded():
    assert dl.mixed("y ~ C(env)", TWO_SITES, random=[GCA, SCA]).fit().search.index.tolist() == ["first"]
    fit = dl.mixed("y ~ C(env)", TWO_SITES, random=TERMS).fit()
    assert len(fit.search) > 1 and fit.search["chosen"].sum() == 1
    assert fit.llf == pytest.approx(fit.search["llf"].max(), abs=1e-3)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).search, fit.search)


def test_a_restart_does_not_trade_a_maximum_for_a_pole():
    """Sites and gca can fit these rows exactly, so the likelihood has no limit as the residual variance vanishes."""
    data = trial("000112", "123234", "010011", "8 6 5 2 3 0")
    fit = dl.mixed("y ~ C(env)", data, random=GCA).fit(method="ml")
    within = data["y"] - data.groupby("env")["y"].transform("mean")
    assert fit.variance_components()["estimate"].tolist() == pytest.approx([0, (within**2).mean()])

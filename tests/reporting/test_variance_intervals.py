"""The intervals of the variances in a mixed summary."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import diallel as dl
from tests import dense
from tests.inference.test_allowance import DATA, without
from tests.inference.test_pivots import LIMITS, chi2_pivots, mean_squares, tails
from tests.support import GCA, SCA, close, quietly, trial


def shown(fit, **options):
    summary = fit.summary(**options)
    return summary.tables[1], " ".join(summary.extra_txt)


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_a_small_likelihood_fit_is_profiled(method):
    fit = dl.mixed("y ~ 1", DATA, random=GCA).fit(method)
    table, notes = shown(fit, alpha=0.1)
    assert list(table) == ["estimate", "std_err", *LIMITS, "share"] and "90% intervals are by profile" in notes
    model, y = dense.model(DATA, np.ones((len(DATA), 1)), [GCA]), DATA["y"].to_numpy()
    for limit in table.loc[GCA, LIMITS]:
        best = optimize.minimize_scalar(lambda e, g=limit: -model.loglik([g, e], y, method == "reml"), bounds=(0.1, 50))
        close(2 * (fit.llf + best.fun), stats.chi2.isf(0.1, 1), atol=1e-4)


@pytest.mark.parametrize(("method", "parents"), [("minque", 6), ("henderson", 6), ("reml", 18)])
def test_other_fits_have_pivots(method, parents):
    data = trial(parents, 4, seed=1)
    table, notes = shown(dl.mixed("y ~ 1", data, random=[GCA, SCA]).fit(method))
    assert "95% intervals are generalised" in notes
    general, specific, error = chi2_pivots(*mean_squares(data, [GCA, SCA]))
    for name, draws in ((GCA, (general - specific) / (2 * (parents - 2))), ("Residual", error)):
        close(tails(draws, table.loc[name, LIMITS]), [0.025, 0.975], atol=0.004)


@pytest.mark.parametrize("method", ["reml", "minque", "henderson"])
def test_a_variance_at_or_below_zero_has_limits_from_zero(method):
    row = shown(dl.mixed("y ~ 1", without(DATA, GCA), random=[GCA, SCA]).fit(method))[0].loc[GCA]
    assert row["estimate"] <= 0 == row["ci_lower"] < row["ci_upper"]


@pytest.mark.parametrize("method", ["reml", "minque"])
def test_absorbed_and_inseparable_terms(method):
    with quietly():
        table, _ = shown(dl.mixed("y ~ C(env)", trial(6, 4, reps=1), random=["env", GCA, SCA]).fit(method))
    assert table.loc["env"].isna().all()
    rest = table.drop("env")
    assert (
        len(rest) == 2 and (rest["ci_lower"] < rest["estimate"]).all() and (rest["estimate"] < rest["ci_upper"]).all()
    )


def test_a_fit_that_is_at_no_maximum_is_not_profiled():
    twice = pd.concat([trial(6, 4, reps=1)] * 2, ignore_index=True)
    with quietly():
        for data, options in ((DATA, {"maxiter": 1}), (twice, {})):
            table, notes = shown(dl.mixed("y ~ 1", data, random=[GCA, SCA]).fit(**options))
            assert "generalised" in notes and np.isfinite(table[LIMITS]).all(axis=None)

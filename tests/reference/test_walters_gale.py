"""Walters and Gale (1977) on Hayman's (1954) tobacco; their closed forms; and lme4 and ASReml on the same data."""

import numpy as np
import pytest

import diallel as dl
from tests.support import close, printed, public, trial

RANDOM = "gca(female, male) + sca(female, male) + recip(female, male)"


@pytest.fixture
def tobacco():
    return public("hayman_tobacco").query("year == 1951")


@pytest.mark.parametrize(("model", "genic", "doses"), [("reciprocal", "1429.464", 1), ("maternal", "1192.020", 2)])
def test_table_and_estimates(tobacco, model, genic, doses):
    fit = dl.hayman(tobacco, "day", "female", "male", block="block", model=model).fit()
    table = fit.anova().loc[["a", "b1", "b2", "b3", "c", "d", "j", "Residual"]]
    assert list(table["df"]) == [7, 1, 7, 20, 7, 21, 7, 63]
    printed(table["sum_sq"], f"2777.167 307.969 341.527 372.89 67.391 123.73 {genic} 262.601")
    close(fit.anova().loc["b", ["df", "sum_sq"]], table.loc[["b1", "b2", "b3"], ["df", "sum_sq"]].sum())
    printed([fit.get_effects(name)["estimate"].item() for name in "ml"], "20.3938 -4.6902")
    printed(fit.get_effects("l_r")["estimate"], "0.4885 -1.0490 -5.6531 -0.0240 -0.2615 2.5885 4.1010 -0.1906")
    k = fit.get_effects("k_r")["estimate"] / doses
    printed(k, "-0.8719 0.3875 0.4719 0.0062 -0.7656 -0.0969 0.4313 0.4375")
    j = fit.get_effects("j")["estimate"] + k * (doses - 1)
    printed(j, "4.2531 -1.6719 9.2031 1.8531 -1.8969 -1.6969 -7.5469 -2.4969")


def test_random_model(tobacco):
    model = dl.mixed("day ~ 1", tobacco, random=RANDOM)
    reml, ml = model.fit(), model.fit(method="ml")
    lme4 = [12.7694, 11.1118, 0.6602, 4.1846]  # it stops just short of the maximum, and its errors move with that
    assert 0 < reml.llf - model.loglike(lme4) < 1e-6
    close(reml.variance_components()["estimate"], lme4, rtol=2e-4)
    printed([reml.llf, ml.llf], "-329.3537 -331.1886")
    printed(ml.variance_components()["estimate"], "10.939 11.123 0.660 4.186")
    printed(reml.variance_components()["std_err"], "7.502 3.353 0.4926 0.7449")
    printed(reml.get_effects("gca")["estimate"], "4.1480 -2.1140 5.1899 1.6737 -1.8746 -0.0846 -4.5576 -2.3809")
    close([*reml.get_effects("gca")["std_err"], reml.bse.item()], [1.6114] * 8 + [2.5939], rtol=1e-4)
    printed(reml.params, "16.6805")


def test_vr_and_wr():
    data = public("hayman_tobacco").query("year == 1952 and block == 'B1'")
    with pytest.warns(dl.EstimabilityWarning, match="fits every value"):
        table = dl.hayman(data, "day", "female", "male").fit().wr_vr()
    printed(table["Vr"], "24.462 5.551 30.590 7.483 2.531 14.102 1.964 3.758")
    printed(table["Wr"], "18.286 7.437 23.166 10.374 4.407 15.383 3.723 2.674")


@pytest.mark.parametrize("n", range(4, 10))
def test_closed_forms(n):
    data = trial(n, 1, reps=1, seed=n)
    fit = dl.hayman(data, "y", "f", "m").fit(mse=1, df_error=10)
    y = data["y"].to_numpy().reshape(n, n)
    own, rows, columns, upper = np.diagonal(y), y.sum(axis=1), y.sum(axis=0), np.triu_indices(n, 1)
    mean = (y.sum() - n * own.sum()) / (n * (n - 1))
    each = (columns + rows - n * own + own.sum()) / (2 * (n - 2)) - y.sum() / (n * (n - 2))
    rest = ((y + y.T - own - own[:, None]) / 2 - each - each[:, None] - mean)[upper]
    k = (rows - columns) / (2 * n)
    forms = {  # estimates, their variance, and the multiplier of their squares in Table 1
        ("j", "j"): (own / 2 - own.mean() / 2, (n - 1) / (4 * n), 4),
        ("l", "b1"): (mean, 1 / (n - 1), n - 1),
        ("l_r", "b2"): (each, (n - 1) / (4 * (n - 2)), 4 * (n - 2) / n),
        ("l_rs", "b3"): (rest, (n - 3) / (2 * (n - 1)), 2),
        ("k_r", "c"): (k, (n - 1) / (2 * n**2), 2 * n),
        ("k_rs", "d"): (((y - y.T) / 2 - k[:, None] + k)[upper], (n - 2) / (2 * n), 2),
    }
    for (symbol, item), (estimates, variance, multiplier) in forms.items():
        close(fit.get_effects(symbol)["estimate"], estimates)
        close(fit.get_effects(symbol)["std_err"] ** 2, variance)
        close(fit.anova().loc[item, "sum_sq"], multiplier * np.sum(estimates**2))
    maternal = dl.hayman(data, "y", "f", "m", model="maternal").fit(mse=1e4, df_error=10)
    genic = own / 2 - own.mean() / 2 - k
    close(maternal.get_effects("j")["estimate"], genic)
    close(maternal.get_effects("j")["std_err"] ** 2, 1e4 * (n - 1) * (n + 2) / (4 * n**2))
    close(maternal.anova().loc["j", "sum_sq"], 4 * n / (n + 2) * np.sum(genic**2))

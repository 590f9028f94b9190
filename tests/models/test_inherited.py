"""Methods and names shared with statsmodels give its answers."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, stats

import diallel as dl
from diallel import gca  # noqa: F401 - smf finds it here
from tests import dense
from tests.support import GCA, SCA, close, messy, trial

DATA, FORMULA = messy(), f"y ~ {GCA}"


@pytest.mark.parametrize("options", [{"L1_wt": 0}, {"L1_wt": 0.5}, {"L1_wt": 1, "refit": True}])
def test_penalised_fits_use_the_weights(options):
    theirs = smf.wls(FORMULA, DATA, weights=DATA["w"]).fit_regularized(alpha=0.05, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ours = dl.ols(FORMULA, DATA, weights="w").fit_regularized(alpha=0.05, **options)
        close(ours.params, theirs.params)
        close(ours.predict(DATA[:4]), theirs.fittedvalues[:4])


@pytest.mark.parametrize("use_t", [None, True, False])
@pytest.mark.parametrize(
    "options", [{}, {"cov_type": "HC1"}, {"cov_type": "cluster", "cov_kwds": {"groups": DATA.index // 3}}]
)
def test_robust_covariances_default_to_z(options, use_t):
    ours, theirs = (entry(FORMULA, DATA).fit(use_t=use_t, **options) for entry in (dl.ols, smf.ols))
    close(ours.pvalues, theirs.pvalues)
    close(ours.get_effects("gca")["pvalue"][:5], theirs.pvalues[1:])


def test_comparisons_with_an_outside_error():
    means = trial().groupby(["f", "m"], as_index=False)["y"].mean()
    big, small = (dl.ols(formula, means).fit(mse=0.3, df_error=50) for formula in (FORMULA, "y ~ 1"))
    plain, empty = (smf.ols(formula, means).fit() for formula in (FORMULA, "y ~ 1"))
    ratio = (empty.ssr - plain.ssr) / 5 / 0.3
    for restricted in (small, empty):
        close(big.compare_f_test(restricted), [ratio, stats.f.sf(ratio, 5, 50), 5])
    close([big.rsquared_adj, big.mse_total, big.fvalue], [plain.rsquared_adj, plain.mse_total, ratio])
    close(big.compare_lr_test(small), [5 * ratio, stats.chi2.sf(5 * ratio, 5), 5])
    for call in (lambda: big.compare_lm_test(small), lambda: big.HC1_se):
        with pytest.raises(dl.DiallelError, match="outside error"):
            call()


def test_t_test_pairwise():
    ours, theirs = (
        entry("y ~ z + C(f)", DATA).fit().t_test_pairwise("C(f)").result_frame for entry in (dl.ols, smf.ols)
    )
    pd.testing.assert_frame_equal(ours, theirs)


def test_mixedlms_names():
    ours = dl.mixed("y ~ z", DATA, random="f").fit()
    theirs = smf.mixedlm("y ~ z", DATA, groups="f").fit(method="bfgs", gtol=1e-10)
    for name in ("fe_params", "cov_re", "cov_re_unscaled", "scale", "k_fe", "k_re", "k_re2", "reml", "fittedvalues"):
        close(getattr(ours, name), getattr(theirs, name), rtol=1e-4)
    assert list(ours.random_effects) == list(theirs.random_effects)
    for parent in ours.random_effects:
        close(ours.random_effects[parent], theirs.random_effects[parent], rtol=1e-4)
        close(ours.random_effects_cov[parent], theirs.random_effects_cov[parent], rtol=1e-4)
    close(ours.predict(ours.model.exog, transform=False), theirs.predict(DATA), rtol=1e-4)
    z = ours.params["z"] / ours.bse_fe["z"]
    close(ours.t_test("z = 0", use_t=False).pvalue, 2 * stats.norm.sf(abs(z)), atol=0)
    close(ours.wald_test("z = 0", use_f=False).pvalue, stats.chi2.sf(z**2, 1), atol=0)
    text = str(ours.summary(yname="height", xname_fe=["a", "slope"], xname_re=["dams"]))
    assert all(word in text for word in ("height", "slope", "dams"))


def test_derivatives_and_profiles_of_the_likelihood():
    model = dl.mixed("y ~ 1", DATA, random=[GCA, SCA])
    oracle, theta, y = dense.model(DATA, model.exog, [GCA, SCA]), np.array([2.0, 1.0, 3.0]), DATA["y"].to_numpy()
    close(model.score(theta), oracle.score(theta, y))
    close(model.information(theta), oracle.traces(theta) / 2)
    steps = [oracle.score(theta + step, y) - oracle.score(theta - step, y) for step in 1e-5 * np.eye(3)]
    close(model.hessian(theta), np.array(steps) / 2e-5, rtol=1e-5)
    value, height = model.fit().profile_re("gca", num_low=1, num_high=1)[-1]
    close(height, -optimize.minimize(lambda t: -oracle.loglik([value, *np.exp(t)], y), [0, 0]).fun, atol=1e-6)


def test_get_prediction_against_kriging():
    data = trial(6, 4, reps=3, envs=2)
    new = data[(data["f"] == "P1") & data["m"].isin(["P2", "P3"])]
    grown = ~((data["f"] == "P1") & (data["m"] == "P2")).to_numpy()
    fit = dl.mixed("y ~ env", data[grown], random=[GCA, SCA], residual_by="env").fit()
    g, s, *errors = fit.variance_components()["estimate"]
    genetic = sum(v * z @ z.T for v, z in zip((g, s), (dense.incidence(data, t) for t in (GCA, SCA)), strict=True))
    x, noise = dense.indicators(data, "env"), dense.indicators(data, "env") @ errors
    system = np.block([[(genetic + np.diag(noise))[np.ix_(grown, grown)], x[grown]], [x[grown].T, np.zeros((2, 2))]])
    right = np.vstack([genetic[np.ix_(grown, new.index)], x[new.index].T])
    weights = np.linalg.solve(system, right)
    variance = np.diagonal(genetic)[new.index] - (weights * right).sum(axis=0)
    found = fit.get_prediction(new)
    close(found.predicted_mean, data["y"][grown] @ weights[:-2])
    close(found.se_mean**2, variance)
    close(found.se_obs**2, variance + noise[new.index])
    assert found.summary_frame().index.equals(new.index)


@pytest.mark.parametrize("method", ["reml", "minque", "henderson"])
def test_progress_false_silences_every_bar(method, monkeypatch, capsys):
    monkeypatch.setattr("diallel._progress.QUIET_SECONDS", 0)
    monkeypatch.setattr("diallel._solver.products._SMALL", 0)
    fit = dl.mixed("y + z ~ C(rep)", trial(5), random=[GCA, SCA]).fit(method, progress=False)
    fit.summary(), fit.anova(), fit.variance_components(), fit.predict_crosses(), fit.jackknife().correlations()
    fit["y"].bootstrap(3), fit["y"].get_effects("gca", method="lup"), fit["y"].pvalues
    if method == "reml":
        fit["y"].profile_intervals(), fit["y"].anova(ddf="kenward-roger")
    assert capsys.readouterr().err == ""


def test_a_named_contrast_under_treatment_coding_is_at_the_reference_level():
    data = trial(5, 4, envs=2)
    fit = dl.ols(f"y ~ C(env, Treatment) * {GCA}", data).fit()
    first = dl.ols(FORMULA, data.query("env == 'E1'")).fit().get_effects("gca")["estimate"]
    close(fit.t_test(f"{GCA}[P1] = {GCA}[P5]").effect, [first["P1"] - first["P5"]])
    assert "average over the levels" not in str(fit.summary())
    assert "average over the levels" in str(dl.ols(f"y ~ env * {GCA}", data).fit().summary())


def test_marginaleffects():
    me = pytest.importorskip("marginaleffects")
    fixed, mixed = dl.ols(f"y ~ sex + z + {GCA}", DATA).fit(), dl.mixed("y ~ sex + z", DATA, random=GCA).fit()
    close(me.predictions(fixed.for_marginaleffects())["std_error"], fixed.get_prediction().se_mean, rtol=1e-4)
    g = fixed.get_effects("gca")["estimate"]
    close(me.avg_comparisons(fixed.for_marginaleffects(), variables="f")["estimate"], (g - g["P1"])[1:])
    slope = me.avg_slopes(mixed.for_marginaleffects(), variables="z", eps=1.0)  # a tiny step would amplify rounding
    close([slope["estimate"][0], slope["std_error"][0]], [mixed.params["z"], mixed.bse["z"]], rtol=1e-3)

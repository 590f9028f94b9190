"""The fixed model beside statsmodels' own."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.iolib.summary2 import summary_col
from statsmodels.regression.linear_model import OLS, OLSResults

import diallel as dl
from tests import dense
from tests.support import GCA, RECIP, SCA, close, factorial, messy, trial

DATA = messy()
FORMULA = f"y ~ C(rep) + {GCA} + {SCA} + {RECIP}"


@pytest.fixture(params=[None, "w"])
def fits(request):
    own = dl.ols(FORMULA, DATA, weights=request.param).fit()
    plain = sm.WLS(DATA["y"], own.model.exog, DATA["w"]) if request.param else sm.OLS(DATA["y"], own.model.exog)
    return own, plain.fit()


def test_it_is_statsmodels(fits):
    own, plain = fits
    assert isinstance(own.model, OLS) and isinstance(own, OLSResults) and isinstance(own, dl.DiallelOLSResults)
    for name in [
        "params",
        "bse",
        "pvalues",
        "llf",
        "aic",
        "bic",
        "rsquared",
        "rsquared_adj",
        "fvalue",
        "resid",
        "fittedvalues",
        "scale",
        "df_model",
        "HC1_se",
    ]:
        close(getattr(own, name), getattr(plain, name))
    rows = np.eye(len(own.params))[3:5]
    close(own.t_test(rows).tvalue, plain.t_test(rows).tvalue)
    close(own.f_test(rows).fvalue, plain.f_test(rows).fvalue)
    close(
        own.get_prediction(DATA[:5], weights=1).summary_frame(),
        plain.get_prediction(own.model.exog[:5], weights=1).summary_frame(),
    )
    close(own.get_prediction().summary_frame(), plain.get_prediction().summary_frame())
    whitened = sm.OLS(plain.model.wendog, plain.model.wexog).fit()
    close(own.get_influence().hat_matrix_diag, whitened.get_influence().hat_matrix_diag)
    assert "gca(f, m)[P1]" in str(summary_col([own, own])) and "gca(f, m)[P1]" in str(own.summary2())


def test_influence_by_deletion():
    own = dl.ols(f"y ~ {GCA}", DATA).fit()
    close(own.get_influence().summary_frame(), sm.OLS(DATA["y"], own.model.exog).fit().get_influence().summary_frame())


@pytest.mark.parametrize("typ", [1, 2, 3])
def test_anova_lm(fits, typ, engine):
    own = fits[0]
    table = sm.stats.anova_lm(own, typ=typ).drop("Intercept", errors="ignore")
    close(table[["df", "sum_sq", "F"]], own.anova(typ)[["df", "sum_sq", "F"]])
    smaller = dl.ols(FORMULA.removesuffix(f" + {RECIP}"), DATA, weights=own.model.weights).fit()
    close(sm.stats.anova_lm(smaller, own)["F"][1], own.anova()["F"][RECIP])


def test_type_2_knows_that_sca_contains_gca():
    table = dl.ols(f"y ~ {SCA} + {GCA} + C(rep)", DATA).fit().anova(2)
    for term, before in [(GCA, ["rep"]), (SCA, ["rep", GCA]), ("C(rep)", [SCA])]:
        close(table.loc[term, "sum_sq"], DATA["y"] @ dense.sequential(DATA, [*before, term])[-2] @ DATA["y"])


def test_type_3_tests_that_the_effects_are_zero(fits):
    own = fits[0]
    close(own.anova(3).loc[GCA, "F"], own.f_test(", ".join(f"gca(f, m)[P{k}] = 0" for k in range(2, 7))).fvalue)


@pytest.mark.parametrize("kind", ["HC1", "cluster"])
def test_robust_covariances(fits, kind):
    own, plain = fits
    options = {"groups": np.arange(len(DATA)) // 2} if kind == "cluster" else {}
    wanted = plain.get_robustcov_results(kind, **options).bse
    for robust in (own.get_robustcov_results(kind, **options), own.model.fit(cov_type=kind, cov_kwds=options)):
        close(robust.bse, wanted)
        close(robust.get_effects("gca")["std_err"][:5], wanted[3:8])


def test_means_with_an_outside_error_give_the_plots_analysis():
    data, terms = trial(reps=3), f"y ~ {GCA} + {SCA} + {RECIP}"
    plots = dl.ols(terms, data).fit()
    model = dl.ols(terms, data.groupby(["f", "m"], as_index=False)["y"].mean())
    means = model.fit(mse=plots.scale / 3, df_error=plots.df_resid)
    close(means.anova()[["df", "F", "PR(>F)"]], plots.anova()[["df", "F", "PR(>F)"]])
    close(means.get_effects("sca"), plots.get_effects("sca"))
    close(means.conf_int(), plots.conf_int())
    with pytest.warns(dl.EstimabilityWarning, match="mse="):
        assert model.fit().anova()["F"].isna().all()
    with pytest.raises(dl.DiallelError, match="both mse and df_error"):
        model.fit(mse=1)


def test_what_is_not_estimable_is_never_passed_off():
    fit = dl.ols(f"y ~ {GCA} + {SCA}", factorial()).fit()
    with pytest.raises(dl.DiallelError, match="cannot estimate"):
        fit.t_test("gca(f, m)[P1] = gca(f, m)[P6]")
    with pytest.warns(dl.EstimabilityWarning, match="not estimates"):
        assert len(fit.params) == 15
    with pytest.warns(dl.EstimabilityWarning, match="15 of the differences"):
        assert fit.pairwise()["estimate"].notna().sum() == 13


def test_pairwise():
    data = trial(6, 4, reps=3)
    fit = dl.ols(f"y ~ {GCA} + {SCA}", data).fit()
    table = fit.pairwise(adjust="bonferroni")
    test = fit.t_test("gca(f, m)[P2] = gca(f, m)[P6]")
    close(table.loc[("P2", "P6"), ["estimate", "std_err", "pvalue"]], [test.effect.item(), test.sd.item(), test.pvalue])
    close(table["pvalue_adjusted"], np.minimum(15 * table["pvalue"], 1))
    close(
        fit.pairwise(adjust="tukey")["pvalue_adjusted"][:3],
        stats.studentized_range.sf(2**0.5 * table["t"][:3].abs(), 6, 30),
    )


def test_an_untested_cross_is_nan_in_predict():
    fit = dl.ols(f"y ~ {GCA} + {SCA}", trial(5, 4).query("not (f == 'P1' and m == 'P2')")).fit()
    with pytest.warns(dl.EstimabilityWarning, match="predict_crosses"):
        assert list(fit.predict(pd.DataFrame({"f": ["P1", "P3"], "m": ["P2", "P1"]})).isna()) == [True, False]

"""The tables, tests and refusals of fits with structures."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import diallel as dl
from tests.estimation.test_structured import in_field
from tests.support import GCA, SCA, close, disconnected, quietly, trial

DATA = in_field(trial(8, 4, envs=3), 0)
FIELD = {"residual": "ar1(row):ar1(col)", "residual_by": "env"}


def fitted(*terms, data=DATA, **options):
    return dl.mixed("y ~ env", data, list(terms), **options).fit()


def test_two_sites_of_equal_variance_are_gca_and_its_interaction():
    first = trial(9, 4, envs=2, seed=2)
    data = first.assign(env=first["env"].map({"E1": "E2", "E2": "E1"}), f="Q" + first["f"], m="Q" + first["m"])
    data = pd.concat([first, data])  # mirrored, so that the two sites have one variance
    structured, plain = fitted(f"us(env):{GCA}", SCA, data=data), fitted(GCA, f"env:{GCA}", SCA, data=data)
    close(structured.llf, plain.llf)
    close(structured.genetic_parameters(1)["estimate"][:9], plain.genetic_parameters(1)["estimate"][:9], rtol=1e-3)
    close(
        structured.rank_parents(at={"env": "E1"}).iloc[:, [0, 1, 4]],
        plain.rank_parents(at={"env": "E1"}).iloc[:, [0, 1, 4]],
        rtol=1e-3,
    )
    close(structured.anova().loc["env", "df_denom"], plain.anova().loc["env", "df_denom"], rtol=0.01)


def test_likelihood_ratios():
    plain, loose, field = fitted(GCA, f"env:{GCA}", SCA), fitted(f"us(env):{GCA}", SCA), fitted(GCA, SCA, **FIELD)
    statistic = 2 * (loose.llf - plain.llf)
    close(loose.compare_lr_test(plain), [statistic, stats.chi2.sf(statistic, 4), 4])
    close(loose.anova().loc[f"us(env):{GCA}", ["df", "chi2"]], [6, 2 * (loose.llf - fitted(SCA).llf)], atol=1e-5)
    simple = fitted(GCA, SCA, residual_by="env")
    close(field.anova().loc[FIELD["residual"], ["chi2", "PR(>F)", "df"]], field.compare_lr_test(simple), atol=1e-5)
    for larger, smaller in ((plain, loose), (field, plain), (loose, simple)):
        with pytest.raises(dl.DiallelError, match="not nested"):
            larger.compare_lr_test(smaller)


def test_factors_and_stability():
    fit = fitted(f"fa(env, 2):{GCA}", SCA, data=trial(12, 4, envs=6, reps=1))
    table, parents = fit.loadings(), fit.stability()
    loadings = table[["factor_1", "factor_2"]].to_numpy()
    close(loadings @ loadings.T + np.diag(table["specific"]), fit.covariance())
    close(loadings[:, 0] @ loadings[:, 1], 0)
    assert (loadings.sum(axis=0) > 0).all() and table.attrs["explained"]["factor_1"] > table.attrs["explained"][
        "factor_2"
    ]
    close(table["explained"], 1 - table["specific"] / np.diagonal(fit.covariance()))
    close(fit.variance_components()["estimate"][:18], table.iloc[:, :3].to_numpy().T.ravel())
    close(parents["overall"], fit.rank_parents()["estimate"])
    close(parents["E3"].sort_index(), fit.rank_parents(at={"env": "E3"})["estimate"].sort_index())
    assert (parents["instability"] > 0).all() and fit.df_modelwc == 6 + 17 + 2


def test_simulation_has_the_fitted_covariance():
    fit = fitted(f"us(env):{GCA}", **FIELD, nugget=True)
    draws, table = fit.simulate(4000, seed=0), fit.variance_components()["estimate"]
    sites = DATA.index[(DATA["f"] == "P1") & (DATA["m"] == "P2") & (DATA["rep"] == 1)]
    noise = [table[f"Residual[E{k}]"] + table[f"nugget[E{k}]"] for k in (1, 2, 3)]
    wanted = 2 * fit.covariance().to_numpy() + np.diag(noise)
    close(np.cov(draws.loc[sites]), wanted, atol=0.08 * wanted.max())


def test_several_traits_resample_save_and_compare():
    data = DATA.assign(z=DATA["z"].where(DATA["w"] < 1.6))
    fit, smaller = (dl.mixed("y + z ~ env", data, terms, multivariate=True).fit() for terms in ([GCA, SCA], GCA))
    close(fit.compare_lr_test(smaller)[0], fit.anova().loc[("y", SCA), "chi2"], atol=1e-4)
    assert fit.simulate(2, seed=1)["sim_2"].isna().equals(data[["y", "z"]].isna())
    boot = fit.bootstrap(20, seed=1)
    close(boot.correlations()["estimate"], fit.correlations()["estimate"])
    close(fit["z"].bootstrap(20, seed=1).samples, boot.samples.iloc[:, [1, 4, 7]])
    close(
        fit.correlations().loc[("y", "z", GCA)],
        [fit.correlation("gca", std_err=each).iloc[0, 1] for each in (False, True)],
        rtol=1e-4,
    )
    close(pickle.loads(pickle.dumps(fit)).covariance_components(), fit.covariance_components())
    close(
        fit["z"].variance_components()["estimate"], [fit.covariance(t).iloc[1, 1] for t in ("gca", "sca", "Residual")]
    )
    assert "Correlations" in str(fit.summary()) and "z" in str(fit["z"].summary())


def test_several_traits_each_with_a_structure():
    with quietly():
        both = pickle.loads(pickle.dumps(dl.mixed("y + z ~ env", DATA, f"us(env):{GCA}").fit()))
    close(both["y"].covariance(), fitted(f"us(env):{GCA}").covariance())
    assert len(both.variance_components()) == 14 and "z: Variance" in str(both.summary())


def test_plots():
    fit = fitted(f"us(env):{GCA}", SCA, **FIELD)
    close(dl.plot.correlations(fit).images[0].get_array(), fit.correlation())
    assert dl.plot.field(fit).images[0].get_array().count() == len(DATA)
    plain = fitted(GCA, SCA)
    grid = DATA.assign(e=plain.resid).pivot(index=["env", "row"], columns="col", values="e").to_numpy()
    close(dl.plot.variogram(plain, "row", "col", by="env").lines[1].get_ydata()[0], np.nanmean(np.diff(grid) ** 2) / 2)
    for draw in (dl.plot.gca, dl.plot.gca_by_environment, dl.plot.variance_shares, dl.plot.residuals):
        assert draw(fit).get_title()
    plt.close("all")


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ([GCA], {"residual": "ar1(row):ar1(col)"}, "a position holds one plot"),
        ([GCA], {"residual": "ar2(row)"}, "is not known"),
        ([GCA], {"residual": "ar1(w):ar1(col)"}, "must number the plots"),
        ([GCA], {"nugget": True}, "Give residual="),
        ([GCA], {"multivariate": True}, "two or more traits"),
        ([GCA, f"us(env):{GCA}"], {}, "cannot separate"),
        ([f"fa(env, 2):{GCA}"], {}, "at most 1 factors"),
        ([f"fa(env):{GCA}"], {}, "number of factors"),
        (["us(env)"], {}, "needs a term after a colon"),
        ([f"us({GCA} + {SCA})"], {}, "one effect a parent"),
        ([f"us(w):{GCA}"], {}, "variances and covariances, and the limit"),
    ],
)
def test_refusals(terms, options, message):
    with pytest.raises(dl.DiallelError, match=message):
        fitted(*terms, **options)


@pytest.mark.parametrize("method", ["minque", "henderson"])
def test_other_estimators_refuse_by_name(method):
    for formula, options, name in [
        ("y", {"random": f"diag(env):{GCA}"}, "diag"),
        ("y", {"random": GCA, **FIELD}, "ar1"),
        ("y + z", {"random": GCA, "multivariate": True}, "multivariate"),
    ]:
        with pytest.raises(dl.DiallelError, match=f"{method}.*{name}"):
            dl.mixed(f"{formula} ~ env", DATA, **options).fit(method)


def test_a_covariance_that_the_design_lacks_enters_no_table():
    data = disconnected(2, 6, reps=2).assign(env=lambda table: table["set"])
    with quietly():
        fit, apart = (dl.mixed("y ~ env", data, f"{kind}(env):gca(f, m)").fit() for kind in ("us", "diag"))
        assert np.isnan(fit.genetic_parameters(inbreeding=1).loc["additive_variance", "estimate"])
    close(*(each.rank_parents(at={"env": "S0"})["estimate"].sort_index() for each in (fit, apart)), 1e-3)
    close(*(each.anova().iloc[-1][["df", "chi2"]] for each in (fit, apart)), 1e-4)


def test_a_trait_that_is_a_sum_of_others_is_refused():
    data = trial(6, 4).assign(total=lambda table: table["y"] + table["z"])
    with pytest.raises(dl.DiallelError, match="'y', 'z'.* 'total' is a linear function"):
        dl.mixed("y + z + w + total ~ 1", data, "gca(f, m)", multivariate=True).fit()


def test_a_new_parent_has_the_covariance_of_its_correlated_effects():
    fit = dl.mixed("y ~ 1", trial(7, 3), "us(gca(f, m) + paternal(m))").fit()
    new = pd.DataFrame({"f": ["A", "B", "B"], "m": ["B", "A", "B"]})
    with quietly():
        errors = fit.get_prediction(new).se_mean
    (gca, both), (_, paternal) = fit.covariance().to_numpy()
    crossed, selfed = 2 * gca + 2 * both + paternal, 4 * gca + 4 * both + paternal
    close(errors**2 - fit.bse_fe.iloc[0] ** 2, [crossed, crossed, selfed])


def test_the_spacing_of_the_row_numbers_changes_no_likelihood():
    data = trial(8, 4, 3).assign(row=lambda table: table.index // 6, col=lambda table: table.index % 6)
    data["y"] += 2 * np.sin(data["row"] / 2)
    fits = [
        dl.mixed("y ~ 1", data.assign(row=step * data["row"]), "gca(f, m)", residual="ar1(row):ar1(col)").fit()
        for step in (1, 101)
    ]
    close(fits[0].llf, fits[1].llf, 1e-3)


def test_intervals_of_a_joint_fit_are_skewed_as_those_of_one_trait_are():
    data = trial(8, 4, 3)
    joint = dl.mixed("y + z ~ 1", data, "gca(f, m) + sca(f, m)", multivariate=True).fit()["y"]
    alone = dl.mixed("y ~ 1", data, "gca(f, m) + sca(f, m)").fit()
    tables = [fit.genetic_parameters(inbreeding=1).loc["additive_variance"] for fit in (joint, alone)]
    close(*(table[["ci_lower", "ci_upper"]] for table in tables), 0, 0.15)

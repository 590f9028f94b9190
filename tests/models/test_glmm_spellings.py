"""What follows from a fit of counts must not depend on how its rows are written."""

import numpy as np
import pytest
from scipy import special

import diallel as dl
from tests.support import GCA, SCA, close, quietly, trial


def eggs(method=4, envs=2):
    data, rng = trial(6, method, 2, envs, seed=2), np.random.default_rng(0)
    data["n"] = np.where(data["env"] == "E1", 30, 5)
    data["alive"] = rng.binomial(data["n"], special.expit((data["y"] - 20) / 4))
    return data.assign(dead=data["n"] - data["alive"])


def test_totals_and_single_records_give_the_same_intervals_and_heritabilities():
    data = eggs()
    single = data.loc[data.index.repeat(data["n"])]
    single = single.assign(lives=1 * (single.groupby(level=0).cumcount() < single["alive"])).reset_index(drop=True)
    with quietly():
        fits = [
            dl.glmm(formula, rows, ["rep", GCA, SCA], family="binomial").fit()
            for formula, rows in (("alive + dead ~ env", data), ("lives ~ env", single))
        ]
        close(*(fit.genetic_parameters(1)["estimate"] for fit in fits), 1e-4, 1e-3)
    close(*(fit.predict_crosses()[["estimate", "ci_lower", "ci_upper"]] for fit in fits), 1e-3)


def test_a_difference_of_fixed_effects_has_the_error_of_its_parameter():
    with quietly():
        fit = dl.glmm("alive + dead ~ env", eggs(), [GCA, SCA], family="binomial").fit()
    close(fit.pairwise("env")["std_err"], fit.bse.iloc[1])


def test_the_mid_parent_is_the_mean_of_the_parents_probabilities():
    with quietly():
        fit = dl.glmm("alive + dead ~ heterosis(f, m)", eggs(2, 1), [GCA, SCA], family="binomial").fit()
    values, table = fit.predict_crosses(selfs=True, scale="response")["estimate"], fit.heterosis()
    close(table["percent"], [100 * (2 * values[a, b] / (values[a, a] + values[b, b]) - 1) for a, b in table.index])


def test_rows_that_are_fitted_exactly_do_not_hide_overdispersion():
    data = eggs(envs=3)
    data.loc[data["env"] == "E3", ["alive", "dead"]] = 0, 5
    with quietly():
        tests = [
            dl.glmm("alive + dead ~ env", rows, GCA, family="binomial").fit().overdispersion_test()
            for rows in (data, data[data["env"] != "E3"])
        ]
    close(*(each[["df_resid", "ratio"]] for each in tests), 0, 1e-3)


def test_a_term_with_an_effect_for_each_row_leaves_no_test_of_overdispersion():
    fit = dl.glmm("alive + dead ~ 1", eggs(envs=1).query("rep == 1"), [GCA, SCA], family="binomial").fit()
    with pytest.warns(dl.EstimabilityWarning, match="effect for each row"):
        assert fit.overdispersion_test()["pvalue"].isna().all()
    with pytest.raises(dl.DiallelError, match="goes with counts"):
        fit.predict(exposure=5)

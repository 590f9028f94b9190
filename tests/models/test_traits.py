"""Several traits, of which some are faulty or lie on other rows."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import diallel as dl
from tests import dense
from tests.support import GCA, SCA, close, quietly

METHODS = ["reml", "ml", "minque", "henderson"]


def trial(seed=0, parents=6, sca=1.5):
    rng = np.random.default_rng(seed)
    cells = [(i, j, rep) for rep in "abc" for i in range(parents) for j in range(i)]
    data = pd.DataFrame(cells, columns=["f", "m", "rep"])
    g, s = rng.normal(0, 2, parents), rng.normal(0, sca, (parents, parents))
    value = g[data.f] + g[data.m] + s[data.f, data.m]
    data["y"], data["z"] = value + rng.normal(size=len(data)), 0.7 * value + rng.normal(size=len(data))
    return data


DATA = trial()
FAULTS = {
    "constant": (3.0, "does not vary"),
    "empty": (np.nan, "No row has 'bad'"),
    "one value": (DATA.y.where(DATA.index == 0), "fixed terms fit every value"),
}


def mixed(traits, data, method="reml"):
    return dl.mixed(f"{traits} ~ 1", data, random=[GCA, SCA]).fit(method=method)


def warns_once(call, pattern):
    with pytest.warns(dl.EstimabilityWarning, match=pattern) as caught:
        result = call()
    assert sum("are NaN" in str(each.message) for each in caught) == 1
    return result


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("traits", ["bad + y + z", "y + bad + z"])
def test_a_faulty_trait_leaves_the_others_as_they_are(method, fault, traits):
    values, cause = FAULTS[fault]
    data = DATA.assign(bad=values)
    fit = warns_once(lambda: mixed(traits, data, method), f"'bad'.*{cause}")
    with quietly():
        alone, good = mixed("z", data, method), mixed("y + z", data, method)
        for each in (fit, pickle.loads(pickle.dumps(fit)), copy.deepcopy(fit), copy.copy(fit)):
            table = each.variance_components()
            assert_frame_equal(table.loc["z"], alone.variance_components(), check_names=False)
            assert table.loc["bad", "estimate"].isna().tolist() == [True] * 3
            with pytest.raises(dl.DiallelError, match=cause):
                each["bad"]
        assert_frame_equal(fit.get_effects("gca").loc["z"], alone.get_effects("gca"))
        for table in (fit.get_effects("gca"), fit.anova(), fit.predict_crosses(), fit.rank_parents(), fit.ratios()):
            assert table.loc["bad"].isna().all(axis=None)
        for rows in (None, data.head()):
            close(fit.predict(rows)["z"], alone.predict(rows))
            assert fit.predict(rows)["bad"].isna().all()
        correlations = fit.correlations().sort_index()
        assert_frame_equal(correlations.xs(("y", "z")), good.correlations().sort_index().xs(("y", "z")))
        assert correlations.xs(("bad", "z")).isna().all(axis=None)
        assert any("'bad'" in note and cause in note for note in fit.summary().extra_txt)


@pytest.mark.parametrize(
    "build",
    [
        lambda data, traits: dl.ols(f"{' + '.join(traits)} ~ {GCA}", data),
        lambda data, traits: dl.griffing(data, traits, "f", "m", block="rep"),
        lambda data, traits: dl.griffing(data, traits, "f", "m", block="rep", model="random"),
    ],
)
@pytest.mark.parametrize("fault", ["constant", "empty"])
def test_a_faulty_first_trait_in_fixed_and_named_models(build, fault):
    values, cause = FAULTS[fault]
    data = DATA.assign(bad=values)
    fit = warns_once(lambda: build(data, ["bad", "y"]).fit(), cause)
    alone = build(data, ["y"]).fit()
    close(pickle.loads(pickle.dumps(fit)).anova().loc["y"]["F"].dropna(), alone.anova()["F"].dropna())
    close(pickle.loads(pickle.dumps(fit["y"])).params, alone.params)
    assert fit.get_effects("gca").loc["bad"].isna().all(axis=None)
    assert cause in fit.summary().extra_txt[0]


@pytest.mark.parametrize("method", METHODS)
def test_an_unreplicated_trait_has_no_covariances(method):
    data = DATA.assign(z=DATA.z.where(DATA.rep == "a"))
    with quietly():
        fit = mixed("y + z", data, method)
    for table in (fit.correlations, fit.covariance_components):
        assert warns_once(table, "'y', 'z'.*cannot separate").isna().all(axis=None)
    with quietly():
        assert any("('y', 'z') are NaN" in note for note in fit.summary().extra_txt)


def test_wrong_arguments_and_wholly_faulty_data_still_raise():
    data = DATA.assign(empty=np.nan, flat=1.0)
    with pytest.raises(dl.DiallelError, match="does not vary"):
        mixed("empty + flat", data)
    with pytest.raises(dl.DiallelError, match="method='best'"):
        mixed("empty + y", data, "best")
    with quietly():
        fit = mixed("flat + y", data)
    for call, message in [
        (lambda: fit.get_effects("maternal"), "no term"),
        (lambda: fit.correlations(["y", "w"]), "no trait 'w'"),
        (fit.mean_cross_products, "henderson"),
        (lambda: fit.jackknife("plot"), "no column"),
    ]:
        with pytest.raises(dl.DiallelError, match=message):
            call()


def test_a_table_that_one_trait_does_not_allow():
    data = DATA.assign(z=DATA.z.where(DATA.f != 5))
    fit = dl.ols(f"y + z ~ {GCA}", data).fit()
    predicted = warns_once(lambda: fit.predict(data), "'z'.*has no effect")
    close(predicted["y"], fit["y"].fittedvalues)
    assert predicted["z"].isna().all()


def test_a_jackknife_that_one_trait_does_not_allow():
    data = DATA.assign(z=DATA.z.where(DATA.rep != "a"), flat=1.0)
    with quietly():
        fit = mixed("flat + z + y", data)
    jackknife = warns_once(lambda: fit.jackknife("rep"), "'z'.*Without the rows")
    table = jackknife.variance_components()
    close(table.loc["y"], mixed("y", data).jackknife("rep").variance_components())
    assert table.loc[["flat", "z"]].isna().all(axis=None)
    assert jackknife.correlations().isna().all(axis=None)
    with pytest.raises(dl.DiallelError, match="Without the rows"):
        jackknife["z"]


@pytest.mark.parametrize("index", [[*range(15)] * 3, range(45, 0, -1)])
def test_predictions_align_by_position(index):
    data = DATA.copy()
    data.loc[[3, 7], "y"], data.loc[[7, 20], "z"] = np.nan, np.nan
    means = data.groupby(["f", "m"])[["y", "z"]].transform("mean").where(data.notna()).set_axis(index)
    fit = dl.ols(f"y + z ~ {GCA} + {SCA}", data.set_axis(index)).fit()
    assert_frame_equal(fit.predict(), means.dropna(how="all"))


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_covariances_take_their_priors_from_all_of_each_traits_rows(method):
    data = trial(7, parents=7, sca=0.5)
    data.loc[np.random.default_rng(0).random(len(data)) < 0.25, "z"] = np.nan
    shared, fit = data.dropna(), mixed("y + z", data, method)
    first, second = (fit[name].variance_components()["estimate"].to_numpy() for name in "yz")
    assert min(first[1], second[1]) > 0
    assert mixed("y", shared, method).variance_components()["at_zero"].iloc[1]
    oracle = dense.model(shared.assign(sex="F"), np.ones((len(shared), 1)), [GCA, SCA])
    forms = oracle.minque_forms(first / first.sum() + second / second.sum())
    both = forms @ shared.z.to_numpy() @ shared.y.to_numpy()
    between = oracle.v(np.clip(both, -np.sqrt(first * second), np.sqrt(first * second)))
    variances = [np.trace(a @ oracle.v(first) @ a @ oracle.v(second) + a @ between @ a @ between) for a in forms]
    close(fit.covariance_components(), np.column_stack([both, np.sqrt(variances)]))
    with quietly():
        close(fit.correlations()["estimate"].iloc[:2], (both / np.sqrt(first * second))[:2])


@pytest.mark.parametrize("method", ["reml", "minque"])
def test_jackknife_of_traits_on_different_rows_equals_fitting_again(method):
    data = DATA.assign(z=DATA.z.mask((DATA.index % 15 == 2) | (DATA.index == 5)), y=DATA.y.mask(DATA.index == 9))
    full = mixed("y + z", data, method)
    fits = [mixed("y + z", data.drop(part.index), method) for _, part in data.groupby(["f", "m"])]
    tables = ["correlations", "covariance_components"] if method == "reml" else ["correlations"]
    with quietly():
        for name in tables:
            deleted = np.array([getattr(fit, name)()["estimate"] for fit in fits])
            pseudo = 15 * getattr(full, name)()["estimate"].to_numpy() - 14 * deleted
            table = getattr(full.jackknife(), name)()
            close(table["estimate"], pseudo.mean(axis=0))
            close(table["std_err"], pseudo.std(axis=0, ddof=1) / np.sqrt(15))


def test_traits_with_no_genetic_term_in_common_have_no_genetic_correlation():
    rng, data = np.random.default_rng(1), DATA.copy()
    gca, sca = (dense.projection(dense.incidence(data.assign(sex="F"), term)) for term in (GCA, SCA))
    noise = (np.eye(len(data)) - sca) @ rng.normal(size=(len(data), 2))
    data["y"], data["z"] = gca @ DATA.y + noise[:, 0], (sca - gca) @ DATA.y + noise[:, 1]
    with quietly():
        fit = mixed("y + z", data)
        assert fit.variance_components()["at_zero"].tolist() == [False, True, False, True, False, False]
        for table in (fit.correlations(), fit.jackknife().correlations()):
            assert table["estimate"].isna().tolist() == [True, True, True, False, False]


@pytest.mark.parametrize("options", [{"alpha": 0.2}, {"known_variances": True}])
def test_options_reach_each_trait(options):
    fit = mixed("y + z", DATA)
    tables = [("get_effects", "gca"), ("predict_crosses",), ("rank_parents",), ("genetic_parameters", 1)]
    for name, *args in tables:
        table = getattr(fit, name)(*args, **options)
        assert_frame_equal(table.loc["z"], getattr(fit["z"], name)(*args, **options))
        assert not table.equals(getattr(fit, name)(*args))


def test_the_summary_takes_a_title_and_alpha():
    fit = mixed("y + z", DATA)
    with quietly():
        summary = fit.summary("Trial", alpha=0.2)
    assert "Trial" in str(summary)
    assert_frame_equal(summary.tables[-2], fit["z"].summary(alpha=0.2).tables[-1])

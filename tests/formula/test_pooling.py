"""Reciprocals that other fixed terms hold are pooled, and gca survives."""

import warnings

import numpy as np
import pandas as pd
import pytest

import diallel as dl
from tests import dense
from tests.support import GCA, RECIP, SCA, close, quietly, shared, trial

COLUMNS = "y", "f", "m"
RGCA, RSCA = "rgca(f, m)", "rsca(f, m)"
OVER_SITES = f"y ~ env * ({GCA} + {SCA} + {RECIP})"


def flipped(data, rows):
    return data.assign(f=data["f"].where(~rows, data["m"]), m=data["m"].where(~rows, data["f"]))


def is_pair(data, *pair):
    return data["f"].isin(pair) & data["m"].isin(pair) & (data["f"] != data["m"])


def odd(data, *pair):
    """The pair is one way round in E1, and the other way round elsewhere."""
    return flipped(data, is_pair(data, *pair) & ((data["f"] == pair[0]) != (data["env"] == "E1")))


def with_reciprocals(data, *pairs):
    extra = pd.concat(data[is_pair(data, *pair)] for pair in pairs)
    noise = np.random.default_rng(1).normal(2, 1, len(extra))
    return pd.concat([data, extra.assign(f=extra["m"], m=extra["f"], y=extra["y"] + noise)], ignore_index=True)


def gca(fit):
    return fit.get_effects("gca")["estimate"]


def random_design(seed):
    """Each pair is one way round or both, and that may differ between the environments."""
    rng = np.random.default_rng(seed)
    data = trial(rng.integers(6, 9), rng.choice([1, 3]), envs=rng.integers(1, 4), seed=seed)
    data = data[data.groupby(["f", "m"])["y"].transform(lambda _: rng.random()) > rng.choice([0, 0.2, 0.5])]
    data = data[data.groupby(["env", "f", "m"])["y"].transform(lambda _: rng.random()) > rng.choice([0.1, 0.4])]
    core = trial(4, 3, seed=seed).query("f != 'P4'")  # enough for every term
    return pd.concat([data, core], ignore_index=True)


@pytest.mark.parametrize("seed", range(60))
def test_gca_is_estimable_whenever_it_is_without_reciprocal_terms(seed):
    data = random_design(seed)
    directed = [[RECIP], [RGCA], [RGCA, RSCA], ["maternal(f)"], ["maternal(f)", RSCA]][seed % 5]

    def terms(genetic):
        return ["env", *genetic, *(f"env:{term}" for term in genetic)] if data["env"].nunique() > 1 else genetic

    written = terms([GCA, SCA, *directed] if seed % 3 or RECIP in directed else [GCA, directed[0], SCA, *directed[1:]])
    with quietly(dl.EstimabilityWarning):
        fit, plain = (
            dl.ols(f"y ~ {' + '.join(each)}", data, weights="w").fit() for each in (written, terms([GCA, SCA]))
        )
        assert list(gca(fit).isna()) == list(gca(plain).isna())
        table = fit.anova()
    root = np.sqrt(data["w"].to_numpy())
    columns = [root[:, None] * dense.incidence(data, term) for term in ["1", *written]]
    fits = [dense.projection(*columns[: k + 1]) @ (root * data["y"]) for k in range(len(columns))]
    close(fit.fittedvalues, fits[-1] / root)
    close(fit.predict(data), fits[-1] / root)
    close(table["sum_sq"][:-1], np.diff([each @ each for each in fits]), atol=1e-6)


def test_odd_pairs_are_as_if_written_one_way_round():
    data = odd(odd(trial(5, 3, envs=3), "P1", "P2"), "P3", "P5")
    with pytest.warns(dl.EstimabilityWarning, match=r"\('P1', 'P2'\), \('P3', 'P5'\) are pooled") as caught:
        fit = dl.ols(OVER_SITES, data).fit()
    assert len(caught) == 1 and "('P3', 'P5') are pooled" in " ".join(str(fit.summary()).split())
    rows = (is_pair(data, "P1", "P2") | is_pair(data, "P3", "P5")) & (data["env"] == "E1")
    same = dl.ols(OVER_SITES, flipped(data, rows)).fit()
    close(fit.get_effects("gca"), same.get_effects("gca"))
    close(fit.anova(3), same.anova(3))
    close(fit.variance_components(), same.variance_components())
    with pytest.warns(dl.EstimabilityWarning, match="2 of the 10 effects of recip.*are pooled"):
        assert fit.get_effects("recip")["estimate"].isna().sum() == 2


def test_a_mixed_model_pools_too():
    data = odd(trial(5, 3, envs=2), "P1", "P2")
    with pytest.warns(dl.EstimabilityWarning, match="pooled"):
        fit = dl.mixed(OVER_SITES, data, random="env:rep").fit()
    same = flipped(data, is_pair(data, "P1", "P2") & (data["env"] == "E1"))
    close(gca(fit), gca(dl.mixed(OVER_SITES, same, random="env:rep").fit()))


def test_only_the_trait_whose_gaps_make_a_pair_odd_is_pooled():
    data = trial(5, 3, envs=2)
    data.loc[is_pair(data, "P1", "P2") & ((data["f"] == "P1") == (data["env"] == "E1")), "z"] = np.nan
    with pytest.warns(dl.EstimabilityWarning, match=r"\('P1', 'P2'\) are pooled"):
        fits = dl.griffing(data, ["y", "z"], "f", "m", env="env").fit()
        assert fits.get_effects("gca")["estimate"].notna().all()
        assert ["pooled" in str(fits[trait].summary()) for trait in "yz"] == [False, True]


@pytest.mark.parametrize("options", [{}, {"maternal": True}, {"model": "random"}, {"env_model": "random"}])
@pytest.mark.parametrize("method", [2, 4])
def test_griffing_pools_a_half_diallel_with_a_reversed_pair(method, options):
    data = trial(5, method, envs=3)
    with pytest.warns(dl.EstimabilityWarning, match=r"\('P1', 'P2'\) are pooled") as caught:
        fit = dl.griffing(odd(data, "P1", "P2"), *COLUMNS, env="env", **options).fit()
    assert len(caught) == 1
    close(gca(fit), gca(dl.griffing(data, *COLUMNS, env="env", **options | {"maternal": False}).fit()))


def test_rgca_is_centred_among_the_parents_that_reciprocals_link():
    data = with_reciprocals(trial(6, 4), ("P1", "P2"), ("P1", "P3"), ("P2", "P3"))
    with pytest.warns(dl.EstimabilityWarning, match="none for 'P4', 'P5', 'P6'"):
        fit = dl.griffing(data, *COLUMNS, maternal=True).fit()
    assert gca(fit).notna().all()
    with pytest.warns(dl.EstimabilityWarning, match="3 of the 6 effects"):
        effects = fit.get_effects("maternal")["estimate"]
    table = data.groupby(["f", "m"])["y"].mean().unstack().loc[:"P3", :"P3"]
    close(effects, [*(table.sum(axis=1) - table.sum()) / 6, np.nan, np.nan, np.nan])


@pytest.mark.parametrize("model", ["reciprocal", "maternal"])
@pytest.mark.parametrize("pairs", [["12"], ["12", "35", "36"], ["12", "13", "23"]])
def test_hayman_with_a_few_reciprocals(pairs, model):
    data = with_reciprocals(trial(6, 2), *((f"P{i}", f"P{j}") for i, j in pairs))
    with pytest.warns(dl.EstimabilityWarning, match=r"\('P1', 'P2'\)") as caught:
        fit = dl.hayman(data, *COLUMNS, block="rep", model=model)
    with quietly(dl.AssumptionWarning):
        fit = fit.fit()
    assert len(caught) == 1
    means = flipped(data, data["f"] > data["m"]).groupby(["f", "m"], as_index=False)["y"].mean()
    with quietly():
        half = dl.hayman(means, *COLUMNS).fit(mse=1e-12, df_error=10)
    close(fit.wr_vr(), half.wr_vr())
    assert fit.rank_parents()["estimate"].notna().all() and fit.anova(error="block").loc["j", "df"] == 5
    close(fit.genetic_parameters().loc["D", "estimate"], half.wr_vr()["parent_mean"].var() - fit.scale / 2)
    if "23" not in pairs:
        close(fit.rank_parents()["estimate"], half.rank_parents()["estimate"])


@pytest.mark.parametrize("options", [{"env": "Year"}, {"maternal": True}, {"env": "Year", "maternal": True}])
def test_teosinte(options):
    data = dl.read(shared("data/field/teosinte.csv"))
    with pytest.warns(dl.EstimabilityWarning, match="pooled") as caught:
        assert gca(dl.griffing(data, "PlantHt", "Mother", "Father", **options).fit()).notna().all()
    assert len(caught) == 1


def test_terms_that_repeat_each_other_are_not_pooled():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = dl.ols(f"y ~ {GCA} + maternal(f) + paternal(m)", trial(5, 3)).fit()
    with pytest.warns(dl.EstimabilityWarning, match=r"confounded with maternal\(f\), paternal\(m\)"):
        assert gca(fit).isna().all()

"""What each term means, and what must not change a result."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import diallel as dl
from tests import dense
from tests.support import GCA, RECIP, SCA, close, disconnected, factorial, messy, methods, quietly, seeds, trial

HAYMAN = ["heterosis(f, m)", "parent_heterosis(f, m)", "specific_heterosis(f, m)", "rgca(f, m)", "rsca(f, m)"]
EVERY = [GCA, SCA, RECIP, "maternal(f)", "paternal(m)", "sexlinked(f, m, sex)", "inbreeding(f, m)", *HAYMAN]


@pytest.mark.parametrize("term", EVERY + [f"env:{term}" for term in EVERY])
def test_a_random_term_is_its_incidence(term):
    data = messy(envs=2)
    model = dl.mixed("y ~ 1", data, random=term)
    oracle = dense.model(data, model.exog, [term])
    close(model.loglike([2.0, 1.5]), oracle.loglik([2.0, 1.5], data["y"].to_numpy()))


@given(seeds, methods, st.sampled_from([0.0, 0.15, 0.3]))
def test_sequential_anova_is_that_of_the_incidence(seed, method, lost):
    data = messy(seed, method, 7, envs=2, reps=2, lost_crosses=lost, lost_plots=lost)
    choices = [[GCA, SCA, *[RECIP] * (method in (1, 3))], [GCA, "maternal(f)", SCA], [GCA, "sexlinked(f, m, sex)"]]
    choices += [[GCA, *HAYMAN]] * (method == 1) + [[GCA, *HAYMAN[:3]]] * (method == 2)
    genetic = choices[seed % len(choices)]
    terms = ["env", "env:C(rep)", *genetic, *(f"env:{term}" for term in genetic)]
    with quietly(dl.EstimabilityWarning):
        table = dl.ols(f"y ~ {' + '.join(terms)}", data).fit().anova()
    lines = dense.sequential(data, terms)
    assert list(table.index) == [*terms, "Residual"]
    close(table["df"], [np.trace(line) for line in lines])
    close(table["sum_sq"], [data["y"] @ line @ data["y"] for line in lines])


@given(seeds, methods)
def test_side_conditions_run_over_the_pairs_observed(seed, method):
    fit = dl.ols(f"y ~ {GCA} + {SCA}", messy(seed, method, lost_crosses=0.1)).fit()
    sca = fit.get_effects("sca")["estimate"]
    close(fit.get_effects("gca")["estimate"].sum(), 0)
    for parent in fit.get_effects("gca").index:
        weights = [pair.count(parent) * (0.5 if method == 1 and pair[0] == pair[1] else 1) for pair in sca.index]
        close(sca @ weights, 0)


def tables(data, method):
    fixed = dl.griffing(data, "y", "f", "m", block="rep").fit()
    random = dl.griffing(data, "y", "f", "m", block="rep", model="random").fit(method="reml")
    with quietly(dl.EstimabilityWarning):
        return [fixed.anova(3), random.variance_components()], [fit.get_effects("gca") for fit in (fixed, random)]


@given(seeds, methods)
def test_order_names_and_direction_change_nothing(seed, method):
    data, rng = messy(seed, method, lost_crosses=0.1), np.random.default_rng(seed)
    names = dict(
        zip([f"P{k + 1}" for k in range(6)], rng.permutation(["b", "A", "10", "9", "x y", "171_11"]), strict=True)
    )
    other = data.sample(frac=1, random_state=seed).replace({"f": names, "m": names})
    if method in (2, 4):
        flipped = (other["f"] + other["m"]).map(lambda pair: sum(map(ord, pair)) % 2 == 0)
        other = other.assign(f=other["f"].where(flipped, other["m"]), m=other["m"].where(flipped, other["f"]))
    (first, effects), (second, renamed) = tables(data, method), tables(other, method)
    for left, right in zip(
        first + effects, second + [each.loc[[names[p] for p in effects[0].index]] for each in renamed], strict=True
    ):
        close(left, right, rtol=1e-4, atol=1e-6)


def test_parents_are_matched_by_label():
    data = trial(11, 4)
    wanted = dl.ols(f"y ~ {GCA}", data).fit().get_effects("gca")
    assert list(wanted.index) == [f"P{k + 1}" for k in range(11)]
    numbers = data[["f", "m"]].apply(lambda column: column.str[1:].astype(int))
    for f, m in [
        (data["f"].astype("category"), data["m"].astype("category")),
        (data["f"].astype("string"), data["m"].astype(object)),
        (numbers["f"], numbers["m"].astype(float)),
        (numbers["f"].astype("Int64"), numbers["m"].astype(str)),
    ]:
        close(dl.ols(f"y ~ {GCA}", data.assign(f=f, m=m)).fit().get_effects("gca"), wanted)


@pytest.mark.parametrize("system", ["XY", "ZW"])
@pytest.mark.parametrize("compensated", [True, False])
def test_sexlinked_is_zhu_and_weirs_equation_2(system, compensated):
    data = messy()
    dam, sire = dense.indicators(data, "f"), dense.indicators(data, "m")
    single = (data["sex"] == ("M" if system == "XY" else "F")).to_numpy()[:, None]
    z = np.hstack([single * (dam if system == "XY" else sire), ~single * (dam + sire) * (0.5 if compensated else 1)])
    model = dl.mixed(
        "y ~ 1", data, random=f"sexlinked(f, m, sex, system={system!r}, dosage_compensation={compensated})"
    )
    close(model.loglike([2, 1]), dense.Model(model.exog, [z]).loglik([2, 1], data["y"].to_numpy()))


def test_codings_of_sex():
    data = messy()

    def loglike(male, female, option=""):
        coded = data.assign(sex=np.where(data["sex"] == "M", male, female))
        return dl.mixed("y ~ 1", coded, random=f"sexlinked(f, m, sex{option})").loglike([2, 1])

    close(
        [
            loglike("m", "f"),
            loglike("Male", "FEMALE"),
            loglike(1, 2, ", male=1"),
            loglike("ram", "ewe", ", male='ram'"),
        ],
        loglike("M", "F"),
    )
    with pytest.raises(dl.DiallelError, match="Say which label is male"):
        loglike(1, 2)


def test_a_factorial_gives_gca_within_lines_and_testers():
    data = factorial()
    fit = dl.ols(f"y ~ {GCA} + {SCA}", data).fit()
    with pytest.warns(dl.EstimabilityWarning, match="within=True") as caught:
        assert fit.get_effects("gca")["estimate"].isna().all()
    assert len(caught) == 1
    means = pd.concat([data.groupby(column)["y"].mean() for column in "fm"])
    close(fit.get_effects("gca", within=True)["estimate"], means - data["y"].mean())
    assert list(fit.anova()["df"][:2]) == [6, 8]


def test_disconnected_sets_give_gca_within_sets():
    data = disconnected()
    fit = dl.ols(f"y ~ set + {GCA} + {SCA}", data).fit()
    with pytest.warns(dl.EstimabilityWarning, match="3 disconnected sets"):
        assert fit.get_effects("gca")["estimate"].isna().all()
    each = [dl.ols(f"y ~ {GCA} + {SCA}", part).fit().get_effects("gca") for _, part in data.groupby("set")]
    close(fit.get_effects("gca", within=True)["estimate"], pd.concat(each)["estimate"])


def test_a_pair_crossed_one_way_has_no_reciprocal_effect():
    fit = dl.ols(f"y ~ {GCA} + {SCA} + {RECIP}", trial(5, 3).query("not (f == 'P2' and m == 'P1')")).fit()
    with pytest.warns(dl.EstimabilityWarning, match="one way round only"):
        effects = fit.get_effects("recip")["estimate"]
    assert list(effects.index[effects.isna()]) == [("P1", "P2")]

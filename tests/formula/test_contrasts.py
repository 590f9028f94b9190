"""An explicit contrast changes params as it does in statsmodels, and nothing else."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import diallel as dl
from tests.support import GCA, RECIP, SCA, close, factorial, messy, quietly, trial

MATRIX = [[1, 0], [2, 1], [-1, 4]]
CONTRASTS = ["Treatment", "Treatment(reference='E2')", "Sum", "Helmert", "Poly", "MATRIX"]
SHAPES = [
    "{e} * w",
    "{e} * C(sex, Treatment)",
    "{e} * C(sex, Sum) * w",
    "{e} / C(sex, Helmert)",
    "w + {e}:w",
    "{e}:C(sex, Treatment)",
    f"{{e}} * {GCA}",
    f"{{e}} * ({GCA} + {SCA} + {RECIP})",
    f"{GCA} + {{e}}:{GCA}",
]


def plots():
    return trial(4, 1, reps=3, envs=3, lost_plots=0.05)


def same_params(formula, data):
    own, plain = dl.ols(formula, data, weights="w").fit(), smf.wls(formula, data, weights=data["w"]).fit()
    assert sorted(own.params.index) == sorted(plain.params.index)
    close(own.params[plain.params.index], plain.params)
    close(own.bse[plain.params.index], plain.bse)
    close(own.predict(data[:9]), plain.fittedvalues[:9])
    return own


@pytest.mark.parametrize("contrast", CONTRASTS)
@pytest.mark.parametrize("shape", SHAPES)
def test_params_are_those_of_statsmodels(shape, contrast):
    same_params("y ~ " + shape.format(e=f"C(env, {contrast})"), plots())


def test_a_contrast_with_few_columns_makes_the_interaction_smaller():
    data = plots()
    own = same_params(f"y ~ C(env, [[0], [1], [2]]) * {GCA}", data)
    centred = dl.ols(f"y ~ x * {GCA}", data.assign(x=data["env"].str[1].astype(int) - 2), weights="w").fit()
    close(own.get_effects("gca"), centred.get_effects("gca"))


def test_mixed_params_are_those_of_mixedlm():
    data, formula = plots(), f"y ~ C(env, Treatment) * {GCA}"
    data["y"] += 3 * data["rep"]
    plain = smf.mixedlm(formula, data, groups="rep").fit(method="powell").fe_params
    close(dl.mixed(formula, data, random="rep").fit().params[plain.index], plain, atol=1e-4)


def same_table(first, second):
    assert len(first) == len(second)
    close(*(table.select_dtypes("number").to_numpy(float, na_value=np.nan) for table in (first, second)), atol=1e-6)


def two_factorials():
    return pd.concat([factorial(seed=k).assign(env=f"E{k + 1}") for k in range(3)], ignore_index=True)


@pytest.mark.parametrize("contrast", ["Treatment", "Helmert"])
@pytest.mark.parametrize("random", [None, "env:rep"])
@pytest.mark.parametrize("make", [plots, lambda: messy(envs=3, reps=2, lost_plots=0.35), two_factorials])
def test_tables_do_not_depend_on_the_contrast(contrast, random, make):
    data = make()

    def fit(env):
        formula = f"y ~ {env} * ({GCA} + {SCA}) + {env} * w"
        return (dl.mixed(formula, data, random=random) if random else dl.ols(formula, data)).fit()

    with quietly():
        chosen, standard = fit(f"C(env, {contrast})"), fit("C(env)")
        assert any(f"[{contrast[0]}.E2]:sca" in name for name in chosen.model.exog_names)
        for term in ("Intercept", "env", "w", "gca", "sca", "env:gca", "env:sca"):
            same_table(chosen.get_effects(term), standard.get_effects(term))
        for typ in (1, 2, 3):
            same_table(chosen.anova(typ=typ), standard.anova(typ=typ))
        same_table(chosen.predict_crosses(), standard.predict_crosses())
        same_table(chosen.rank_parents(), standard.rank_parents())


def test_type_3_is_that_of_sum_coding():
    data = plots()
    plain = smf.ols(f"y ~ C(env, Sum) * {GCA}", data).fit().wald_test_terms(scalar=True).table
    own = dl.ols(f"y ~ C(env, Treatment) * {GCA}", data).fit().anova(typ=3)
    close(own.loc[GCA, "F"], plain.loc[GCA, "statistic"])


def test_an_empty_cell_costs_one_parameter():
    data = plots().query("not (env == 'E3' and sex == 'M')")
    own = dl.ols("y ~ C(env, Treatment) * C(sex, Treatment)", data).fit()
    means = data.groupby(["env", "sex"])["y"].mean()
    assert len(own.params) == 5
    close(own.params["C(sex, Treatment)[T.M]"], means["E1", "M"] - means["E1", "F"])


def test_a_named_effect_can_have_the_meaning_of_its_params():
    data = plots()
    fit = dl.ols(f"y ~ C(env, Treatment) * {GCA}", data).fit()
    weights = fit.model._design.fixed.widen_as_named(2, np.eye(4))
    close(
        weights @ fit.params.to_numpy(),
        dl.ols(f"y ~ {GCA}", data.query("env == 'E1'")).fit().get_effects("gca")["estimate"],
    )


def test_an_interaction_before_its_margin_keeps_its_coding_and_says_so():
    with pytest.warns(dl.EstimabilityWarning, match="sum to zero instead"):
        chosen = dl.ols("y ~ C(env, Treatment):w + w + env", plots()).fit()
    close(chosen.params, dl.ols("y ~ env:w + w + env", plots()).fit().params)


@pytest.mark.parametrize(
    ("right", "noted"),
    [
        ("env * w", "env"),
        (f"env * {GCA}", "env"),
        ("C(env, Treatment) * sex", "sex"),
        ("C(env, Treatment) * w", None),
        ("env + w", None),
        ("env + env:w", None),
    ],
)
def test_coding_notes(right, noted):
    notes = dl.ols(f"y ~ {right}", plots())._design.fixed.coding_notes()
    assert [note.split(",")[0] for note in notes] == ([f"Interactions sum to zero over {noted}"] if noted else [])


@pytest.mark.parametrize("contrast", ["[[1], [2]]", "'Sum'"])
def test_a_bad_contrast_is_refused(contrast):
    with pytest.raises(dl.DiallelError, match="Cannot code the levels"):
        dl.ols(f"y ~ C(env, {contrast}) * w", plots())

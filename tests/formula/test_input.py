"""Awkward names work, and bad input gets an error that names the cause."""

import numpy as np
import pandas as pd
import pytest

import diallel as dl
from tests.support import GCA, SCA, close, messy, trial

DATA = messy()


@pytest.mark.parametrize(
    ("columns", "formula"),
    [
        ({"y": "yield"}, "yield ~ C(rep) + gca(f, m)"),
        ({"y": "grain yield (t/ha)", "f": "seed parent"}, "`grain yield (t/ha)` ~ C(rep) + gca(`seed parent`, m)"),
        ({"y": "plant.height", "rep": "class"}, "plant.height ~ C(class) + gca(f, m)"),
        ({"y": "a~b + c", "f": "gca", "m": "C"}, "`a~b + c` ~ C(rep) + gca(gca, `C`)"),
        ({"y": "höhe", "rep": "it's"}, 'höhe ~ C(Q("it\'s")) + dl.gca(f, m)'),
    ],
)
def test_awkward_names(columns, formula):
    data = DATA.rename(columns=columns)
    fit, plain = dl.ols(formula, data).fit(), dl.ols(f"y ~ C(rep) + {GCA}", DATA).fit()
    close(fit.get_effects("gca"), plain.get_effects("gca"))
    close(fit.predict(data[:4]), plain.fittedvalues[:4])
    assert fit.model.endog_names == columns["y"]


@pytest.mark.parametrize("name", ["a`b", "x') + print('y", "a:b", "1", "np", "lambda", "a\\b", "$x_1 <b>"])
def test_named_analyses_take_any_column_name(name):
    wanted = dl.hayman(trial(), "y", "f", "m", block="rep").fit().anova(error="block")
    for column in ("y", "f", "rep"):
        names = [name if each == column else each for each in ("y", "f", "m", "rep")]
        fit = dl.hayman(trial().rename(columns={column: name}), *names[:3], block=names[3]).fit()
        close(fit.anova(error="block"), wanted)


def test_functions_and_variables_of_the_caller():
    shift = 3.0  # noqa: F841
    fit = dl.ols(f"np.log(yield + shift) ~ center(w) + {GCA}", DATA.rename(columns={"y": "yield"})).fit()
    plain = dl.ols(f"y ~ w + {GCA}", DATA.assign(y=np.log(DATA["y"] + 3))).fit()
    close(fit.predict(DATA[:2]), plain.fittedvalues[:2])


@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        ("y ~ gca(f, mm)", DATA, "no column 'mm'. Did you mean 'm'"),
        ("Y ~ gca(f, m)", DATA, "Did you mean 'y'"),
        ("y ~ gac(f, m)", DATA, "gac.*Did you mean 'gca'"),
        ("y ~ recip(f)", DATA, r"Write recip\(female, male\)"),
        ("y ~ gca('f', 'm')", DATA, "without quotes"),
        ("y ~ gca(f, f)", DATA, "one column twice"),
        ("sex ~ gca(f, m)", DATA, "'sex' must be numeric.*in row 0"),
        ("y ~ gca(f, m)", DATA.assign(y=DATA["y"].mask(DATA.index == 7, np.inf)), "infinite in row 7"),
        ("y ~ gca(f, m)", DATA.assign(y=np.nan), "No row has 'y'"),
        ("y ~ gca(f, m) + sca(f, m)", trial(3, 4), "Too few parents.*sca"),
        ("y ~ gca(f, m)", trial(2, 4), "Too few parents.*gca"),
        ("y ~ gca(f, m) + recip(f, m)", trial(5, 4), "both ways round"),
        ("y ~ gca(f, m) + (1|rep)", DATA, "lme4.*random='rep'"),
        ("gca(f, m)", DATA, "trait ~ terms"),
        ("y ~ gca(f, m)", "trial.csv", "dl.read"),
    ],
)
def test_errors(formula, data, message):
    with pytest.raises(dl.DiallelError, match=message):
        dl.ols(formula, data)


def test_errors_of_mixed_models():
    model = dl.mixed("y ~ 1", DATA, random=[GCA, SCA])
    for call, message in [
        (lambda: dl.mixed("y ~ 1", DATA), "needs random terms"),
        (lambda: dl.mixed("y ~ 1", DATA, random="(1|rep)"), "lme4"),
        (lambda: dl.mixed("y ~ 1", DATA.assign(y=1.0), random=GCA).fit(), "does not vary"),
        (lambda: dl.mixed("y ~ 1", DATA, random=GCA, weights=-DATA["w"]), "not positive in row 0"),
        (lambda: model.fit(method="anova"), "Choose from 'reml'"),
        (lambda: model.fit(priors=[1, 1, 1]), "priors does not go"),
        (lambda: model.fit(method="minque", priors=[1, 1]), "needs 3 values"),
        (lambda: model.fit().get_effects("gac"), "no term 'gac'"),
        (lambda: model.fit().expected_mean_squares(), "henderson"),
    ]:
        with pytest.raises(dl.DiallelError, match=message):
            call()


def test_asking_the_wrong_object_names_the_right_one():
    model = dl.mixed("y + z ~ 1", DATA, random=GCA)
    for call, message in [
        (lambda: model.summary(), r"Call fit\(\) first"),
        (lambda: model.fit().llf, r"results\[trait\]"),
        (lambda: model["y"].fit().bsejac, "jackknife"),
        (lambda: model["y"].fit(reml=False), "method='ml'"),
        (lambda: dl.ols(f"y ~ {GCA}", DATA).fit().genetic_parameters(), "needs random terms"),
    ]:
        with pytest.raises((AttributeError, TypeError), match=message):
            call()


def test_several_traits_give_a_warning_once():
    with pytest.warns(dl.EstimabilityWarning) as caught:
        dl.griffing(trial(reps=1), ["y", "z"], "f", "m").fit()
    assert [each.filename for each in caught] == [__file__]


def test_sca_without_gca_warns():
    with pytest.warns(dl.AssumptionWarning, match="without gca"):
        fit = dl.ols(f"y ~ {SCA}", data := trial(5, 4)).fit()
    close(fit.fittedvalues, data.groupby(["f", "m"])["y"].transform("mean"))


def test_an_unknown_parent_in_a_fixed_prediction():
    with pytest.raises(dl.DiallelError, match="Column 'm' holds 'P9'"):
        dl.ols(f"y ~ {GCA}", DATA).fit().predict(pd.DataFrame({"f": ["P1"], "m": ["P9"]}))


def test_dropped_rows_are_counted_and_the_data_are_unchanged():
    data = DATA.assign(y=DATA["y"].where(DATA.index > 2)).set_axis([0] * len(DATA))
    before = data.copy(deep=True)
    for model in (dl.ols(f"y ~ {GCA}", data), dl.mixed("y ~ 1", data, random=GCA)):
        assert f"{len(data) - 3} used, 3 dropped" in str(model.fit().summary())
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize(
    ("data", "formula", "message"),
    [
        (DATA.assign(f=DATA["f"].mask(DATA.index == 0, "p1 ")), f"y ~ {GCA}", "differ only by case or spaces"),
        (DATA.assign(f=DATA["f"].where(DATA.index > 1)), f"y ~ {GCA}", "2 rows lack a parent"),
        (DATA, f"y ~ rep + {GCA}", r"Write C\(rep\)"),
    ],
)
def test_likely_mistakes_warn_once_at_the_caller(data, formula, message):
    with pytest.warns(dl.DataWarning, match=message) as caught:
        dl.ols(formula, data).fit().summary()
    assert [each.filename for each in caught] == [__file__]

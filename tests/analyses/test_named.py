"""Griffing's, Gardner and Eberhart's and the factorial analysis, on designs that the textbooks leave out."""

import numpy as np
import pytest

import diallel as dl
from tests import dense
from tests.support import GCA, RECIP, SCA, close, factorial, messy, quietly, trial

COLUMNS = "y", "f", "m"


@pytest.mark.parametrize("method", [1, 2, 3, 4])
def test_the_method_is_found_and_the_formula_shown(method):
    data = messy(method=method)
    model = dl.griffing(data, *COLUMNS, block="rep")
    assert f"method {method}" in model.fit().summary().title
    assert model.formula == f"y ~ C(rep) + {GCA} + {SCA}" + f" + {RECIP}" * (method in (1, 3))


@pytest.mark.parametrize("method", [2, 3, 4])
def test_overriding_the_method(method):
    data = trial()
    reduced = data if method == 2 else data[data["f"] != data["m"]]
    if method != 3:
        reduced = reduced.assign(f=reduced[["f", "m"]].min(axis=1), m=reduced[["f", "m"]].max(axis=1))
    fit = dl.griffing(data, *COLUMNS, method=method).fit()
    close(fit.get_effects("gca"), dl.griffing(reduced, *COLUMNS).fit().get_effects("gca"))
    assert ("12 rows of selfs are left out" in str(fit.summary())) == (method > 2)
    with pytest.raises(dl.DiallelError, match="Method 1 needs"):
        dl.griffing(reduced, *COLUMNS, method=1)


@pytest.mark.parametrize(
    ("model", "env_model", "gca", "sca"),
    [
        ("fixed", "fixed", {"Residual": 1}, "Residual"),
        ("fixed", "random", {f"C(env):{GCA}": 1}, f"C(env):{SCA}"),
        ("random", "fixed", {SCA: 1, f"C(env):{GCA}": 1, f"C(env):{SCA}": -1}, f"C(env):{SCA}"),
        ("random", "random", {SCA: 1, f"C(env):{GCA}": 1, f"C(env):{SCA}": -1}, f"C(env):{SCA}"),
    ],
)
def test_denominators_over_environments(model, env_model, gca, sca):
    table = (
        dl.griffing(trial(6, 4, envs=3), *COLUMNS, block="rep", env="env", model=model, env_model=env_model)
        .fit()
        .anova()
    )
    squares = table["mean_sq"]
    assert list(table["df"]) == [2, 3, 5, 9, 10, 18, 42]
    close(
        table.loc[[GCA, SCA], "F"],
        [squares[GCA] / sum(squares[k] * w for k, w in gca.items()), squares[SCA] / squares[sca]],
    )


@pytest.mark.parametrize("model", ["fixed", "random"])
def test_the_maternal_split(model):
    data = messy(lost_crosses=0.1)
    whole, split = (dl.griffing(data, *COLUMNS, model=model, maternal=each).fit().anova() for each in (False, True))
    close(split.loc[["rgca(f, m)", "rsca(f, m)"], ["df", "sum_sq"]].sum(), whole.loc[RECIP, ["df", "sum_sq"]])


@pytest.mark.parametrize("weight", [0.5, 1, 2])
def test_a_half_diallel_counts_each_sca_once_whatever_a_self_weighs(weight):
    fit = dl.griffing(trial(8, 2), *COLUMNS, self_weight=weight).fit()
    effects = fit.get_effects("sca")
    close(
        fit.variance_components()["estimate"].iloc[1], (effects["estimate"] ** 2 - effects["std_err"] ** 2).sum() / 28
    )


def test_a_circulant_diallel():
    """Kempthorne and Curnow (1961): gca has the coefficient r s (n - 2) / (n - 1)."""
    data = trial(9, 4, reps=3)
    gap = (data["m"].str[1:].astype(int) - data["f"].str[1:].astype(int)).to_numpy()
    fit = dl.griffing(data[np.isin(gap, [3, 4, 5, 6])], *COLUMNS, block="rep", model="random").fit()
    assert list(fit.anova()["df"]) == [2, 8, 9, 34]
    close(fit.expected_mean_squares().loc[GCA, [GCA, SCA]], [3 * 4 * 7 / 8, 3])


def test_too_few_crosses_for_sca():
    with pytest.warns(dl.EstimabilityWarning, match="too few crosses to estimate sca"):
        assert dl.griffing(trial(3, 3), *COLUMNS).formula == f"y ~ {GCA} + {RECIP}"


def test_random_model_of_means_with_an_outside_error():
    data = trial(reps=3)
    plots = dl.griffing(data, *COLUMNS, model="random").fit()
    model = dl.griffing(data.groupby(["f", "m"], as_index=False)["y"].mean(), *COLUMNS, model="random")
    means = model.fit(mse=plots.scale / 3, df_error=72)
    close(means.variance_components()[:3], plots.variance_components()[:3])
    close(means.anova()["PR(>F)"], plots.anova()["PR(>F)"])
    with pytest.raises(dl.DiallelError, match="mse="):
        model.fit()


def test_gardner_and_eberhart_with_gaps():
    data = messy(method=2, lost_crosses=0.0).query("not (f == 'P1' and m == 'P2')")
    third, selfs = dl.gardner_eberhart(data, *COLUMNS, analysis=3).fit(), data["f"] == data["m"]
    crosses = dl.griffing(data[~selfs], *COLUMNS).fit()
    close(third.anova().loc[["gca", "sca"], "sum_sq"], crosses.anova()["sum_sq"][:2])
    close(third.get_effects("gca")["estimate"], crosses.get_effects("gca")["estimate"])
    close(third.anova().loc["parents", "sum_sq"], dl.ols("y ~ f", data[selfs]).fit().ess)
    with pytest.raises(dl.DiallelError, match="dl.griffing"):
        dl.gardner_eberhart(data[~selfs], *COLUMNS)


@pytest.mark.parametrize("model", ["fixed", "random"])
def test_line_tester_with_gaps(model):
    data = factorial().query("not (f == 'P1' and m == 'P6')").iloc[2:]
    table = dl.line_tester(data, *COLUMNS, block="rep", model=model).fit().anova()
    sums = np.array([data["y"] @ line @ data["y"] for line in dense.sequential(data, ["rep", "f", "m", "f:m"])])
    close(table["sum_sq"], sums)
    close(table.loc[["lines", "testers", "lines x testers"], "share"], sums[1:4] / sums[1:4].sum())


def test_line_tester_effects_and_components():
    data = factorial()
    fixed, random = (dl.line_tester(data, *COLUMNS, block="rep", model=model).fit() for model in ("fixed", "random"))
    close(fixed.get_effects("lines")["estimate"], data.groupby("f")["y"].mean() - data["y"].mean())
    close(fixed.get_effects("testers")["std_err"] ** 2, fixed.scale * 2 / 45)
    lines, testers, both, error = fixed.anova()["mean_sq"][1:]
    close(
        random.variance_components()["estimate"], [(lines - both) / 9, (testers - both) / 15, (both - error) / 3, error]
    )
    assert len(fixed.rank_parents()) == 8 and len(random.predict_crosses()) == 15


def test_lines_and_testers_numbered_alike_are_not_selfs():
    data = factorial()
    wanted = dl.line_tester(data, *COLUMNS).fit()
    alike = dl.line_tester(data.replace({"m": {"P6": "P1", "P7": "P2", "P8": "P3"}}), *COLUMNS).fit()
    close(alike.anova(), wanted.anova())
    close(alike.get_effects("gca"), wanted.get_effects("gca"))
    close(alike.predict_crosses()["estimate"], wanted.predict_crosses()["estimate"])
    with pytest.warns(dl.DataWarning, match="2 rows of selfs"):
        model = dl.line_tester(data.reindex([*data.index, 100, 101]).fillna({"f": "P1", "m": "P1", "y": 1.0}), *COLUMNS)
    close(model.fit().anova(), wanted.anova())


def test_several_traits():
    with quietly():
        both = dl.hayman(trial(), ["y", "z"], "f", "m").fit()
    close(both.anova().loc["z"], dl.hayman(trial(), "z", "f", "m").fit().anova())


@pytest.mark.parametrize("typ", [2, 3])
@pytest.mark.parametrize("lost", [0.0, 0.15])
def test_analysis_3_tests_the_gca_of_the_crosses(typ, lost):
    data = messy(method=2, lost_crosses=lost, lost_plots=lost)
    with quietly(dl.EstimabilityWarning):  # a lost self leaves no test of parents against crosses
        third = dl.gardner_eberhart(data, *COLUMNS, analysis=3).fit().anova(typ)
    alone = dl.griffing(data[data["f"] != data["m"]], *COLUMNS).fit()
    close(third.loc[["gca", "sca"], ["df", "sum_sq"]], alone.anova(typ)[["df", "sum_sq"]][:2])
    close(third.loc["crosses", ["df", "sum_sq"]], [alone.df_model, alone.ess])


@pytest.mark.parametrize("analysis", [2, 3])
def test_gardner_and_eberharts_gca_is_one_thing_in_every_table(analysis):
    data = trial(6, 2, reps=3)
    fit = dl.gardner_eberhart(data, *COLUMNS, analysis=analysis).fit()
    close(fit.pairwise()["std_err"], np.sqrt(2 * fit.scale / 3 / 4))
    close(fit.critical_differences().loc[(GCA, "i - j"), "std_err"], np.sqrt(2 * fit.scale / 3 / 4))

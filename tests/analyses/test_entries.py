"""Trials as they were sown: checks, parents, lattices, subsamples, sets and open-pollinated families."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import diallel as dl
from tests import dense
from tests.support import GCA, SCA, close, disconnected, factorial, messy, quietly, trial

COLUMNS = "y", "f", "m"
VALUE = ["estimate", "std_err"]


def with_checks(data, names=("K1", "K2", "K3"), lost=1):
    rng = np.random.default_rng(5)
    checks = data[["env", "rep"]].drop_duplicates().merge(pd.DataFrame({"entry": names}), how="cross").iloc[lost:]
    checks = checks.assign(y=rng.normal(24, 3, len(checks)), z=rng.normal(size=len(checks)), w=1.5, sex="M")
    return pd.concat([data.assign(entry=data["f"] + data["m"]), checks], ignore_index=True)


@pytest.mark.parametrize(
    ("analysis", "data"),
    [
        (dl.line_tester, factorial().iloc[2:]),
        (dl.griffing, messy(method=1)),
        (dl.hayman, trial(5, 1, lost_plots=0.05, reps=3)),
        (dl.gardner_eberhart, trial(5, 2, lost_plots=0.05, reps=3)),
    ],
)
def test_checks_in_the_named_analyses(analysis, data):
    data = with_checks(data)
    fit, plain = analysis(data, *COLUMNS, block="rep", checks="entry").fit(), smf.ols("y ~ C(rep) + entry", data).fit()
    table = fit.anova()
    close([fit.df_resid, fit.scale], [plain.df_resid, plain.scale])
    steps = [
        dense.projection(dense.indicators(data.assign(k=k), "rep"), dense.indicators(data.assign(k=k), "k"))
        for k in (0, data["f"].isna(), data["entry"].where(data["f"].isna(), ""))
    ]
    close(table["sum_sq"][1:3], np.diff([data["y"] @ step @ data["y"] for step in steps]))
    assert table.index[1].startswith("checks vs") and table.index[2] == "checks"
    means = [plain.predict(pd.DataFrame({"rep": [1, 2, 3], "entry": name})).mean() for name in ("K1", "K2", "K3")]
    close(fit.get_effects("checks")["estimate"], means)
    cross = data.query("f != m")[["f", "m"]].iloc[0]
    test = plain.t_test(f"entry[T.{''.join(cross)}] - entry[T.K2]")
    close(fit.heterosis(check="K2").loc[tuple(cross), VALUE], [test.effect.item(), test.sd.item()])
    close(fit.predict(data), plain.fittedvalues)
    assert "Means of the checks" in str(fit.summary())
    close(pickle.loads(pickle.dumps(fit)).anova(), table)


@pytest.mark.parametrize("terms", [[GCA, SCA], [GCA, "f:m"], [GCA, "cross"]])
def test_checks_in_a_mixed_model(terms):
    data = with_checks(messy(method=4, envs=2).assign(cross=lambda d: d["f"] + d["m"]))
    fit = dl.mixed("y ~ env", data, [*terms, "env:rep"], checks="entry", weights="w").fit()
    crossed = data["f"].notna().to_numpy()
    zs = [np.zeros((len(data), each.shape[1])) for each in (dense.incidence(data[crossed], t) for t in (GCA, SCA))]
    zs[0][crossed], zs[1][crossed] = (dense.incidence(data[crossed], term) for term in (GCA, SCA))
    x = np.column_stack([crossed, *(data["entry"] == name for name in ("K1", "K2", "K3")), (data["env"] == "E2") - 0.5])
    oracle = dense.Model(x, [*zs, dense.indicators(data, "env", "rep")], data["w"])
    y, theta = data["y"].to_numpy(), fit._theta
    close(oracle.score(theta, y), 0, atol=1e-3)
    close(fit.get_effects("checks")["estimate"], oracle.beta(theta, y)[1:4])
    genetic = [theta[k] * zs[k] @ zs[k][0] for k in (0, 1)]
    right = np.r_[sum(genetic), 1, 0, -1, 0, 0]
    weights = np.linalg.solve(np.block([[oracle.v(theta), x], [x.T, np.zeros((5, 5))]]), right)
    wanted = weights[: len(y)] @ y, np.sqrt(2 * theta[0] + theta[1] - weights @ right)
    close(fit.heterosis(check="K2").loc[tuple(data[["f", "m"]].iloc[0]), VALUE], wanted)
    parts = np.array([2, 1, np.mean(1 / data["w"][crossed])]) * theta[[0, 1, 3]]
    close(fit.ratios()["estimate"], parts / parts.sum())
    assert fit.jackknife().n_units == data["entry"].nunique()


def test_rows_left_out_are_not_missing_values():
    data = with_checks(trial(5, 4), lost=0)
    with pytest.warns(dl.DataWarning, match="checks="):
        text = str(dl.griffing(data, *COLUMNS).fit().summary())
    assert "0 dropped for missing values, 6 left out for want of a parent" in text
    with pytest.raises(dl.DiallelError, match="Did you mean 'K1'"):
        dl.griffing(data, *COLUMNS, checks="entry").fit().heterosis(check="k1")


def test_a_trait_that_the_checks_lack():
    data = with_checks(trial(5, 4, envs=2))
    data["z"] = data["z"].where(data["f"].notna())
    with quietly():
        both = dl.griffing(data, ["y", "z"], "f", "m", env="env", block="rep", checks="entry").fit()
        alone = dl.griffing(data, "z", "f", "m", env="env", block="rep").fit()
        close(both["z"].predict_crosses(), alone.predict_crosses())
        assert both.get_effects("checks").loc["y", "estimate"].notna().all() and "z: " in str(both.summary())


def with_parents(as_selfs=False, numbered=False):
    data = trial(8, 2, reps=3).query("f == m or (f < 'P6' and m >= 'P6')").iloc[1:]
    own = data["f"] == data["m"]
    data = data.assign(entry=data["f"] + data["m"], parent=data["f"].where(own, ""))
    if not as_selfs:
        data = data.assign(f=data["f"].mask(own & (data["f"] >= "P6")), m=data["m"].mask(own & (data["m"] < "P6")))
    if numbered:
        data = data.assign(f=data["f"].str[1].astype(float), m=data["m"].str[1].astype(float) - 5)
    return data


@pytest.mark.parametrize("written", [{}, {"as_selfs": True}, {"numbered": True}])
@pytest.mark.parametrize("model", ["fixed", "random"])
def test_kempthornes_table(written, model):
    data = with_parents(**written)
    fit = dl.line_tester(data, *COLUMNS, block="rep", parents=True, model=model).fit()
    table, plain = fit.anova(), smf.ols("y ~ C(rep) + entry", data).fit()
    rows = ["entries", "parents", "parents vs crosses", "crosses", "lines", "testers", "lines x testers"]
    assert list(table.index) == ["C(rep)", *rows, "Residual"]
    assert list(table["df"]) == [2, 22, 7, 1, 14, 4, 2, 8, 43]
    close(table.loc["entries", "sum_sq"], smf.ols("y ~ C(rep)", data).fit().ssr - plain.ssr)
    close(table.loc["crosses", "F"], table["sum_sq"][5:8].sum() / 14 / plain.scale)
    if model == "fixed":
        test = plain.t_test("entry[T.P2P7] - 0.5 * entry[T.P2P2] - 0.5 * entry[T.P7P7]")
        cross = (2, 2) if "numbered" in written else ("P2", "P7")
        close(fit.heterosis().loc[cross, VALUE], [test.effect.item(), test.sd.item()])
        best = max(plain.params[f"entry[T.{name}]"] for name in ("P2P2", "P7P7"))
        close(fit.heterosis("better_parent").loc[cross, "estimate"], plain.params["entry[T.P2P7]"] - best)
        close(fit.predict(data), plain.fittedvalues)
    assert fit.heterosis()["estimate"].notna().all() and len(fit.get_effects("parents")) == 8


@pytest.mark.parametrize("options", [{}, {"model": "random"}, {"block_model": "random"}])
def test_griffings_subtotals(options):
    data = trial(5, 1, reps=3)
    table = dl.griffing(data, *COLUMNS, block="rep", parents=True, **options).fit().anova()
    means = data.groupby(["f", "m"])["y"].mean()
    own = means.index.get_level_values(0) == means.index.get_level_values(1)
    whole, parents, crosses = (3 * each.var() * (len(each) - 1) for each in (means, means[own], means[~own]))
    rows = ["entries", "parents", "parents vs crosses", "crosses"]
    close(table.loc[rows, "sum_sq"], [whole, parents, whole - parents - crosses, crosses])
    assert list(table.loc[rows, "df"]) == [24, 4, 1, 19]
    close(table.loc["crosses", "F"], crosses / 19 / table.loc["Residual", "mean_sq"])
    close(table.drop(rows)["F"], dl.griffing(data, *COLUMNS, block="rep", **options).fit().anova()["F"])


def test_interactions_by_their_names_and_their_terms():
    data = trial(8, 4, envs=2).query("f < 'P6' and m >= 'P6'")
    fit = dl.line_tester(data, ["y", "z"], "f", "m", env="env").fit()
    table = fit["y"].anova()
    assert list(table.index[-4:-1]) == ["C(env):lines", "C(env):testers", "C(env):lines x testers"]
    term, ratio = "C(env):maternal(f)", table.loc["C(env):lines", "F"]
    assert table.loc[term, "F"] == table["F"][term] == table.loc[[term], "F"].item() == ratio and term in table.index
    assert fit.anova().loc[("y", term), "F"] == pickle.loads(pickle.dumps(table)).loc["C(env):lines", "F"] == ratio
    close(fit.get_effects("env:lines"), fit.get_effects("env:maternal"))


def test_environments_from_two_columns_and_blocks_in_replicates():
    data = trial(6, 4, envs=3).assign(site=lambda d: d["env"].map({"E1": "a", "E2": "a", "E3": "b"}))
    data = data.assign(
        year=np.where(data["env"] == "E2", 2021, 2020), block=np.random.default_rng(0).integers(2, size=90)
    )
    data = data.rename(columns={"env": "trial"})
    fits = [dl.griffing(data, *COLUMNS, env=env, block=["rep", "block"]).fit() for env in (["site", "year"], "trial")]
    close(*(fit.anova() for fit in fits))
    columns = dense.indicators(data, "trial", "rep", "block"), dense.indicators(data, "trial", "f", "m")
    close(fits[0].df_resid, len(data) - np.linalg.matrix_rank(np.hstack(columns)))
    close(fits[0].predict_crosses(at={"site": "a", "year": 2021}), fits[1].predict_crosses(at={"trial": "E2"}))
    close(fits[0].predict(data), fits[1].fittedvalues)


def test_environments_against_blocks_within_them():
    data = trial(5, 4, envs=3, reps=3)
    table = dl.griffing(data, *COLUMNS, env="env", block="rep", block_model="random").fit().anova()
    plain = dl.griffing(data, *COLUMNS, env="env", block="rep").fit().anova()
    close(table["F"], [plain["mean_sq"].iloc[0] / plain["mean_sq"].iloc[1], *plain["F"][1:]])


@pytest.mark.parametrize("analysis", [dl.griffing, dl.hayman, dl.gardner_eberhart])
def test_plants_within_plots(analysis):
    plots = with_checks(trial(5, 2, reps=3), lost=0)
    noise = np.random.default_rng(0).normal(0, 0.3, len(plots))
    plants = pd.concat([plots.assign(y=plots["y"] + sign * noise) for sign in (-1, 0, 1)], ignore_index=True)
    options = {"block": "rep", "checks": "entry"}
    with pytest.warns(dl.DataWarning, match="subsamples=True.*pasted twice"):
        analysis(plants, *COLUMNS, **options)
    fit, means = (analysis(data, *COLUMNS, subsamples=data is plants, **options).fit() for data in (plants, plots))
    rows = means.anova().index[:-1]
    close(fit.anova().loc[rows, ["F", "PR(>F)"]], means.anova().loc[rows, ["F", "PR(>F)"]])
    close(fit.heterosis(check="K1")[VALUE], means.heterosis(check="K1")[VALUE])


def factorial_sets():
    parts = [factorial(3, 3, seed=k).assign(y=lambda d, k=k: d["y"] + 40 * k) for k in range(3)]
    return pd.concat([part.assign(f=f"{k}" + part["f"], m=f"{k}" + part["m"]) for k, part in enumerate(parts)])


def test_sets_do_not_inflate_the_lines():
    data = factorial_sets()
    cell, f, m, own = (data.groupby(key)["y"].transform("mean") for key in (["f", "m"], "f", "m", data["f"].str[0]))
    wanted = (((f - own) ** 2).sum() / 6 - ((cell - f - m + own) ** 2).sum() / 12) / 9
    for columns, place in ((["f", "m"], 0), (["m", "f"], 1)):
        fit = dl.line_tester(data, "y", *columns, block="rep", model="random").fit()
        close(fit.variance_components()["estimate"].iloc[place], wanted)
    assert fit.anova().loc["sets", "df"] == 2
    close(fit.predict_crosses().query("tested")["estimate"].mean(), data["y"].mean())
    fixed = dl.line_tester(data, *COLUMNS, block="rep").fit()
    close(fixed.get_effects("lines", within=True)["estimate"], (f - own).groupby(data["f"]).first())
    with pytest.warns(dl.EstimabilityWarning, match="within=True"):
        fixed.get_effects("lines")


def test_sets_of_diallels():
    data = disconnected(3, 5).drop(columns="set").assign(y=lambda d: d["y"] + 30 * d["f"].str[1].astype(int))
    fixed, random = (dl.griffing(data, *COLUMNS, model=model).fit() for model in ("fixed", "random"))
    close(*(fit.anova()[["df", "sum_sq"]] for fit in (fixed, random)))
    assert list(fixed.anova()["df"]) == [2, 12, 15, 30] and fixed.get_effects("gca")["estimate"].notna().all()
    assert random.variance_components()["estimate"].iloc[0] < 10


def test_other_designs_are_not_lines_by_testers():
    data = factorial()
    with pytest.raises(dl.DiallelError, match="both ways round.*dl.griffing"):
        dl.line_tester(pd.concat([data, data.rename(columns={"f": "m", "m": "f"})]), *COLUMNS)
    for method, numbered in itertools.product((1, 4), (False, True)):
        data = trial(5, method)
        data = data.assign(f=data["f"].str[numbered:], m=data["m"].str[numbered:])
        with quietly(dl.EstimabilityWarning), pytest.warns(dl.DataWarning, match="this is a diallel"):
            dl.line_tester(data, *COLUMNS)


@pytest.mark.parametrize("own", [None, "open"])
def test_open_pollinated_families(own):
    data = trial(8, 4, reps=3)
    data = data.assign(open=(data["m"] > "P6") | (data["f"] > "P5"))
    data["m"] = data["m"].mask(data["open"])
    fit = dl.mixed("y ~ 1", data, [GCA, SCA], one_parent="open", residual_by=own).fit()
    names = sorted({*data["f"], *data["m"].dropna()})
    gca = np.column_stack([1.0 * (data["f"] == name) + (data["m"] == name) for name in names])
    sca = pd.get_dummies(data["f"] + data["m"]).to_numpy(dtype=float)
    oracle = dense.Model(np.ones((len(data), 1)), [gca, sca], groups=own and dense.indicators(data, "open"))
    y = data["y"].to_numpy()
    close(fit.llf, oracle.loglik(fit._theta, y))
    close(fit.rank_parents().loc[names, "estimate"], oracle.blup(fit._theta, y, 0)[0])
    close(fit.predict(data), fit.fittedvalues)
    close(fit.genetic_parameters(1).loc["phenotypic_variance", "estimate"], fit._theta[:3] @ [2, 1, 1])
    assert len(fit.predict_crosses()) == 21 and fit.jackknife().n_units == 22


def test_one_parent_as_itself():
    data = trial(5, 2)
    blanked = data.assign(m=data["m"].mask(data["f"] == data["m"]))
    fit = dl.ols(f"y ~ {GCA} + {SCA}", blanked, one_parent="self").fit()
    close(fit.heterosis(), dl.griffing(data, *COLUMNS).fit().heterosis())
    close(fit.predict(blanked), fit.fittedvalues)
    assert blanked["m"].isna().sum() == 10


def test_checks_that_link_sets_with_replicates_of_their_own():
    data = factorial_sets().assign(set=lambda d: d["f"].str[0])
    linked = pd.concat([with_checks(part, lost=0).assign(set=name) for name, part in data.groupby("set")])
    options = {"block": ["set", "rep"], "model": "random"}
    fits = dl.line_tester(linked, *COLUMNS, checks="entry", **options), dl.line_tester(data, *COLUMNS, **options)
    close(*(model.fit().anova().loc[["lines", "testers"], "sum_sq"] for model in fits))
    for fit in (
        dl.line_tester(linked, *COLUMNS, checks="entry", block="rep", block_model=each) for each in ("fixed", "random")
    ):
        table = fit.fit().anova(3) if isinstance(fit, dl.DiallelOLS) else fit.fit("reml").anova()
        assert list(table.loc[["checks vs crosses", "sets"], "df"]) == [1, 2]


def test_a_check_that_one_environment_lacks():
    data = with_checks(trial(5, 4, envs=2), lost=0).query("entry != 'K1' or env == 'E1'")
    lead = data.query("entry == 'K1'")["y"].mean() - data.query("env == 'E1'").dropna(subset="f")["y"].mean()
    fit = dl.griffing(data, *COLUMNS, env="env", checks="entry").fit()
    with pytest.warns(dl.EstimabilityWarning, match="Not every level of 'env' has 'K1'"):
        close(fit.heterosis(check="K1")["estimate"].mean(), -lead)


def test_names_of_plants_do_not_split_plots():
    plots = with_checks(factorial(), lost=0)
    plants = pd.concat([plots, plots.assign(y=plots["y"] + np.cos(plots.index))], ignore_index=True)
    named = plants.assign(entry=plants["entry"].where(plants["f"].isna(), plants.index.astype(str)))
    options = {"block": "rep", "checks": "entry", "subsamples": True}
    close(*(dl.line_tester(data, *COLUMNS, **options).fit().anova()["F"] for data in (plants, named)))


def test_a_trait_with_sets_of_its_own_warns():
    data = factorial_sets().query("f < '2'")
    data = pd.concat([data, data.iloc[:1].assign(m="1P4", z=np.nan)])
    with pytest.warns(dl.DataWarning, match="'z' fall into more disconnected sets"):
        dl.line_tester(data, ["y", "z"], "f", "m")

"""The everyday models of a trial at several sites."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import diallel as dl
from diallel._inference.matrix_pivots import correlation_limits
from tests import dense, kriging
from tests.estimation.test_structured import loglik
from tests.support import GCA, SCA, close, quietly, trial

SITES = ["E1", "E2", "E3"]
US = f"us(env):{GCA}"
VALUE = ["estimate", "std_err"]


def in_rows(data):
    """Sites of different shapes, with row effects."""
    rng = np.random.default_rng(0)
    place = data.groupby("env")["y"].transform(lambda y: rng.permutation(len(y))).astype(int)
    width = data["env"].map({"E1": 4, "E2": 8, "E3": 6})
    data = data.assign(row=place // width, col=place % width)
    return data.assign(y=data["y"] + 2 * np.sin(data["row"]) + 0.2 * data["row"])


DATA = in_rows(trial(8, 4, envs=3, seed=1, lost_crosses=0.1, lost_plots=0.1))
INSIDE = {site: (DATA[["env"]] == site).to_numpy() for site in SITES}


def test_a_term_in_some_sites_has_a_variance_in_each():
    data = DATA.assign(row=DATA["row"].mask(DATA["env"] == "E2"), x=DATA["row"].where(DATA["env"] == "E2"))
    fit = dl.mixed("y ~ env + at(env, 'E2'):x", data, [GCA, "at(env, ['E1', 'E3']):row"]).fit()
    table = fit.variance_components()["estimate"]
    assert table.index.tolist() == [GCA, "at(env, 'E1'):row", "at(env, 'E3'):row", "Residual"] and fit.nobs == len(data)
    zs = [dense.incidence(DATA, GCA), *(dense.indicators(DATA, "row") * INSIDE[site] for site in ("E1", "E3"))]
    oracle = dense.Model(np.c_[dense.indicators(DATA, "env"), data["x"].fillna(0)], zs)
    y = DATA["y"].to_numpy()
    close(fit.llf, oracle.loglik(table, y))
    close(oracle.score(table, y) * table, 0, atol=1e-4)
    beta, gca = oracle.beta(table, y), oracle.blup(table.to_numpy(), y, 0)[0]
    means = beta[:3] + [0, beta[3] * data["x"].mean(), 0]
    close(fit.predict_crosses().loc[("P1", "P2"), "estimate"], means.mean() + gca[:2].sum())
    for site, mean in zip(SITES, means, strict=True):
        close(fit.predict_crosses(at={"env": site}).loc[("P1", "P2"), "estimate"], mean + gca[:2].sum())
    close(fit.predict(data), fit.fittedvalues)
    assert fit.ratios().index.tolist() == [GCA, "Residual"]
    close(pickle.loads(pickle.dumps(fit)).predict_crosses(), fit.predict_crosses())


@pytest.mark.parametrize(
    ("fixed", "random"),
    [
        ("env", "at(env, 'E1'):row"),
        ("env + at(env, 'E1'):row", "rep"),
        ("env + at(env, ['E1', 'E2']):C(row)", "rep"),
        ("env + at(env):C(rep) + at(env, 'E2'):I(row**2)", "at(env, 'E3'):col"),
        (f"env + at(env, 'E1'):w + at(env, 'E2'):{GCA}", "rep"),
        ("env + in_one:row", "I(in_one):col"),
    ],
)
def test_such_terms_change_no_sites_weight(fixed, random):
    data = DATA.assign(in_one=1 * (DATA["env"] == "E1"))
    with quietly():
        fit = dl.mixed(f"y ~ {fixed}", data, [US, random]).fit()
        for table in (fit.rank_parents, fit.predict_crosses):
            each = [table(at={"env": site})["estimate"] for site in SITES]
            close(table()["estimate"].sort_index(), (sum(each) / 3).sort_index())


def test_a_fixed_term_of_one_site_is_coded_within_it():
    fit = dl.ols(f"y ~ env + at(env, 'E1'):C(row) + {GCA}", DATA).fit()
    assert fit.anova().loc["at(env, 'E1'):C(row)", "df"] == DATA.loc[INSIDE["E1"][:, 0], "row"].nunique() - 1
    assert not fit._design.fixed.notes()
    columns = [dense.indicators(DATA, "env"), dense.indicators(DATA, "row") * INSIDE["E1"], dense.incidence(DATA, GCA)]
    close(fit.fittedvalues, dense.projection(*columns) @ DATA["y"])
    every, nested = (dl.ols(f"y ~ env + {term}:C(rep) + {GCA}", DATA).fit() for term in ("at(env)", "env"))
    close(every.predict_crosses(), nested.predict_crosses())


def test_gca_in_one_site_is_an_interaction():
    fit = dl.mixed("y ~ env", DATA, [GCA, f"at(env, 'E3'):{GCA}"]).fit()
    main, own = fit.get_effects("gca")["estimate"], fit.get_effects(f"at(env, 'E3'):{GCA}")["estimate"].to_numpy()
    close(fit.genetic_parameters(1).loc["additive_variance", "estimate"], 2 * fit.vcomp[0])
    for at, wanted in ((None, main), ({"env": "E1"}, main), ({"env": "E3"}, main + own)):
        close(fit.rank_parents(at=at)["estimate"].sort_index(), wanted)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("at(env, 'E9'):row", "no level 'E9'"),
        ("at('env', 'E1'):row", "needs a column"),
        ("at(env, []):row", "no level"),
    ],
)
def test_levels_that_are_refused(term, message):
    with pytest.raises(dl.DiallelError, match=message):
        dl.mixed("y ~ env", DATA, [GCA, term])


def test_the_callers_own_at_wins():
    own = dl.ols(f"y ~ at(row, 2) + {GCA}", DATA, eval_env={"at": lambda values, power: values**power}).fit()
    close(own.params, dl.ols(f"y ~ I(row**2) + {GCA}", DATA).fit().params)


BALANCED = trial(9, 4, reps=3, envs=3, seed=2)


@pytest.mark.parametrize("layout", [{"formula": "y ~ C(rep)"}, {"formula": "y ~ 1", "random": "rep"}])
def test_two_stages_give_the_one_stage_answer_in_a_balanced_trial(layout):
    by_site = dense.incidence(BALANCED, f"env:{SCA}") @ np.random.default_rng(0).normal(size=108)
    data = BALANCED.assign(y=BALANCED["y"] + 3 * BALANCED["rep"] + by_site)
    means = dl.adjusted_means(data=data, entry=["f", "m"], env="env", pool_errors=True, **layout)
    terms = [US, SCA, f"env:{SCA}"]
    two = dl.mixed("mean ~ env", means, terms, weights="weight").fit(mse=1)
    one = dl.mixed("y ~ env + env:C(rep)", data, terms).fit()
    assert one.vcomp[-1] > 0
    close(two.variance_components()["estimate"][:-1], one.variance_components()["estimate"][:-1], atol=1e-3)
    close(*(fit.predict_crosses()[VALUE].sort_index() for fit in (two, one)), atol=1e-3)
    close(3 / means["weight"], one.scale, rtol=1e-4)


def test_first_stage_means_and_weights_with_lost_plots():
    means = dl.adjusted_means("y ~ 1", DATA, ["f", "m"], "env").set_index(["env", "f", "m"])
    cells = DATA.groupby(["env", "f", "m"])["y"]
    error = ((DATA["y"] - cells.transform("mean")) ** 2).groupby(DATA["env"]).sum() / (cells.size() - 1).groupby(
        "env"
    ).sum()
    close(means[["mean", "plots", "weight"]].T, [cells.mean(), cells.size(), cells.size() / error])


def test_a_site_with_one_replicate_needs_a_pooled_error():
    data = BALANCED.query("env != 'E2' or rep == 1")
    with pytest.raises(dl.DiallelError, match="In 'E2'.*pool_errors"):
        dl.adjusted_means("y ~ C(rep)", data, ["f", "m"], "env")
    means = dl.adjusted_means("y ~ C(rep)", data, ["f", "m"], "env", pool_errors=True)
    close(means["weight"] / means["plots"], means["weight"].min())


MEANS = trial(12, 4, reps=1, envs=4, seed=3, lost_plots=0.1).assign(gen=lambda d: d["f"] + d["m"])


@pytest.mark.parametrize("by", [None, "env"])
@pytest.mark.parametrize("structure", ["us(env):gen", "fa(env, 1):gen", "gen + diag(env):gen"])
def test_without_a_known_error_the_sums_are_reported(structure, by):
    with pytest.warns(dl.EstimabilityWarning, match="reported as sums"):
        fit = dl.mixed("y ~ env", MEANS, structure, residual_by=by, roles={"gen": "genetic"}).fit()
    table = fit.variance_components()
    assert table.index.str.contains(r"\+ Residual").sum() == 4 and not table.index.str.startswith("Residual").any()
    same, codes, y = kriging.same("gen")(MEANS, MEANS), pd.factorize(MEANS["env"])[0], MEANS["y"].to_numpy()

    def loss(free):
        root = np.tril(free.reshape(4, 4))
        if not structure.startswith("us"):
            root = np.c_[free[1:5] if structure.startswith("fa") else np.full(4, free[1]), np.diag(free[5:9])]
        return -loglik((root @ root.T)[np.ix_(codes, codes)] * same, fit.model.exog, y, True)

    close(fit.llf, -optimize.minimize(loss, np.full(16, 2.0), tol=1e-2).fun, atol=2e-3)
    assert fit.df_modelwc == 4 + {"us": 10, "fa": 8, "ge": 5}[structure[:2]]
    with quietly():
        close(fit.ratios()["estimate"].sum(), 1)
    assert fit.anova()["chi2"].max() < 400 and "reported as sums" in " ".join(str(fit.summary()).split())
    effects = fit.get_effects("env:gen")
    assert (effects["std_err"] > 1).all() and fit.scale > 1


def test_each_field_gets_the_trend_that_it_can_support():
    data = DATA.assign(row=DATA["row"].mask(DATA["env"] == "E3") * 1.0, col=DATA["col"].mask(DATA["env"] == "E3"))
    strip = data["env"] == "E2"
    data.loc[strip, ["row", "col"]] = np.c_[8 * data["row"] + data["col"], np.ones(len(data))][strip]
    data.loc[data.index[:2], "row"] = np.nan
    with pytest.warns(dl.DataWarning, match="no position") as caught:
        fit = dl.mixed("y ~ env", data, GCA, residual="ar1(row):ar1(col)", residual_by="env").fit()
    table = fit.variance_components()["estimate"]
    assert len(caught) == 2 and fit.nobs == len(data)
    assert table.filter(like="ar1").index.tolist() == ["ar1(row)[E1]", "ar1(col)[E1]", "ar1(row)[E2]"]
    assert "In the field E2, 'col' does not vary" in " ".join(str(fit.summary()).split())
    residual = kriging.same("env")(data, data) * table[[f"Residual[{site}]" for site in data["env"]]].to_numpy()
    for name in ("row", "col"):
        rho = np.array([table.get(f"ar1({name})[{site}]", 0.0) for site in data["env"]])
        residual = residual * rho ** np.abs(np.subtract.outer(*[data[name].to_numpy()] * 2))
    residual = np.nan_to_num(residual)
    np.fill_diagonal(residual, table[[f"Residual[{site}]" for site in data["env"]]])
    close(fit.llf, loglik(table[GCA] * kriging.gca(data, data) + residual, fit.model.exog, data["y"].to_numpy(), True))
    assert dl.plot.field(fit).has_data()


@pytest.mark.parametrize("unit", ["tree", SCA])
def test_random_regression_on_any_term(unit):
    rng = np.random.default_rng(0)
    data = trial(7, 4, reps=5).assign(tree=lambda d: d["f"] + d["m"], t=lambda d: d["rep"] - 3.0)
    z = dense.incidence(data, SCA)
    data["y"] += z @ rng.normal(size=21) * data["t"]
    options = {"roles": {"tree": "plot", "t": "covariate"}}
    fit = dl.mixed("y ~ I(t)", data, [GCA, f"us({unit} + {unit}:I(t))"], **options).fit()
    both, matrix = np.c_[z, z * data[["t"]].to_numpy()], fit.covariance().to_numpy()
    v = fit.vcomp[0] * kriging.gca(data, data) + both @ np.kron(matrix, np.eye(21)) @ both.T
    close(fit.llf, loglik(v + fit.scale * np.eye(len(data)), fit.model.exog, data["y"].to_numpy(), True))
    close(dl.mixed("y ~ I(t)", data, [GCA, f"us(1 + I(t)):{unit}"], **options).fit().llf, fit.llf, atol=1e-6)
    new = pd.DataFrame({"f": "P1", "m": "P1", "tree": "new", "t": [-1.0, 0, 1]})
    close(fit.get_prediction(new).se_mean ** 2 @ [0.5, -1, 0.5], matrix[1, 1] + fit.cov_params().iloc[1, 1])


@pytest.mark.parametrize("r", [-0.5, 0.0, 0.9])
def test_the_interval_of_a_plain_correlation_is_the_exact_one(r):
    spread = np.array([[2, 2 * r**2, 2 * r], [2 * r**2, 2, 2 * r], [2 * r, 2 * r, 1 + r**2]]) / 11
    for rho, tail in zip(correlation_limits(np.array([1, 1, r]), spread, 11, 0.05), (0.975, 0.025), strict=True):
        draws = stats.wishart.rvs(11, [[1, rho], [rho, 1]], 20_000, random_state=0)
        close(np.mean(draws[:, 0, 1] / np.sqrt(draws[:, 0, 0] * draws[:, 1, 1]) < r), tail, atol=0.005)


def test_correlations_have_intervals_within_one():
    mice = dl.datasets.load("mice")
    fits = {
        "env": dl.mixed("y ~ env", DATA, US).fit(),
        "term": dl.mixed("weight ~ sex", mice, "us(gca(dam, sire) + maternal(dam))").fit(),
        "trait": dl.mixed("y + z ~ env", DATA, [GCA, SCA], multivariate=True).fit(),
    }
    for axis, fit in fits.items():
        table = fit.correlation_intervals()
        assert table.index.names[-2:] == [f"{axis}_1", f"{axis}_2"]
        assert table.eval("-1 <= ci_lower <= estimate <= ci_upper <= 1 and ci_lower < ci_upper").all()
    close(fits["trait"].correlation_intervals("gca")["estimate"], fits["trait"].correlation("gca").iloc[0, 1])
    assert fits["env"].covariance().attrs["rank"] < 3


@pytest.mark.parametrize("unit", [SCA, GCA, "tree"])
def test_a_new_effects_error_does_not_depend_on_the_covariates_origin(unit):
    data = trial(7, 4, reps=5, lost_crosses=0.2).assign(tree=lambda d: d["f"] + d["m"], t=lambda d: d["rep"] + 8.0)
    z = dense.incidence(data, GCA if unit == GCA else SCA)
    data["y"] += z @ np.random.default_rng(0).normal(size=z.shape[1]) * (data["t"] - 11)
    new = pd.DataFrame({"f": ["new"], "m": "P1", "tree": "new", "t": 12.0})
    terms = [SCA if unit == GCA else GCA, f"us(1 + I(t)):{unit}"]
    errors = []
    for shift in (0, 11):
        with quietly():
            fit = dl.mixed("y ~ t", data.assign(t=data["t"] - shift), terms, roles={"tree": "plot"}).fit()
            own = fit.get_prediction(new.assign(t=12.0 - shift)).se_mean
            errors.append(np.r_[own, fit.predict_crosses()["std_err"].sort_index()])
    close(*errors, rtol=2e-3)


def test_a_precise_site_does_not_stand_for_all_in_an_entry_mean():
    scale = MEANS["env"].map({"E1": 0.05, "E2": 1, "E3": 1, "E4": 1})
    means = MEANS.assign(y=MEANS["y"] * scale, weight=1 / scale**2)
    fit = dl.mixed("y ~ env", means, US, weights="weight").fit(mse=3)
    with quietly():
        assert 0.5 < fit.genetic_parameters(1).loc["narrow_heritability_entry_mean", "estimate"] < 1


def test_differences_hold_what_an_unknown_error_may_hide():
    with quietly():
        fit = dl.mixed("y ~ env", MEANS[MEANS["f"] < "P2"], f"us(env):{SCA}").fit()
        errors = fit.get_effects("env:sca")["std_err"]
        assert fit.pairwise("env:sca")["std_err"].median() > errors.median()
    with pytest.raises(dl.DiallelError, match="replicates= needs the error"):
        fit.ratios(replicates=4)
    with pytest.raises(dl.DiallelError, match="add up to another term"):
        dl.mixed("y ~ env", MEANS, [GCA, f"at(env):{SCA}"]).fit()


def test_the_first_stage_knows_one_label_typed_two_ways():
    data = BALANCED.assign(
        f=[int(f[1]) if rep == 1 else f[1] for f, rep in zip(BALANCED["f"], BALANCED["rep"], strict=True)]
    )
    assert len(dl.adjusted_means("y ~ C(rep)", data, ["f", "m"], "env")) == 108
    with pytest.raises(dl.DiallelError, match="In 'E1'.*do not differ"):
        dl.adjusted_means("y ~ 1", data.assign(y=data["y"].mask(data["env"] == "E1", 5.0)), ["f", "m"], "env")

"""What plain, structured and generalised fits share, against dense formulas and loops of refits."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import diallel as dl
from tests import dense
from tests.estimation.test_laplace import counted, laplace
from tests.estimation.test_structured import in_field
from tests.support import GCA, SCA, close, messy, quietly, trial

DATA = in_field(messy(4, 3, 7, envs=3, reps=2), 4)
SITES = ["E1", "E2", "E3"]
US = f"us(env):{GCA}"
TREND = {"residual": "ar1(row):ar1(col)"}
ONE_SITE = in_field(trial(8, 4, seed=1), 0)
MODELS = {
    "us": lambda data: dl.mixed("y ~ env", data, [US, SCA], weights="w"),
    "fa": lambda data: dl.mixed("y ~ env", data, [f"fa(env, 1):{GCA}", SCA]),
    "field": lambda data: dl.mixed("y ~ 1", data, GCA, residual_by="env", **TREND),
    "traits": lambda data: dl.mixed("y + z ~ env", data, GCA, multivariate=True),
}


@functools.cache
def fitted(kind):
    return MODELS[kind](DATA).fit()


def dense_us():
    """The parts of V in the order of the fit's parameters."""
    zs = [dense.incidence(DATA, GCA) * (DATA[["env"]] == site).to_numpy() for site in SITES]
    oracle = dense.model(DATA, fitted("us").model.exog, [SCA], weights=DATA["w"])
    products = [zs[a] @ zs[b].T + zs[b] @ zs[a].T for a, b in zip(*np.triu_indices(3, 1), strict=True)]
    oracle.parts = [*(z @ z.T for z in zs), *products, *oracle.parts]
    return oracle


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_two_spellings_agree_in_every_table(method):
    plain, other = (
        dl.mixed("y ~ env", DATA, [terms, SCA], weights="w").fit(method)
        for terms in (f"{GCA} + maternal(f)", f"diag({GCA} + maternal(f))")
    )
    new = DATA.iloc[:4].assign(f="new")
    for table in [
        lambda fit: fit.variance_components(),
        lambda fit: fit.cov_components(),
        lambda fit: fit.profile_intervals(),
        lambda fit: fit.ratios(),
        lambda fit: fit.genetic_parameters(1),
        lambda fit: fit.get_effects("maternal"),
        lambda fit: fit.rank_parents(),
        lambda fit: fit.predict_crosses(),
        lambda fit: fit.pairwise("gca"),
        lambda fit: fit.get_prediction(new).summary_frame(),
        lambda fit: fit.conf_int(ddf="kenward-roger" if method == "reml" else "satterthwaite"),
        lambda fit: fit.anova().loc[["env", SCA]],
        lambda fit: fit.summary().tables[0],
        lambda fit: fit.cross_validate().accuracy,
        lambda fit: fit.jackknife("rep").genetic_parameters(1)[["estimate", "std_err"]],
        lambda fit: fit.bootstrap(3, seed=0).genetic_parameters(1),
    ]:
        with quietly():
            close(*(table(fit).select_dtypes("number") for fit in (other, plain)), atol=2e-4, rtol=2e-4)


@pytest.mark.parametrize("kind", MODELS)
def test_the_jackknife_is_a_loop_of_refits(kind):
    data = DATA.assign(part=np.arange(len(DATA)) % 4, w=1.0)
    with quietly():
        full = MODELS[kind](data).fit()
        fits = [MODELS[kind](data[data["part"] != k]).fit() for k in range(4)]
        jackknife = full.jackknife("part")
        for table in (
            lambda fit: fit.ratios(),
            lambda fit: fit.get_effects("env:gca" if kind in ("us", "fa") else "gca"),
        ):
            pseudo = 4 * table(full)["estimate"].to_numpy() - 3 * np.array([table(fit)["estimate"] for fit in fits])
            close(table(jackknife)[["estimate", "std_err"]].T, [pseudo.mean(axis=0), stats.sem(pseudo)], atol=2e-3)


@pytest.mark.parametrize("kind", MODELS)
def test_a_fit_starts_where_it_is_told(kind):
    fit = fitted(kind)
    again = fit.model.fit(start_params=fit.variance_components()["estimate"])
    assert again.n_iter <= 2 < fit.n_iter and len(again.search) == 1
    close(again.llf, fit.llf, atol=1e-6)
    close(pickle.loads(pickle.dumps(again)).llf, fit.llf, atol=1e-6)


@pytest.mark.parametrize(
    ("start", "message"),
    [({"gcb": 1}, "names 'gcb'"), ({US: [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}, "not those of a covariance matrix")],
)
def test_impossible_starts(start, message):
    with pytest.raises(dl.DiallelError, match=message):
        fitted("us").model.fit(start_params=start)


def test_simulated_traits_have_the_covariance_asked_for():
    between = pd.DataFrame([[4.0, 1, -1], [1, 2, 0], [-1, 0, 1]], SITES, SITES)
    values = fitted("us").model.simulate({US: between, SCA: 0.5, "Residual": 2}, params=[0, 0, 0], nsim=300, seed=0)
    white = np.linalg.solve(np.linalg.cholesky(dense_us().v([4, 2, 1, 1, -1, 0, 0.5, 2])), values)
    assert stats.kstest((white**2).sum(axis=0), "chi2", (len(DATA),)).pvalue > 0.01
    model = dl.mixed("y ~ 1", ONE_SITE, **TREND)
    values = model.simulate({"Residual": 2, "ar1(row)": 0.8, "ar1(col)": -0.5}, params=[0], nsim=300, seed=0)
    white = np.linalg.solve(np.linalg.cholesky(trend(2, 0.8, -0.5)), values)
    assert stats.kstest((white**2).sum(axis=0), "chi2", (len(ONE_SITE),)).pvalue > 0.01


def trend(variance, down, across):
    row, col = (np.abs(np.subtract.outer(*[ONE_SITE[name].to_numpy()] * 2)) for name in ("row", "col"))
    return variance * down**row * across**col


def test_profile_limits_of_a_field_are_those_of_the_dense_likelihood():
    fit = dl.mixed("y ~ 1", ONE_SITE, GCA, **TREND).fit()
    oracle, table = dense.model(ONE_SITE, fit.model.exog, [GCA]), fit.profile_intervals()

    def loss(free, k, held):
        theta = np.insert(free, k, held)
        oracle.parts[1] = trend(*theta[1:])
        return -oracle.loglik([theta[0], 1], ONE_SITE["y"].to_numpy())

    for k, end in [(0, "ci_upper"), (1, "ci_lower"), (2, "ci_lower"), (3, "ci_upper")]:
        bounds = np.delete([(0, 99), (0.1, 99), (-0.99, 0.99), (-0.99, 0.99)], k, axis=0)
        least = optimize.minimize(loss, np.delete(table["estimate"], k), (k, table[end].iloc[k]), bounds=bounds).fun
        close(2 * (fit.llf + least), 3.8415, atol=2e-3)


def test_the_profile_of_a_variance_in_a_matrix_is_that_of_the_dense_likelihood():
    fit, oracle = fitted("us"), dense_us()
    limits = fit.profile_intervals().loc[f"{US}[E1]", ["ci_lower", "ci_upper"]]

    def loss(free, held):
        root = np.array([[np.sqrt(held), 0, 0], [*free[:2], 0], free[2:5]])
        between = root @ root.T
        return -oracle.loglik([*np.diagonal(between), *between[np.triu_indices(3, 1)], *free[5:] ** 2], DATA["y"])

    for held in limits:
        close(2 * (fit.llf + optimize.minimize(loss, np.ones(7), held, tol=1e-3).fun), 3.8415, atol=2e-3)


def test_kenward_and_roger_with_a_matrix():
    fit, oracle = fitted("us"), dense_us()
    theta, x = fit.variance_components()["estimate"].to_numpy(), oracle.x
    inverse, phi, spread = np.linalg.inv(oracle.v(theta)), oracle.phi(theta), np.linalg.inv(oracle.traces(theta) / 2)
    sides = [part @ inverse @ x for part in oracle.parts]
    p = [x.T @ inverse @ side for side in sides]
    pairs = np.ndindex(spread.shape)
    adjusted = (
        phi
        + 2 * phi @ sum(spread[i, j] * (sides[i].T @ inverse @ sides[j] - p[i] @ phi @ p[j]) for i, j in pairs) @ phi
    )
    slopes = np.array([(phi @ each @ phi)[1, 1] for each in p])
    test = fit.t_test("env[T.E2] = 0", ddf="kenward-roger")
    close(test.sd, np.sqrt(adjusted[1, 1]), rtol=1e-5)
    close(test.df_denom, 2 * phi[1, 1] ** 2 / (slopes @ spread @ slopes), rtol=1e-4)
    for kind in ("fa", "field"):
        with pytest.raises(dl.DiallelError, match="linear"):
            fitted(kind).conf_int(ddf="kenward-roger")


COUNTS = counted("poisson", 1, 7, method=4, envs=3).assign(j=lambda d: (d["k"] + d["n"]) // 3)


def poisson(formula="k ~ env", data=COUNTS, random=(GCA, SCA)):
    with quietly():
        return dl.glmm(formula, data, list(random), "poisson", offset="shift").fit()


def test_counts_of_several_traits_are_fitted_one_by_one():
    data = COUNTS.assign(j=COUNTS["j"].mask(COUNTS["w"] > 1.7))
    both = poisson("k + j ~ env", data)
    for trait in "kj":
        one = poisson(f"{trait} ~ env", data)
        close(both.variance_components().loc[trait], one.variance_components())
        close(both.predict_crosses(scale="response").loc[trait], one.predict_crosses(scale="response"))
    with quietly():
        close(pickle.loads(pickle.dumps(both)).rank_parents(), both.rank_parents(), atol=1e-6)


@pytest.mark.parametrize("structure", ["us(env)", "diag(env)", "fa(env, 1)"])
def test_counts_with_a_structure_reach_the_dense_maximum(structure):
    fit = poisson(random=[f"{structure}:{GCA}"])
    z = np.hstack([dense.incidence(COUNTS, GCA) * (COUNTS[["env"]] == site).to_numpy() for site in SITES])

    def height(root, beta):
        return laplace("poisson", COUNTS, fit.model.exog, [z @ np.kron(root, np.eye(7))], np.r_[1, 0, beta])[0]

    values, vectors = np.linalg.eigh(fit.covariance())
    close(fit.llf, height(vectors * np.sqrt(values.clip(0)), fit.params), atol=1e-5)
    roots = {
        "us": lambda free: np.tril(free.reshape(3, 3)),
        "di": lambda free: np.diag(free[:3]),
        "fa": lambda free: np.c_[free[:3], np.diag(free[3:6])],
    }
    start = np.r_[fit.params, np.full(9, 0.2)]
    found = optimize.minimize(lambda free: -height(roots[structure[:2]](free[3:]), free[:3]), start, tol=1e-2)
    assert fit.converged and -1e-5 < fit.llf + found.fun < 1e-2


def test_the_bootstrap_of_counts_is_a_loop_of_refits():
    fit = poisson()
    samples = fit.bootstrap(3, seed=5).samples
    seeds = np.random.SeedSequence(np.random.default_rng(5).integers(2**63, size=2).tolist()).spawn(3)
    for row, seed in enumerate(seeds):
        again = poisson(data=COUNTS.assign(k=fit.simulate(seed=seed).iloc[:, 0]))
        close(samples.iloc[row], again.variance_components()["estimate"], atol=1e-4)


def test_the_cross_validation_of_proportions_is_a_loop_of_refits():
    data = counted("logit", 2, 7, method=4, envs=1, reps=3)
    data["fold"] = pd.factorize(data["f"] + data["m"])[0] % 3

    def fit_of(rows):
        with quietly():
            return dl.glmm("k + I(n - k) ~ 1", rows, [GCA, SCA], "binomial").fit()

    table = fit_of(data).cross_validate(folds="fold", refit=True).predictions
    for fold, rows in data.groupby("fold"):
        totals = rows.groupby(["f", "m"])[["k", "n"]].sum()
        eta = fit_of(data.drop(rows.index)).predict(totals.reset_index(), which="linear")
        close(table.loc[fold, "predicted"], special.expit(eta), atol=1e-4)
        close(table.loc[fold, "observed"], totals["k"] / totals["n"], atol=1e-6)


def test_as_many_factors_as_the_environments_allow():
    data = trial(9, 4, reps=1, envs=6)
    three, full = (dl.mixed("y ~ env", data, f"{shape}:{GCA}").fit() for shape in ("fa(env, 3)", "us(env)"))
    assert three.df_modelwc == full.df_modelwc and three.llf <= full.llf + 1e-6


def test_an_outside_error_is_tested_with_its_own_df():
    """The means, with that mean square, hold all the information of the plots."""
    plots = trial(7, 4, reps=2, envs=2, seed=3)
    cells = plots.groupby(["env", "f", "m"])["y"]
    error = {"mse": cells.var().mean() / 2, "df_error": 42}
    terms = [GCA, SCA, f"env:{SCA}"]
    whole = dl.mixed("y ~ env", plots, terms).fit()
    means = dl.mixed("y ~ env", cells.mean().reset_index(), terms).fit("reml", **error)
    close(means.anova()["chi2"], whole.anova()["chi2"], atol=1e-4)
    close(means.profile_intervals().iloc[:3, 1:], whole.profile_intervals().iloc[:3, 1:], atol=1e-3)
    held = dl.mixed("y ~ env", cells.mean().reset_index(), [GCA, SCA]).fit("reml", mse=1.0, df_error=4)
    close(held.anova(ddf="kenward-roger").loc["env", "df_denom"], 4, rtol=1e-4)


def test_two_spellings_of_counts_have_the_same_intervals():
    for seed in range(3):
        data = counted("poisson", seed, method=3)
        fits = (poisson(data=data, random=[each]) for each in (f"{GCA} + maternal(f)", f"diag({GCA} + maternal(f))"))
        with quietly():
            close(*(fit.genetic_parameters(1) for fit in fits), atol=5e-3, rtol=5e-3)


def test_an_unknown_covariance_spoils_no_other_number():
    data = DATA.assign(y=DATA["y"].where(DATA["rep"] == 1), z=DATA["z"].where(DATA["rep"] == 2))
    with quietly():
        fit = MODELS["traits"](data).fit()
        table = fit.jackknife("env").correlations().droplevel([0, 1])
        close(fit.model.fit(start_params=fit.variance_components()["estimate"]).llf, fit.llf, atol=1e-6)
    assert table.loc[GCA].notna().all() and table.loc["residual", ["estimate", "std_err"]].isna().all()


def test_several_traits_take_a_predictor():
    both = dl.mixed("y + z ~ env", DATA, GCA).fit("minque")
    close(both.get_effects("gca", method="aup").loc["z"], both["z"].get_effects("gca", method="aup"))


def test_two_binomial_traits_are_not_taken_for_successes_and_failures():
    data = counted("logit", 0).assign(j=lambda d: d["k"] // 2)
    with pytest.raises(dl.DiallelError, match="two traits"):
        dl.glmm("k + j ~ 1", data, GCA, "binomial", trials="n")
    with pytest.warns(dl.AssumptionWarning, match="If it is the total"):
        dl.glmm("k + n ~ 1", data, GCA, "binomial")
    with quietly(dl.DataWarning), pytest.warns(dl.AssumptionWarning, match="say trials=1"):
        dl.glmm("I(1 * (w > 1.5)) + I(1 * (w < 1)) ~ 1", data, GCA, "binomial")

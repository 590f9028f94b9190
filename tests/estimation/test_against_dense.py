"""Every estimator against dense textbook formulas, on random unbalanced designs."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import diallel as dl
from tests import dense
from tests.support import GCA, RECIP, SCA, close, disconnected, messy, methods, quietly, seeds

pytestmark = pytest.mark.usefixtures("any_plan")


@st.composite
def cases(draw):
    """Data, random terms and weights."""
    seed, method = draw(seeds), draw(methods)
    if draw(st.integers(0, 3)):
        data = messy(seed, method, draw(st.integers(5, 6)), envs=2, reps=2)
    else:
        data, method = disconnected(3, 4, seed, envs=2, lost_plots=0.1), 4
    extras = [
        "env:rep",
        f"env:{GCA}",
        f"env:{SCA}",
        "sexlinked(f, m, sex)",
        *[RECIP, "maternal(f)", "rgca(f, m)"] * (method in (1, 3)),
    ]
    terms = draw(st.permutations([GCA, SCA, *draw(st.lists(st.sampled_from(extras), unique=True, max_size=3))]))
    return data, list(terms), draw(st.sampled_from([None, "w"]))


def both(case, formula="y ~ C(env)", **options):
    data, terms, weights = case
    model = dl.mixed(formula, data, random=terms, weights=weights, **options)
    first = model["y"] if isinstance(model, dl.MultiTraitModel) else model
    assume(not first._assembly().components.notes())
    groups = dense.indicators(data, "env") if options.get("residual_by") else None
    return (
        model,
        dense.model(data, first.exog, terms, weights=weights and data[weights], groups=groups),
        data["y"].to_numpy(),
    )


def assert_is_maximum(fit, oracle, y):
    table, reml = fit.variance_components(), fit.method == "reml"
    theta, free = fit._working, ~table["at_zero"].to_numpy()
    score = oracle.score(theta, y, reml)
    assert fit.converged
    close(fit.llf, oracle.loglik(theta, y, reml), atol=1e-6)
    close((score * theta)[free], 0, atol=2e-4)
    assert (score[~free] <= 1e-6).all()
    return theta, free


@given(cases(), st.sampled_from(["reml", "ml"]), st.sampled_from([None, "env"]))
def test_likelihood(case, method, residual_by):
    model, oracle, y = both(case, residual_by=residual_by)
    fit = model.fit(method=method)
    theta, free = assert_is_maximum(fit, oracle, y)
    assume(free[len(case[1]) :].all())
    information = oracle.average_information(theta, y)[np.ix_(free, free)]
    close(fit.cov_components().to_numpy()[np.ix_(free, free)], np.linalg.inv(information), rtol=1e-6)
    close(fit.params, oracle.beta(theta, y))
    close(fit.cov_params(), oracle.phi(theta))
    fitted = oracle.x @ oracle.beta(theta, y)
    for k, term in enumerate(case[1]):
        effects, errors = oracle.blup(theta, y, k)
        fitted += oracle.zs[k] @ effects
        close(np.sort(fit.get_effects(term)["estimate"]), np.sort(effects))
        close(np.sort(fit.get_effects(term)["std_err"] ** 2), np.sort(np.diagonal(errors)))
    close(fit.fittedvalues, fitted)
    close(fit.predict(case[0]), fitted)
    close(fit.resid, y - fitted)


@given(cases(), st.sampled_from([None, "env"]))
def test_satterthwaite(case, residual_by):
    model, oracle, y = both(case, residual_by=residual_by)
    fit = model.fit()
    theta, free = assert_is_maximum(fit, oracle, y)
    assume(free[len(case[1]) :].all())
    observed = (2 * oracle.average_information(theta, y) - oracle.traces(theta) / 2)[np.ix_(free, free)]
    weights = np.linalg.solve(oracle.v(theta), oracle.x) @ oracle.phi(theta)[:, 1]
    gradient = np.array([weights @ part @ weights for part in oracle.parts])[free]
    df = 2 * oracle.phi(theta)[1, 1] ** 2 / (gradient @ np.linalg.solve(observed, gradient))
    close([fit.t_test([0, 1]).df_denom, fit.f_test([0, 1]).df_denom], df, rtol=1e-6)


@given(cases(), seeds, st.booleans())
def test_minque(case, seed, unit_priors):
    model, oracle, y = both(case, "y + z ~ C(env)")
    priors = (
        np.ones(len(oracle.parts))
        if unit_priors
        else np.exp(np.random.default_rng(seed).normal(size=len(oracle.parts)))
    )
    fit, forms, z = model.fit(method="minque", priors=priors), oracle.minque_forms(priors), case[0]["z"].to_numpy()
    first, second, shared = forms @ y @ y, forms @ z @ z, forms @ y @ z
    close(fit.variance_components()["estimate"], np.r_[first, second], rtol=1e-6)
    close(fit.covariance_components()["estimate"], shared, rtol=1e-6)
    first, second = np.maximum(first, 0), np.maximum(second, 0)
    shared = np.clip(shared, -np.sqrt(first * second), np.sqrt(first * second))
    own, other, mixed = (forms @ oracle.v(theta) for theta in (first, second, shared))
    close(fit["y"].cov_components(), 2 * np.einsum("iab,jba->ij", own, own), rtol=1e-6)
    variances = np.einsum("iab,iba->i", own, other) + np.einsum("iab,iba->i", mixed, mixed)
    close(fit.covariance_components()["std_err"] ** 2, variances, rtol=1e-6)
    assume(first[-1] > 0)
    k = case[1].index(GCA)
    linear = priors[k] * oracle.zs[k].T @ oracle.p(priors)
    for method in ("lup", "aup"):
        stretch = 1 if method == "lup" else np.sqrt((len(linear) - 1) * first[k] / np.sum((linear @ y) ** 2))
        errors = stretch**2 * linear @ oracle.v(first) @ linear.T + first[k] * (
            np.eye(len(linear)) - 2 * stretch * linear @ oracle.zs[k]
        )
        close(fit["y"].get_effects("gca", method=method)["estimate"], stretch * linear @ y, rtol=1e-6)
        close(fit["y"].get_effects("gca", method=method)["std_err"] ** 2, np.diagonal(errors), rtol=1e-6)


@given(seeds, methods, st.booleans())
def test_henderson(seed, method, sets):
    data = disconnected(3, 5, seed, envs=2, lost_plots=0.1) if sets else messy(seed, method, envs=2)
    terms = ["env:rep", GCA, SCA, *[RECIP] * (method in (1, 3) and not sets), f"env:{GCA}", f"env:{SCA}"]
    fit = dl.mixed("y + z ~ C(env)", data, random=terms).fit(method="henderson")
    lines, y, z = dense.sequential(data, ["env", *terms]), data["y"].to_numpy(), data["z"].to_numpy()
    lines = np.array([line / np.trace(line) for line in lines])
    expected = np.einsum("iab,jab->ij", lines, dense.model(data, dense.incidence(data, "env"), terms).parts)
    with quietly(dl.EstimabilityWarning):
        table = fit["y"].anova()
    close(table["mean_sq"], lines @ y @ y)
    close(fit["y"].expected_mean_squares().drop(columns="fixed"), expected)
    close(fit.mean_cross_products()["mean_product"], lines @ y @ z)
    solver, df = np.linalg.inv(expected[1:]), table["df"].to_numpy()[1:]
    squares, others, products = (lines[1:] @ a @ b for a, b in ((y, y), (z, z), (y, z)))
    close(fit["y"].variance_components()["estimate"], solver @ squares)
    close(fit["y"].variance_components()["std_err"] ** 2, solver**2 @ (2 * squares**2 / (df + 2)))
    close(fit.covariance_components()["estimate"], solver @ products)
    close(fit.covariance_components()["std_err"] ** 2, solver**2 @ ((squares * others + products**2) / (df + 2)))
    parts = (expected[2] * (np.arange(len(df)) != 1)) @ solver * squares  # gca's denominator
    close(table.loc[GCA, "mean_sq_denom"], parts.sum())
    close(table.loc[GCA, "df_denom"], parts.sum() ** 2 / np.sum(parts**2 / df) if parts.sum() > 0 else np.nan)


@given(cases(), st.sampled_from([["f", "m"], ["env", "rep"]]))
def test_minque_jackknife_equals_refits(case, units):
    data, terms, weights = case
    assume("env:rep" not in terms or units[0] == "f")
    model = both(case)[0]
    full = model.fit(method="minque")
    with quietly():
        fits = [
            dl.mixed("y ~ C(env)", data.drop(part.index), random=terms, weights=weights).fit("minque")
            for _, part in data.groupby(units)
        ]
    assume(not any(fit._components.notes() for fit in fits))
    pseudo = len(fits) * full._theta - (len(fits) - 1) * np.array([fit._theta for fit in fits])
    table = full.jackknife(units).variance_components()
    close(table["estimate"], pseudo.mean(axis=0), atol=1e-7)
    close(table["std_err"], pseudo.std(axis=0, ddof=1) / np.sqrt(len(fits)), atol=1e-7)


@given(seeds, methods, st.integers(3, 12), st.sampled_from(["reml", "ml", "minque"]))
def test_relationship_matrix(seed, method, markers, estimator):
    """With few markers it is singular. P7 and P8 have no crosses."""
    data, rng = messy(seed, method, envs=2, reps=2), np.random.default_rng(seed)
    assume(len({*data["f"], *data["m"]}) == 6)
    scores, names = rng.normal(size=(8, markers)), [f"P{k + 1}" for k in range(8)]
    kinship = pd.DataFrame(scores @ scores.T / markers, names, names)
    shuffled = kinship.iloc[rng.permutation(8), rng.permutation(8)]
    model = dl.mixed("y ~ C(env)", data, random=[GCA, SCA, f"env:{GCA}"], relationship=shuffled)
    zs = [
        np.pad(dense.incidence(data, GCA), ((0, 0), (0, 2))),
        *(dense.incidence(data, t) for t in (SCA, f"env:{GCA}")),
    ]
    oracle, y = dense.Model(model.exog, zs, relationships={0: kinship.to_numpy()}), data["y"].to_numpy()
    fit = model.fit(method=estimator)
    if estimator == "minque":
        forms = oracle.minque_forms(np.ones(4))
        close(fit.variance_components()["estimate"], forms @ y @ y, rtol=1e-6)
        spread = forms @ oracle.v(fit._working)
        close(fit.cov_components(), 2 * np.einsum("iab,jba->ij", spread, spread), rtol=1e-6)
    else:
        assert_is_maximum(fit, oracle, y)
    effects, errors = oracle.blup(fit._working, y, 0)
    assert list(fit.get_effects("gca").index) == names
    close(fit.get_effects("gca")["estimate"], effects)
    close(fit.get_effects("gca")["std_err"] ** 2, np.diagonal(errors))

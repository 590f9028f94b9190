"""Laplace fits against the formula on dense matrices, with SciPy's distributions and numerical derivatives."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats

import diallel as dl
from diallel._estimation.pattern import pattern_of
from diallel._estimation.shapes import is_held
from tests import dense
from tests.support import GCA, RECIP, SCA, close, quietly, trial

FAMILIES = {
    "logit": ({"family": "binomial"}, lambda eta, d, alpha: stats.binom.logpmf(d["k"], d["n"], special.expit(eta))),
    "probit": (
        {"family": "binomial", "link": "probit"},
        lambda eta, d, alpha: stats.binom.logpmf(d["k"], d["n"], special.ndtr(eta)),
    ),
    "poisson": ({"family": "poisson"}, lambda eta, d, alpha: stats.poisson.logpmf(d["k"], np.exp(eta))),
    "negative_binomial": (
        {"family": "negative_binomial"},
        lambda eta, d, alpha: stats.nbinom.logpmf(d["k"], 1 / alpha, 1 / (1 + alpha * np.exp(eta))),
    ),
}


def counted(name, seed, parents=6, **options):
    rng = np.random.default_rng(seed)
    data = trial(parents, seed=seed, **{"lost_crosses": 0.2, "lost_plots": 0.15, "envs": 2} | options)
    data = data.assign(n=rng.integers(1, 20, len(data)), shift=rng.normal(0, 0.2, len(data)))
    eta = 0.7 * stats.zscore(data["y"]) + data["shift"]
    if name in ("logit", "probit"):
        return data.assign(k=rng.binomial(data["n"], special.expit(eta)))
    return data.assign(k=rng.poisson(np.exp(1.5 + eta) * (1 if name == "poisson" else rng.gamma(4, 1 / 4, len(data)))))


def model_of(name, data, terms, **options):
    formula = "k + I(n - k) ~ env + w" if name in ("logit", "probit") else "k ~ env + w"
    return dl.glmm(formula, data, terms, offset="shift", **FAMILIES[name][0], **options)


def laplace(name, data, x, zs, parameters):
    """The log-likelihood, the mode, the weights there, and the columns of unit variance."""
    theta, alpha, beta = np.split(parameters, [len(zs), len(zs) + 1])
    z = np.hstack([each * np.sqrt(variance) for each, variance in zip(zs, theta, strict=True)])
    base, v, h = data["shift"].to_numpy() + x @ beta, np.zeros(z.shape[1]), 0.02
    for _ in range(50):
        f = FAMILIES[name][1](base + z @ v + h * np.arange(-2, 3)[:, None], data, alpha)
        score, weights = np.array([1, -8, 0, 8, -1]) @ f / (12 * h), np.array([1, -16, 30, -16, 1]) @ f / (12 * h * h)
        curvature = np.eye(len(v)) + z.T @ (weights[:, None] * z)
        step = np.linalg.solve(curvature, z.T @ score - v)
        if np.abs(step).max() < 1e-10:
            break
        v = v + step
    return f[2].sum() - v @ v / 2 - np.linalg.slogdet(curvature)[1] / 2, v, weights, z


def slopes(function, at, step=1e-4):
    return np.array([(function(at + shift) - function(at - shift)) / (2 * step) for shift in step * np.eye(len(at))])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", FAMILIES)
def test_the_likelihood_its_gradient_and_the_maximum(name, seed):
    data, terms = counted(name, seed, method=[1, 3][seed]), [GCA, SCA, RECIP, f"env:{GCA}"]
    zs, options = [dense.incidence(data, term) for term in terms], {}
    if seed:  # related parents, by a singular matrix
        root, names = np.random.default_rng(seed).normal(size=(6, 4)) / 2, [f"P{k + 1}" for k in range(6)]
        zs[0], options = zs[0] @ root, {"relationship": pd.DataFrame(root @ root.T, names, names)}
    model = model_of(name, data, terms, **options)
    fit, given = model.fit(), np.array([0.2, 0.1, 0.05, 0.08, 0.3 * (name == "negative_binomial"), 0.8, -0.1, 0.1])
    point, free = model._objective.at(given), ~is_held(model._objective.shapes)

    def height(parameters):
        return laplace(name, data, model.exog, zs, parameters)[0]

    close(point.llf, height(given), atol=1e-6)
    close(point.gradient[free], slopes(height, given)[free], atol=1e-3, rtol=1e-4)

    best = fit._fitted.mode
    llf, v, weights, z = laplace(name, data, model.exog, zs, best.theta)
    close(fit.llf, llf, atol=1e-6)
    inside = free & (best.theta != 0)
    close((best.gradient / np.sqrt(np.diagonal(best.information)))[inside], 0, atol=2e-3)
    assert fit.converged and (best.gradient[free & ~inside] < 0).all()

    both, size = np.hstack([z, model.exog]), zs[0].shape[1]
    ridge = linalg.block_diag(np.eye(len(v)), np.zeros((3, 3)))
    errors = np.linalg.inv(both.T @ (weights[:, None] * both) + ridge)[:size, :size]
    loading, gca = np.sqrt(best.theta[0]) * (root if seed else np.eye(6)), fit.get_effects("gca")
    close(gca["estimate"], loading @ v[:size], atol=1e-6)
    close(gca["std_err"] ** 2, np.diagonal(loading @ errors @ loading.T), atol=1e-6)


def test_eliminated_blocks_whose_unweighted_products_cancel():
    data, terms = counted("poisson", 0, 19, method=3, lost_crosses=0, lost_plots=0, envs=2, reps=1), [GCA, SCA, RECIP]
    model = model_of("poisson", data, terms)
    assert pattern_of(model._objective.random).layout.batches
    given, zs = np.array([0.1, 0.05, 0.05, 0, 1.5, 0.1, 0]), [dense.incidence(data, term) for term in terms]
    point, direction = model._objective.at(given), 1e-5 * np.array([1, 2, -1, 0, 1, -2, 3])
    up, down = (laplace("poisson", data, model.exog, zs, given + sign * direction)[0] for sign in (1, -1))
    close(point.llf, (up + down) / 2, atol=1e-4)
    close(point.gradient @ direction, (up - down) / 2, rtol=1e-4)


def test_standard_errors_come_from_the_curvature():
    data = counted("negative_binomial", 3, method=4)
    model, zs = model_of("negative_binomial", data, GCA), [dense.incidence(data, GCA)]
    fit = model.fit()
    best = fit._fitted.mode.theta
    curvature = slopes(
        lambda at: slopes(lambda p: laplace("negative_binomial", data, model.exog, zs, p)[0], at, 1e-3), best, 1e-3
    )
    errors = np.sqrt(np.diagonal(np.linalg.inv(-curvature)))
    close(np.r_[fit.variance_components()["std_err"], fit.bse], errors, rtol=3e-3)


@pytest.mark.parametrize("alpha", [1e-9, 1e-5, 1e-3])
def test_the_negative_binomial_is_smooth_near_the_poisson(alpha):
    data = counted("poisson", 0)
    objective = model_of("negative_binomial", data, GCA)._objective
    poisson, point = (objective.at(np.array([0.1, each, 1.5, 0, 0])) for each in (0, alpha))
    close((point.llf - poisson.llf) / alpha, (point.gradient[1] + poisson.gradient[1]) / 2, rtol=1e-3)


@pytest.mark.parametrize("level", [-2.0, 12.0])
def test_rare_and_huge_counts(level):
    data = trial(7, 4, 4, 2)
    data["k"] = np.random.default_rng(0).poisson(np.exp(level + stats.zscore(data["y"])))
    with quietly(dl.AssumptionWarning):
        fit = dl.glmm("k ~ env", data.assign(unit=range(len(data))), [GCA, SCA, "unit"], "poisson").fit()
    assert fit.converged and fit.n_iter < 30
    if level > 0:  # Poisson noise is then nothing, and the logarithms are normal
        normal = dl.mixed("np.log(k) ~ env", data, [GCA, SCA]).fit("ml")
        close(fit.variance_components()["estimate"], normal.variance_components()["estimate"], rtol=0.02)

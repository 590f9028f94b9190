"""Structured fits of random incomplete designs, against dense formulas."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import diallel as dl
from diallel._estimation.shapes import theta_of
from diallel._fitted.starting_values import first_values
from tests import dense, kriging
from tests.kriging import same
from tests.support import GCA, SCA, close, messy, quietly, seeds

NAMES = [f"P{k + 1}" for k in range(7)]
ROOT = np.eye(7) + np.random.default_rng(0).uniform(-0.3, 0.3, (7, 7))
KINSHIP = pd.DataFrame(ROOT @ ROOT.T, NAMES, NAMES)
VALUE = ["estimate", "std_err"]


def between(matrix, column):
    return lambda a, b: matrix.loc[a[column], b[column]].to_numpy()


def in_field(data, seed):
    """Plots in random places of each site's field, with gaps, an empty row, and a trend."""
    rng = np.random.default_rng(seed)
    place = data.groupby("env")["y"].transform(lambda y: rng.permutation(len(y) + 5)[: len(y)]).astype(int)
    data = data.assign(row=place // 6 + (place >= 18), col=place % 6)
    return data.assign(y=data["y"] + np.sin(data["row"] / 2) + np.cos(data["col"] + data["env"].str[1].astype(int)))


def covariance_of(fit, data, kind, related):
    """V, and the covariance function of the genetic terms, from what the fit reports."""
    table, weights = fit.variance_components()["estimate"], np.sqrt(np.outer(data["w"], data["w"]))

    def gca(a, b):
        return kriging.gca(a, b, KINSHIP if related else None)

    def by_parent(x, y):
        return lambda a, b: KINSHIP.loc[a[x], b[y]].to_numpy() if related else same(x, y)(a, b)

    def genetic(a, b):
        if kind == "linked":
            (g, c), (_, m) = fit.covariance().to_numpy()
            mixed = 2 * by_parent("f", "f")(a, b) + by_parent("f", "m")(a, b) + by_parent("m", "f")(a, b)
            return g * gca(a, b) + c * mixed + m * by_parent("f", "f")(a, b) + table[SCA] * kriging.sca(a, b)
        if kind == "sca":
            return table[GCA] * gca(a, b) + between(fit.covariance(), "env")(a, b) * kriging.sca(a, b)
        scale = table[GCA] if "field" in kind else between(fit.covariance(), "env")(a, b)
        return scale * gca(a, b) + table[SCA] * kriging.sca(a, b)

    def by_site(name):
        return table[[name.format(env) for env in data["env"]]].to_numpy()[:, None]

    residual = by_site("Residual[{}]") * np.eye(len(data))
    if "field" in kind:
        residual = by_site("Residual[{}]") * same("env")(data, data)
        for name in ("row", "col"):
            residual = residual * by_site(f"ar1({name})[{{}}]") ** np.abs(
                np.subtract.outer(*[data[name].to_numpy()] * 2)
            )
        residual = residual + (by_site("nugget[{}]") * np.eye(len(data)) if "nugget" in kind else 0)
    return genetic(data, data) + residual / weights, genetic


KINDS = {
    "diag": {"random": [f"diag(env):{GCA}", SCA]},
    "us": {"random": [f"us(env):{GCA}", SCA]},
    "fa": {"random": [f"{GCA}:fa(env, 1)", SCA]},
    "sca": {"random": [GCA, f"us(env):{SCA}"]},
    "linked": {"random": [f"us({GCA} + maternal(f))", SCA]},
    "field": {"random": [GCA, SCA], "residual": "ar1(row):ar1(col)"},
    "field and nugget": {"random": [GCA, SCA], "residual": "ar1(row):ar1(col)", "nugget": True},
}


def loglik(v, x, y, reml):
    model = dense.Model(x, [])
    model.parts = [v]
    return model.loglik([1.0], y, reml)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=3)
@given(seeds, st.booleans(), st.sampled_from(["reml", "ml"]))
def test_likelihood_and_predictions(kind, seed, related, method):
    data = in_field(messy(seed, 3, envs=3, reps=2), seed)
    relationship = {"env:gca" if kind in ("diag", "us", "fa") else "gca": KINSHIP} if related else None
    model = dl.mixed("y ~ env", data, weights="w", residual_by="env", relationship=relationship, **KINDS[kind])
    with quietly(dl.ConvergenceWarning):  # of a higher point on the ridge
        fit, x, y = model.fit(method), model.exog, data["y"].to_numpy()
        reopened = pickle.loads(pickle.dumps(fit))
    assert fit.converged
    v, genetic = covariance_of(fit, data, kind, related)
    close(fit.llf, loglik(v, x, y, method == "reml"))
    close(fit.cov_params(), np.linalg.inv(x.T @ np.linalg.solve(v, x)), rtol=1e-5)
    for at, sites in ((None, ["E1", "E2", "E3"]), ({"env": "E2"}, ["E2"])):
        table = fit.predict_crosses(at=at).sort_values("plots")
        for f, m in table.index[[0, -1]]:
            rows, share = pd.DataFrame({"env": sites, "f": f, "m": m}), np.full(len(sites), 1 / len(sites))
            right = np.r_[
                genetic(data, rows) @ share,
                share @ np.c_[np.ones(len(sites)), rows["env"] == "E2", rows["env"] == "E3"],
            ]
            solution = np.linalg.solve(np.block([[v, x], [x.T, np.zeros((3, 3))]]), right)
            wanted = solution[: len(y)] @ y, np.sqrt(share @ genetic(rows, rows) @ share - solution @ right)
            close(table.loc[(f, m), VALUE], wanted, rtol=1e-5)
        if at:
            frame = fit.get_prediction(
                table.index.to_frame(name=["f", "m"]).assign(env="E2").iloc[[0, -1]]
            ).summary_frame()
            close(frame[["mean", "mean_se"]], table[VALUE].iloc[[0, -1]], rtol=1e-5)
    close(reopened.rank_parents(), fit.rank_parents(), atol=1e-6)


def nudged(shape, value, rng):
    """A value that the shape allows, near this one."""
    if shape.is_curved:
        factor = value if value.ndim == 2 else shape.root(value)
        return shape.from_factor(factor * rng.normal(1, 0.02, factor.shape))
    return value * rng.uniform(0.98, 1, value.shape)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("reml", [True, False])
def test_the_gradient_and_the_maximum(kind, reml, any_plan):
    data = in_field(messy(4, 3, envs=3, reps=2), 4)
    model = dl.mixed("y ~ env", data, weights="w", **KINDS[kind], residual_by="env" if "field" in kind else None)
    with quietly(dl.ConvergenceWarning):  # of a higher point on the ridge
        fit = model.fit("reml" if reml else "ml")
    best, rng = fit._fitted.joint.maximum, np.random.default_rng(0)
    shapes = best.objective.shapes
    nearby = [
        theta_of(shapes, [nudged(*each, rng) for each in zip(shapes, best.values, strict=True)]) for _ in range(4)
    ]
    assert fit.converged and all(model.loglike(theta, reml) <= fit.llf + 1e-6 for theta in nearby)
    start = theta_of(shapes, first_values(model._assembly()))
    steps = 1e-5 * np.eye(len(start))
    slopes = [(model.loglike(start + step, reml) - model.loglike(start - step, reml)) / 2e-5 for step in steps]
    close(model.score(start, reml), slopes, rtol=1e-4, atol=1e-5)


def long_table(data):
    return data.melt(["env", "rep", "f", "m", "w", "plot"], ["y", "z"], "trait", "value").dropna(subset="value")


@settings(max_examples=6)
@given(seeds, st.booleans(), st.booleans())
def test_several_traits(seed, related, apart):
    data = messy(seed, 4, 7, envs=2, reps=4).assign(plot=lambda d: d.index)
    data["z"] = data["z"].where((data["rep"] > 2) if apart else (data["w"] < 1.7)).mask(data["f"] == "P1") / 1000
    data["y"] = data["y"].where((data["rep"] <= 2) if apart else (data["w"] > 0.7))
    options = {"weights": "w", "relationship": KINSHIP if related else None, "multivariate": True}
    with quietly(dl.EstimabilityWarning):
        fit = dl.mixed("y + z ~ C(rep)", data, [GCA, SCA], **options).fit()
    rows = long_table(data)
    x = linalg.block_diag(*(fit[trait].model.exog for trait in "yz"))

    def genetic(a, b):
        gca, sca = (between(fit.covariance(term), "trait")(a, b) for term in ("gca", "sca"))
        return gca * kriging.gca(a, b, KINSHIP if related else None) + sca * kriging.sca(a, b)

    assert fit.covariance("Residual").isna().any(axis=None) == apart
    residual = between(fit.covariance("Residual").fillna(0), "trait")(rows, rows) * same("plot")(rows, rows)
    v, y = genetic(rows, rows) + residual / rows[["w"]].to_numpy(), rows["value"].to_numpy()
    close(fit.llf, loglik(v, x, y, True))
    assert not (fit.correlations()["estimate"].abs() > 1).any()
    for weights in ([0, 1], [2, -500]):
        table = fit.selection_index(weights).predict_crosses() if all(weights) else fit["z"].predict_crosses()
        for f, m in table.sort_values("plots").index[[0, -1]]:
            new = pd.DataFrame({"trait": ["y", "z"], "f": f, "m": m})
            means = [
                w * np.r_[1, np.full(fit[t].k_fe - 1, 1 / fit[t].k_fe)] for t, w in zip("yz", weights, strict=True)
            ]
            right = np.concatenate([genetic(rows, new) @ weights, *means])
            solution = np.linalg.solve(np.block([[v, x], [x.T, np.zeros((x.shape[1],) * 2)]]), right)
            wanted = solution[: len(y)] @ y, np.sqrt(weights @ genetic(new, new) @ weights - solution @ right)
            close(table.loc[(f, m), VALUE], wanted, rtol=1e-5)
    parents = fit.rank_parents()["estimate"]
    close(
        fit.selection_index({"y": 2, "z": 5}).rank_parents()["estimate"].sort_index(),
        (2 * parents["y"] + 5 * parents["z"]).sort_index(),
    )
    close(pickle.loads(pickle.dumps(fit["z"])).rank_parents(), fit["z"].rank_parents(), atol=1e-6)

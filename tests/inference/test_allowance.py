"""Intervals of predictions, against dense BLUPs and error variances worked out afresh over a grid of each variance."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import diallel as dl
from diallel._genetics.functions import Functions, Unseen
from diallel._inference import allowance
from diallel._terms.factors import Slots
from tests import dense
from tests.support import GCA, SCA, close, quietly, trial

Z = stats.norm.isf(0.025)
DATA = trial(6, 4, reps=3, seed=3, lost_crosses=0.2, lost_plots=0.15)
PARENTS = [f"P{k + 1}" for k in range(6)]
KINSHIP = pd.DataFrame(0.6 ** np.abs(np.subtract.outer(range(6), range(6))) + 0.2 * np.eye(6), PARENTS, PARENTS)


def without(data, term):
    """The trait with its least-squares fit on one term taken out."""
    return data.assign(y=data["y"] - dense.projection(dense.incidence(data, term)) @ data["y"])


def fitted(data, method="reml", **options):
    return dl.mixed("y ~ 1", data, random=[GCA, SCA], **options).fit(method)


def squared_error(table):
    return ((table["ci_upper"] - table["ci_lower"]) / (2 * Z)) ** 2


def targets(data, crosses):
    """The gca and then the crosses: weights on the mean, on gca and on sca, and on an sca not in the data."""
    pairs = sorted(set(zip(data["f"], data["m"], strict=True)))
    gca = np.vstack([np.eye(6), [np.isin(PARENTS, cross) for cross in crosses]])
    sca = np.vstack([np.zeros((6, len(pairs))), [[pair == cross for pair in pairs] for cross in crosses]])
    mean = np.r_[np.zeros(6), np.ones(len(crosses))]
    return mean[:, None], [gca, sca], mean - sca.sum(axis=1)


def predict(model, theta, y, fixed, random, unseen):
    """The best linear unbiased predictor c'y of each target, and the variance of its error."""
    covariances = [t * k for t, k in zip(theta, model.ks, strict=False)]
    link = sum(w @ g @ z.T for w, g, z in zip(random, covariances, model.zs, strict=True))
    v = model.v(theta)
    c = fixed @ model.phi(theta) @ np.linalg.solve(v, model.x).T + link @ model.p(theta)
    prior = sum(w @ g @ w.T for w, g in zip(random, covariances, strict=True))
    return c @ y, np.diagonal(prior - 2 * c @ link.T + c @ v @ c.T) + theta[1] * unseen


def averaged(model, theta, y, wanted, count, weights):
    """The squared error, plus what it gains on average as each of the first `count` variances moves."""
    estimate, known = predict(model, theta, y, *wanted)
    spread = weights @ (y - np.average(y, weights=weights)) ** 2 / (len(y) - 1)
    scales = [spread / np.mean(weights * ((z * z) @ np.diagonal(k))) for z, k in zip(model.zs, model.ks, strict=True)]
    nodes, widths = np.polynomial.legendre.leggauss(100)
    added = 0.0
    for k, scale in enumerate([*scales, *[spread] * (count - len(scales))]):
        # The prior is uniform on θ / (θ + scale), which is taken as root² to put more nodes near zero.
        root = (nodes + 1) / 2
        grid = [np.where(np.arange(len(theta)) == k, value, theta) for value in scale * root**2 / (1 - root**2)]
        heights = np.array([model.loglik(point, y) for point in grid])
        values, errors = np.array([predict(model, point, y, *wanted) for point in grid]).transpose(1, 0, 2)
        mass = widths * root * np.exp(heights - heights.max())
        added += np.average(errors + (values - estimate) ** 2, axis=0, weights=mass) - known
    return estimate, known, known + np.maximum(added, 0)


def check(fit, data, count=3, tested=True, **options):
    crosses = fit.predict_crosses()
    crosses = crosses[crosses["tested"] == tested]
    table = pd.concat([fit.get_effects("gca"), crosses.reset_index(drop=True)])
    model = dense.model(data, np.ones((len(data), 1)), [GCA, SCA], **options)
    theta = np.maximum(fit.variance_components()["estimate"].to_numpy(), 0)
    weights = np.asarray(options.get("weights", np.ones(len(data))))
    wanted = targets(data, list(crosses.index))
    estimate, known, total = averaged(model, theta, data["y"].to_numpy(), wanted, count, weights)
    assert len(crosses) >= 3
    close(table["estimate"], estimate)
    close(table["std_err"] ** 2, known)
    close(squared_error(table), total, rtol=0.005)  # the library integrates by the midpoint rule


@pytest.mark.parametrize("method", ["reml", "ml", "minque", "henderson"])
def test_every_estimator(method, any_plan):
    check(fitted(DATA, method), DATA)


@pytest.mark.parametrize("method", ["reml", "minque"])
def test_untested_crosses(method):
    check(fitted(DATA, method), DATA, tested=False)


def test_the_variance_of_an_effect_that_was_not_grown_is_averaged_too():
    own = fitted(DATA)._fitted
    sca = own.components.blocks[1]
    unseen = {sca: Unseen(own.variances[1], Slots(np.array([[0, 0]]), np.array([[1.5, 0.5]]), 1))}
    functions = replace(Functions.of({sca: sparse.csr_array((1, len(sca)))}, 1), unseen=unseen)
    model = dense.model(DATA, np.ones((len(DATA), 1)), [GCA, SCA])
    wanted = np.zeros((1, 1)), [np.zeros((1, 6)), np.zeros((1, len(sca)))], np.array([4.0])
    total = averaged(model, own.variances, DATA["y"].to_numpy(), wanted, 3, np.ones(len(DATA)))[2]
    close(functions.unknown + own.allowance(functions), total, rtol=0.005)


def test_weights():
    check(fitted(DATA, weights="w"), DATA, weights=DATA["w"])


def test_related_parents():
    check(fitted(DATA, relationship={"gca": KINSHIP}), DATA, relationships={0: KINSHIP.to_numpy()})


def test_a_residual_for_each_group():
    check(
        fitted(DATA, residual_by="rep", weights="w"), DATA, 5, groups=dense.indicators(DATA, "rep"), weights=DATA["w"]
    )


@pytest.mark.parametrize("method", ["reml", "minque"])
@pytest.mark.parametrize("term", [GCA, SCA])
def test_a_variance_at_or_below_zero(term, method):
    data = without(DATA, term)
    if term == SCA:
        data["y"] += dense.incidence(data, GCA) @ np.arange(6.0)
    fit = fitted(data, method)
    assert fit.variance_components().loc[term, "estimate"] <= 0
    check(fit, data)
    assert (squared_error(fit.get_effects(term)) > 0.01).all()


@pytest.mark.parametrize("df", [20, np.inf])
def test_an_outside_error_is_held(df):
    means = DATA.groupby(["f", "m"], as_index=False).agg(y=("y", "mean"), sex=("sex", "first"))
    check(dl.mixed("y ~ 1", means, random=[GCA, SCA]).fit("henderson", mse=0.4, df_error=df), means, count=2)


def test_known_variances_give_the_plain_intervals_and_tests():
    fit = fitted(DATA)
    for table in (lambda **options: fit.get_effects("gca", **options), fit.predict_crosses, fit.rank_parents):
        default, known = table(), table(known_variances=True)
        pd.testing.assert_frame_equal(default[["estimate", "std_err"]], known[["estimate", "std_err"]])
        close(squared_error(known), known["std_err"] ** 2)
        assert (squared_error(default) > squared_error(known)).all()
    table = fit.get_effects("gca")
    close(table["pvalue"], stats.chi2.sf(table["estimate"] ** 2 / squared_error(table), 1))


def test_units_do_not_matter():
    base = squared_error(fitted(DATA, weights="w", relationship={"gca": KINSHIP}).predict_crosses())
    data = DATA.assign(y=1e5 * DATA["y"] + 1e7, w=40 * DATA["w"])
    other = fitted(data, weights="w", relationship={"gca": 7 * KINSHIP})
    close(squared_error(other.predict_crosses()), 1e10 * base, rtol=1e-4)


def large(gca, sca, seed=1):
    data = trial(70, 4, reps=2, seed=seed, lost_crosses=0.92, lost_plots=0.1)
    rng = np.random.default_rng(seed)
    columns = [dense.incidence(data, term) * variance**0.5 for term, variance in ((GCA, gca), (SCA, sca))]
    return data.assign(y=sum(z @ rng.normal(size=z.shape[1]) for z in columns) + rng.normal(size=len(data)))


def related(data):
    parents = sorted({*data["f"], *data["m"]})
    family = np.arange(len(parents)) // 5
    return {
        "relationship": {"gca": pd.DataFrame(np.eye(len(parents)) + np.equal.outer(family, family), parents, parents)}
    }


@pytest.mark.parametrize(
    "options",
    [lambda data: {}, lambda data: {"weights": "w", "residual_by": "rep"}, lambda data: {"method": "minque"}, related],
)
@pytest.mark.parametrize(("gca", "sca"), [(1, 1), (0.03, 1), (0, 0.5), (1, 0), (0, 0)])
def test_the_shortcut_for_large_terms_is_near_the_exact_width(gca, sca, options, monkeypatch):
    def widths():
        with quietly():
            fit = fitted(data, **options(data))
        tables = fit.get_effects("gca"), fit.get_effects("sca"), fit.predict_crosses().sort_index()
        return [np.sqrt(squared_error(table)) for table in tables]

    data = large(gca, sca)
    exact = widths()
    monkeypatch.setattr(allowance, "SMALL_MODEL", 0)
    for shortcut, width in zip(widths(), exact, strict=True):
        close(shortcut, width, rtol=0.03 if min(gca, sca) == 1 else 0.25)  # it is rough only near a variance of zero
        assert not np.allclose(shortcut, width)

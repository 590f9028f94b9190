"""Cross-validation, against dense formulas on the training rows, separate fits, and Technow's hybrids."""

import functools
import json
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import diallel as dl
from diallel._estimation import held_out
from tests.support import GCA, SCA, close, disconnected, messy, quietly, shared

NAMES = [f"P{k + 1}" for k in range(7)]
K = pd.DataFrame(np.corrcoef(np.random.default_rng(3).normal(size=(7, 12))), NAMES, NAMES)


@functools.cache
def sown():
    """Three fields, with reciprocals, selfs, two checks and open-pollinated families."""
    data = messy(4, 1, 7, envs=3, reps=2, lost_crosses=0.5).sample(frac=1, random_state=0).reset_index(drop=True)
    data["check"] = np.where(data.index < 8, np.where(data.index % 2, "A", "B"), None)
    data.loc[:7, "f"], data.loc[:13, "m"] = None, None
    data["row"], data["col"] = np.divmod(data.groupby("env").cumcount(), 6)
    gca = pd.Series(np.linalg.cholesky(K) @ np.random.default_rng(1).normal(0, 4, 7), NAMES)
    data["y"] += data["f"].map(gca).fillna(0) + data["m"].map(gca).fillna(0)
    return data.assign(y=data["y"] + 50 * (data["env"] == "E2"), z=data["z"].where(data.index % 7 > 0))


def same(*columns):
    return np.all([np.equal.outer(*[pd.factorize(column)[0]] * 2) for column in columns], axis=0) * 1.0


def kernels(data):
    """The covariances that gca and sca of unit variance give the rows."""
    doses = sum(np.equal.outer(data[side].fillna("").to_numpy(dtype=str), NAMES) * 1.0 for side in "fm")
    full = data["m"].notna().to_numpy()
    return doses @ K.to_numpy() @ doses.T, same(*doses.T) * np.outer(full, full)


def fixed(data):
    return np.c_[pd.get_dummies(data["env"]), data["check"].isin(["A"]), data["check"].isin(["B"])].astype(float)


def dense(data, y, x, genetic, layout, error, held, own):
    """Observed and predicted values of the `own` rows, from textbook GLS without the `held` ones."""

    def parts(rows):
        inverse = np.linalg.inv((genetic + layout + error)[np.ix_(rows, rows)])
        beta = np.linalg.pinv(x[rows].T @ inverse @ x[rows], 1e-11) @ x[rows].T @ inverse @ y[rows]
        weights = inverse @ (y[rows] - x[rows] @ beta)
        return genetic[:, rows] @ weights, x @ beta + layout[:, rows] @ weights

    placed, whole, (values, places) = own & data["check"].isna().to_numpy(), parts(held | True)[1], parts(~held)
    mean = whole[placed].mean()
    return y - whole + mean, values + mean + (places - whole)[placed & ~held].mean()


def compare(found, leave_out, data, *model, own=None):
    own = np.ones(len(data), dtype=bool) if own is None else own
    pair = [tuple(sorted(map(str, each))) for each in zip(data["f"], data["m"], strict=True)]
    is_cross, scored = (data["m"].notna() & (data["f"] != data["m"])).to_numpy(), set()
    for fold, table in found.predictions.groupby("fold"):
        table = table.droplevel("fold")
        held = {
            "crosses": pd.Series(pair).isin(set(table.index)).to_numpy(),
            "parents": data[["f", "m"]].isin([fold]).any(axis=1).to_numpy(),
            "env": data["env"].isin([fold]).to_numpy(),
        }[leave_out]
        values, trained = np.array(dense(data, *model, held, own)), {*data["f"][~held], *data["m"][~held]}
        wanted = []
        for cross in table.index:
            rows = held & own & np.array([each == cross for each in pair])
            means = np.average(values[:, rows], 1, data["w"].to_numpy()[rows])
            wanted.append([*means, len(trained & set(cross)), rows.sum()])
            scored |= set(np.flatnonzero(rows))
        close(table[["observed", "predicted", "parents_tested", "plots"]], wanted, atol=1e-6)
    assert scored == set(np.flatnonzero(is_cross & own))


OPTIONS = {"weights": "w", "checks": "check", "one_parent": "open", "relationship": K}


@functools.cache
def fitted(kind):
    data = sown()
    (gca, sca), noise, env = kernels(data), np.diag(1 / data["w"]), pd.factorize(data["env"], sort=True)[0]
    if kind == "plain":
        fit = dl.mixed("y ~ env", data, [GCA, SCA, "env:rep"], residual_by="env", **OPTIONS).fit()
        theta = fit.variance_components()["estimate"].to_numpy()
        parts = theta[0] * gca + theta[1] * sca, theta[2] * same(env, data["rep"]), noise * theta[3:][env]
    elif kind == "us":
        fit = dl.mixed("y ~ env", data, [f"us(env):{GCA}", SCA], **OPTIONS | {"relationship": {"env:gca": K}}).fit()
        theta = fit.variance_components()["estimate"]
        between = fit.covariance().to_numpy()[np.ix_(env, env)]
        parts = between * gca + theta[SCA] * sca, 0 * noise, theta["Residual"] * noise
    else:
        fit = dl.mixed("y ~ env", data, [GCA, SCA], residual="ar1(row):ar1(col)", residual_by="env", **OPTIONS).fit()
        theta = fit.variance_components()["estimate"].to_numpy()
        variance, down, across = theta[2:].reshape(3, 3)[env].T
        row, col = (np.abs(np.subtract.outer(*[data[name].to_numpy()] * 2)) for name in ("row", "col"))
        error = np.sqrt(noise) @ (same(env) * variance * down**row * across**col) @ np.sqrt(noise)
        parts = theta[0] * gca + theta[1] * sca, 0 * noise, error
    assert fit.vcomp.min() > 0.01
    return fit, (data, data["y"].to_numpy(), fixed(data), *parts)


# Crosses and parents are few enough rows for updates, and an environment takes its fixed effect with it.
SCHEMES = pytest.mark.parametrize(("leave_out", "folds"), [("crosses", 3), ("parents", "each"), ("env", None)])


@pytest.mark.parametrize("kind", ["plain", "field"])
def test_large_folds_are_solved_to_the_same_values(kind, monkeypatch):
    updated = fitted(kind)[0].cross_validate(folds=2).predictions
    monkeypatch.setattr(held_out, "_UPDATE_ROWS", 0)
    close(fitted(kind)[0].cross_validate(folds=2).predictions, updated)


@SCHEMES
@pytest.mark.parametrize("kind", ["plain", "us", "field"])
def test_against_dense_formulas(kind, leave_out, folds):
    fit, model = fitted(kind)
    compare(fit.cross_validate(leave_out, folds), leave_out, *model)


@functools.cache
def joint():
    return dl.mixed("y + z ~ env", sown(), [GCA, SCA], multivariate=True, **OPTIONS).fit()


@SCHEMES
def test_a_plots_traits_leave_together(leave_out, folds):
    data, fit = sown(), joint()
    y = data[["y", "z"]].to_numpy().T.ravel()
    kept, terms = np.isfinite(y), zip(("gca", "sca", "Residual"), (*kernels(data), np.diag(1 / data["w"])), strict=True)
    gca, sca, error = (np.kron(fit.covariance(term), kernel)[np.ix_(kept, kept)] for term, kernel in terms)
    model = y[kept], linalg.block_diag(fixed(data), fixed(data))[kept], gca + sca, 0 * error, error
    found = fit["z"].cross_validate(leave_out, folds)
    compare(found, leave_out, pd.concat([data, data])[kept], *model, own=np.arange(kept.sum()) >= len(data))
    close(fit.cross_validate(leave_out, folds).predictions.loc["z"], found.predictions)


@pytest.mark.parametrize(
    ("random", "method"),
    [(GCA, "reml"), (GCA, "ml"), (GCA, "minque"), (GCA, "henderson"), (f"diag(env):{GCA}", "reml")],
)
def test_refitting_is_fitting_the_other_rows(random, method):
    data = messy(2, 4, 8, envs=2, reps=1)
    data["part"] = data.groupby(["f", "m"]).ngroup() % 3
    fit = dl.mixed("y ~ 1", data, [random, SCA]).fit(method)
    found = fit.cross_validate(folds="part", refit=True)
    assert found.refit and "estimated again" in repr(found) and "held at" in repr(fit.cross_validate())
    held = data.query("part == 1")
    wanted = dl.mixed("y ~ 1", data.query("part != 1"), [random, SCA]).fit(method).predict(held)
    close(found.predictions.loc[1, "predicted"], wanted.groupby([held["f"], held["m"]]).mean(), atol=2e-3)


def test_the_scores_and_their_groups():
    found = fitted("plain")[0].cross_validate("parents", 3)
    groups = found.predictions, *(found.predictions.query(f"parents_tested == {k}") for k in (1, 0))
    for name, own in zip(("all", "one parent tested", "no parent tested"), groups, strict=True):
        line, miss = stats.linregress(own["predicted"], own["observed"]), own["observed"] - own["predicted"]
        close(found.accuracy.loc[name], [len(own), line.rvalue, line.slope, np.sqrt((miss**2).mean())])
    assert found.accuracy.loc["two parents tested", "n"] == 0
    unrelated = dl.mixed("y ~ 1", messy(1, 4, 9), GCA).fit().cross_validate("parents", 3).accuracy
    assert unrelated.loc["no parent tested", "n"] > 2 and np.isnan(unrelated.loc["no parent tested", "accuracy"])


@pytest.mark.parametrize("leave_out", ["crosses", "parents", "env"])
def test_neither_places_nor_the_order_of_rows_matter(leave_out):
    data = messy(3, envs=3, reps=1, lost_plots=0.4)
    moved = data.assign(y=data["y"] + 1000 * (data["env"] == "E2"))[::-1]
    first, second = (dl.mixed("y ~ env", each, [GCA, SCA]).fit().cross_validate(leave_out) for each in (data, moved))
    close(first.accuracy, second.accuracy, atol=1e-5)


def test_fixed_genetic_terms():
    data = messy(0, 4, 7, reps=1)
    fit = dl.mixed(f"y ~ {GCA}", data.assign(block=data.index % 2), "block").fit()
    assert fit.cross_validate(folds="each").predictions["predicted"].notna().all()
    with pytest.warns(dl.EstimabilityWarning, match="went with their fold"):
        assert not fit.cross_validate("parents", "each").accuracy["n"].any()


def test_seeds_workers_and_traits():
    both = dl.mixed("y + z ~ env", sown(), [GCA, SCA, "maternal(f)"], **OPTIONS).fit()
    found = both.cross_validate(folds=2, seed=1, refit=True)
    with joblib.parallel_backend("threading"):
        again = both["z"].cross_validate(folds=2, seed=1, refit=True, n_jobs=2)
    pd.testing.assert_frame_equal(found.predictions.loc["z"], again.predictions)
    assert again.predictions.index.names == ["fold", "f", "m"]
    assert not both["z"].cross_validate(folds=2, seed=2).predictions.index.equals(again.predictions.index)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(found)).accuracy.loc["z"], again.accuracy)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "Give a number from 2"),
        ({"leave_out": "parents", "folds": 8}, "does not suit 7 parents"),
        ({"folds": "rep"}, "in two folds"),
        ({"leave_out": "check"}, "in no fold"),
        ({"leave_out": "site"}, "site"),
        ({"leave_out": "env", "refit": True}, "without fold 'E1'. No row is left"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(dl.DiallelError, match=message):
        fitted("us")[0].cross_validate(**options)


def test_fixed_gca_that_absorbs_the_places_is_refused():
    data = disconnected(2, 4)
    with quietly(), pytest.raises(dl.DiallelError, match="would pass for accuracy"):
        dl.mixed(f"y ~ set + {GCA}", data, SCA).fit().cross_validate()


@pytest.mark.parametrize("name", ["technow_gca", "technow_gca_sca"])
def test_technow(name):
    (case,) = (case for case in json.loads(shared("reference/structured.json").read_text()) if case["name"] == name)
    dent, flint = (pd.read_csv(shared(file), index_col=0) for file in case["other_files"][:2])
    matrices = {"gca(dent)": dent, "gca(flint)": flint}
    if name.endswith("sca"):
        matrices["sca(dent, flint)"] = dent, flint
    fit = dl.mixed("GY ~ 1", pd.read_csv(shared(case["file"])), list(matrices), relationship=matrices).fit()
    for folds, wanted in (("fold", "cv_5fold_r"), ("each", "cv_leave_one_out_r")):
        close(fit.cross_validate(folds=folds).accuracy.loc["all", ["n", "accuracy"]], [1254, case[wanted]], atol=1e-6)

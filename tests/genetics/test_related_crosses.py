"""A relationship for sca, against kriging with the covariance of every cross written out."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import diallel as dl
from diallel._estimation import problem as problems
from tests.support import GCA, SCA, close, factorial, quietly, seeds, trial


def kinship(count, seed=0, markers=30, first=1):
    codes = np.random.default_rng(seed).integers(0, 2, (count, markers)) - 0.5
    names = [f"P{first + k}" for k in range(count)]
    return pd.DataFrame(4 * codes @ codes.T / markers, names, names)


def among(matrix, a, b):
    return matrix.loc[a, b].to_numpy()


def one_population(K):
    def gca(a, b):
        return sum(among(K, a[x], b[y]) for x in "fm" for y in "fm")

    def sca(a, b):
        return among(K, a.f, b.f) * among(K, a.m, b.m) + among(K, a.f, b.m) * among(K, a.m, b.f)

    return gca, sca


def two_groups(A, B):
    return (
        lambda a, b: among(A, a.f, b.f),
        lambda a, b: among(B, a.m, b.m),
        lambda a, b: among(A, a.f, b.f) * among(B, a.m, b.m),
    )


def within_sites(kernel, matrix=None):
    def between(a, b):
        return (a.env.to_numpy()[:, None] == b.env.to_numpy()) if matrix is None else among(matrix, a.env, b.env)

    return lambda a, b: kernel(a, b) * between(a, b)


def kriged(data, kernels, theta, new, new_fixed, weights=1.0):
    """The REML log-likelihood, and the predictions with their errors, for a mean in each environment."""
    X, y = pd.get_dummies(data["env"]).to_numpy(float), data["y"].to_numpy()

    def covariance(a, b):
        return sum(variance * kernel(a, b) for variance, kernel in zip(theta, kernels, strict=False))

    V = covariance(data, data) + np.diag(theta[-1] / (weights * np.ones(len(y))))
    inverse, link = np.linalg.inv(V), covariance(new, data)
    phi = np.linalg.inv(X.T @ inverse @ X)
    beta = phi @ X.T @ inverse @ y
    left, missed = y - X @ beta, new_fixed - link @ inverse @ X
    variance = np.diag(covariance(new, new) - link @ inverse @ link.T + missed @ phi @ missed.T)
    logdet = np.linalg.slogdet(V)[1] - np.linalg.slogdet(phi)[1]
    llf = -0.5 * (logdet + left @ inverse @ left + (len(y) - len(beta)) * np.log(2 * np.pi))
    return llf, new_fixed @ beta + link @ inverse @ left, np.sqrt(variance)


def crosses_of(table, **columns):
    return table.index.to_frame(index=False, name=["f", "m"]).assign(**columns)


def estimates(fit):
    return fit.variance_components()["estimate"].to_numpy()


@settings(max_examples=8)
@given(seeds)
def test_one_population_with_selfs_weights_and_parents_that_were_not_grown(seed):
    data, K = trial(7, 2, 2, seed=seed, lost_crosses=0.35, lost_plots=0.1), kinship(9, seed, markers=4 + seed % 9)
    with quietly():
        fit = dl.mixed("y ~ 1", data, f"{GCA} + {SCA}", relationship={"gca": K, "sca": K}, weights="w").fit()
    table = fit.predict_crosses(selfs=True)
    new = crosses_of(table)
    llf, values, errors = kriged(data, one_population(K), estimates(fit), new, np.ones((45, 1)), data["w"].to_numpy())
    close(fit.llf, llf, 1e-6)
    close(table[["estimate", "std_err"]], np.c_[values, errors], 1e-6)
    close(fit.predict(new), values, 1e-6)
    close(fit.get_prediction(new).se_mean, errors, 1e-6)


def groups():
    data = factorial(7, 5, 2, seed=3)
    kept = np.random.default_rng(0).random((13, 13)) < 0.6
    data = data[kept[data["f"].str[1:].astype(int), data["m"].str[1:].astype(int)]]
    return data, kinship(9, 1, first=-1), kinship(6, 2, first=8)


def test_two_groups_however_they_are_written():
    data, A, B = groups()
    random = "gca(f) + gca(m) + sca(f, m)"
    both = pd.concat([A, B]).fillna(0.0)
    fits = [
        dl.mixed("y ~ 1", data, random, relationship={"gca(f)": A, "gca(m)": B, "sca": (A, B)}),
        dl.mixed("y ~ 1", data, random, relationship={"gca": (A, B), "sca": both}),
        dl.mixed(
            "y ~ 1", data, "gca(f) + gca(m) + gca(f):gca(m)", relationship={"gca": (A, B), "gca(f):gca(m)": (A, B)}
        ),
        dl.line_tester(data, "y", "f", "m", model="random", relationship={"gca": (A, B), "sca": (A, B)}),
    ]
    for model in fits:
        fit = pickle.loads(pickle.dumps(model.fit()))
        table = fit.predict_crosses()
        llf, values, errors = kriged(data, two_groups(A, B), estimates(fit), crosses_of(table), np.ones((54, 1)))
        close(fit.llf, llf, 1e-6)
        close(table[["estimate", "std_err"]], np.c_[values, errors], 1e-6)


def test_groups_that_are_each_numbered_from_one():
    data, A, B = groups()
    random, numbers = "gca(f) + gca(m) + sca(f, m)", {name: k for K in (A, B) for k, name in enumerate(K.index)}
    expected = dl.mixed("y ~ 1", data, random, relationship={"gca": (A, B), "sca": (A, B)}).fit().predict_crosses()
    pair = tuple(K.rename(index=numbers, columns=numbers) for K in (A, B))
    numbered = data.assign(f=data["f"].map(numbers), m=data["m"].map(numbers))
    table = dl.mixed("y ~ 1", numbered, random, relationship={"gca": pair, "sca": pair}).fit().predict_crosses()
    close(table[["estimate", "std_err"]], expected[["estimate", "std_err"]], 1e-6)


def test_interactions_are_related_where_they_are_named():
    data, K = trial(6, 4, 2, 3, seed=5, lost_crosses=0.25, lost_plots=0.3), kinship(8)
    related = dict.fromkeys(["gca", "sca", "env:gca", "env:sca"], K)
    fit = dl.griffing(data, "y", "f", "m", env="env", model="random", relationship=related).fit()
    kernels = [*one_population(K), *map(within_sites, one_population(K))]
    table = fit.predict_crosses(at={"env": "E2"})
    new = crosses_of(table, env="E2")
    _, values, errors = kriged(data, kernels, estimates(fit), new, np.tile([0.0, 1, 0], (28, 1)))
    close(table[["estimate", "std_err"]], np.c_[values, errors], 1e-6)
    close(fit.predict(new), values, 1e-6)
    plain = dl.griffing(data, "y", "f", "m", env="env", model="random", relationship=K).fit()
    assert "With a relationship matrix: gca(f, m). Without: sca(f, m)," in str(plain.summary())


def test_a_structure_between_sites_takes_the_relationship():
    data, K = trial(7, 4, 2, 2, seed=2, lost_crosses=0.25, lost_plots=0.3), kinship(8)
    fit = dl.mixed("y ~ 0 + env", data, f"{GCA} + us(env):{SCA}", relationship={"gca": K, "sca": K}).fit()
    (gca, sca), theta = one_population(K), estimates(fit)
    between = fit.covariance(f"us(env):{SCA}")
    table = fit.predict_crosses(at={"env": "E2"})
    new, fixed = crosses_of(table, env="E2"), np.tile([0.0, 1], (28, 1))
    llf, values, errors = kriged(data, [gca, within_sites(sca, between)], [theta[0], 1, theta[-1]], new, fixed)
    close(fit.llf, llf, 1e-6)
    close(table[["estimate", "std_err"]], np.c_[values, errors], 1e-6)
    close(fit.get_prediction(new).se_mean, errors, 1e-6)


@pytest.mark.parametrize(("method", "terms"), [("reml", [GCA, SCA]), ("ml", [GCA, SCA]), ("reml", [GCA])])
def test_diagonalising_a_term_changes_no_table(method, terms, monkeypatch):
    data, K = trial(9, 4, 2, seed=4, lost_crosses=0.2, lost_plots=0.2), kinship(10, markers=7)
    tables = []
    for fewest in (1, 10**6):
        monkeypatch.setattr(problems, "SPECTRAL", fewest)
        fit = dl.mixed("y ~ sex", data, ["rep", *terms], relationship=dict.fromkeys(terms, K), weights="w")
        fit = fit.fit(method)
        assert (fit._fitted.components.problem.spectrum is None) == (fewest > 1)
        found = fit.variance_components(), fit.anova(), fit.get_effects(terms[-1]), fit.predict_crosses()
        tables.append([table.select_dtypes(float) for table in (*found, fit.genetic_parameters(inbreeding=1))])
    for first, second in zip(*tables, strict=True):
        close(first, second, 1e-5, 1e-5)


def test_the_scale_of_the_matrix_changes_no_prediction_or_heritability():
    data, K = trial(7, 4, 2, seed=1, lost_crosses=0.3), kinship(8)
    fits = [dl.mixed("y ~ 1", data, f"{GCA} + {SCA}", relationship={"gca": k * K, "sca": k * K}).fit() for k in (1, 3)]
    close(*(fit.predict_crosses().select_dtypes(float) for fit in fits), 1e-4, 1e-4)
    close(*(fit.genetic_parameters(inbreeding=1) for fit in fits), 1e-4, 1e-4)


def test_what_cannot_be_related_is_refused_by_name():
    data, A, B = groups()
    cases = {
        "lacks the parent 'P1'": ("gca(f) + gca(m) + sca(f, m)", {"sca": (B, A)}),
        "takes one relationship matrix": (GCA, {"gca": (A, B)}),
        "Both matrices": (f"{GCA} + {SCA}", {"sca": (A, A)}),
        "the crosses as sca": (f"{GCA} + f:m", {"f:m": A}),
        "or a pair": (f"{GCA} + {SCA}", {"sca": (A, B, A)}),
    }
    for message, (random, related) in cases.items():
        with pytest.raises(dl.DiallelError, match=message):
            dl.mixed("y ~ 1", data, random, relationship=related)
    with pytest.raises(dl.DiallelError, match="model='random'"):
        dl.line_tester(data, "y", "f", "m", relationship=(A, B))


def test_many_untested_crosses_are_predicted_in_parts(monkeypatch):
    data, K = trial(6, 4, 2, seed=1, lost_crosses=0.3), kinship(8)
    fit = dl.mixed("y ~ 1", data, f"{GCA} + {SCA}", relationship={"gca": K, "sca": K}).fit()
    new = pd.DataFrame(itertools.combinations(K.index, 2), columns=["f", "m"])
    whole = fit.predict_crosses(), fit.get_prediction(new).summary_frame()
    for module in ("decisions", "new_rows"):
        monkeypatch.setattr(f"diallel._genetics.{module}.SLAB", 5)
    for first, second in zip(whole, (fit.predict_crosses(), fit.get_prediction(new).summary_frame()), strict=True):
        close(first.select_dtypes(float), second.select_dtypes(float))


def test_one_matrix_for_both_groups_makes_a_label_one_parent():
    data, K = factorial(4, 3), kinship(9)
    fit = dl.line_tester(data, "y", "f", "m", model="random", relationship=K).fit()
    assert not any(female == male for female, male in fit.predict_crosses().index)
    used = [parent for pair in fit.select_crosses(4, max_per_parent=1, max_among_parents=9).index for parent in pair]
    assert len(set(used)) == 8
    with pytest.raises(dl.DiallelError, match="at most 4 of the 5"):
        fit.select_crosses(5, max_per_parent=1)


def test_pairs_of_matrices_in_two_orders_are_refused():
    data, A, B = groups()
    with pytest.raises(dl.DiallelError, match="one order"):
        dl.mixed("y ~ 1", data, "gca(m) + gca(f) + sca(f, m)", relationship={"gca": (A, B), "sca": (A, B)})


def test_the_distance_between_two_groups_in_one_matrix_is_warned_of():
    side = np.r_[np.ones(5), -np.ones(4)]
    K = kinship(9) + np.outer(side, side)
    fit = dl.mixed("y ~ 1", factorial(5, 4), "gca(f) + gca(m)", relationship=K).fit()
    with pytest.warns(dl.AssumptionWarning, match="common to all the parents grown"):
        fit.ratios()


def test_a_relationship_separates_sca_from_lines_that_have_one_tester_each():
    data = factorial(16, 4, seed=1)
    data = data[data["f"].str[1:].astype(int) % 4 == data["m"].str[1:].astype(int) % 4]
    pair = kinship(16, markers=8), kinship(4, 1, first=17)
    fit = dl.mixed("y ~ 1", data, "gca(f) + gca(m) + sca(f, m)", relationship={"gca": pair, "sca": pair}).fit()
    with quietly():
        found = fit.genetic_parameters(inbreeding=1).loc["dominance_variance", "estimate"]
    close(found, estimates(fit)[2] * np.diag(two_groups(*pair)[2](data, data)).mean())

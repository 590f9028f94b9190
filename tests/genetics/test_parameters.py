"""Shares and heritabilities come from the matrices."""

import numpy as np
import pandas as pd
import pytest

import diallel as dl
from tests import dense
from tests.support import GCA, SCA, close, factorial, messy, quietly, trial


def test_parts_are_mean_diagonals_over_the_crosses():
    data = messy(1, envs=2).assign(t=lambda d: 3 * d["w"])
    data["y"] += np.random.default_rng(1).normal(size=6)[data["f"].str[1].astype(int) - 1] * data["t"]
    names = [f"P{k + 1}" for k in range(6)]
    root = np.eye(6) + np.random.default_rng(0).uniform(0, 0.5, (6, 6))
    terms = [GCA, SCA, "sexlinked(f, m, sex, dosage_compensation=False)", "I(t):maternal(f)", "env:m", "env:rep"]
    kinship = pd.DataFrame(root @ root.T, names, names)
    fit = dl.mixed("y ~ env", data, terms, weights="w", relationship=kinship, residual_by="env").fit()
    male = (data["sex"] == "M").to_numpy()[:, None]
    female, pair = dense.incidence(data, "maternal(f)"), dense.incidence(data, GCA)
    zs = [pair, dense.incidence(data, SCA), np.c_[female * male, pair * ~male], female * data[["t"]].to_numpy()]
    zs += [dense.indicators(data, "env", "m"), np.zeros((len(data), 1))]
    parts = dense.Model(fit.model.exog, zs, data["w"], dense.indicators(data, "env"), {0: root @ root.T}).parts
    crossed = (data["f"] != data["m"]).to_numpy()
    means = dense.indicators(data, "f", "m") * (data["w"] * crossed).to_numpy()[:, None]
    means = means[:, means.any(axis=0)] / means.sum(axis=0)[means.any(axis=0)]
    plot = fit._theta * [np.diagonal(part)[crossed].mean() for part in parts]
    entry = fit._theta * [np.diagonal(means.T @ part @ means).mean() for part in parts]
    with quietly(dl.AssumptionWarning):
        close(fit.ratios()["estimate"], np.delete(plot, 5) / plot.sum())
        table = fit.genetic_parameters(1)["estimate"]
    close(
        table[["additive_variance", "phenotypic_variance"]],
        [fit._theta[0] * (pair @ np.diagonal(kinship))[crossed].mean(), plot.sum()],
    )
    close(table["broad_heritability_entry_mean"], entry[:2].sum() / entry.sum())


def nested(seed=0):
    """Twelve sires, each with three dams of its own."""
    rng = np.random.default_rng(seed)
    sire, dam, _ = np.indices((12, 3, 5)).reshape(3, -1)
    y = rng.normal(0, 0.5, 12)[sire] + rng.normal(0, 1, (12, 3))[sire, dam] + rng.normal(0, 1.5, len(sire))
    return pd.DataFrame({"sire": sire, "dam": 100 + 3 * sire + dam, "dam_no": dam, "y": y})


@pytest.mark.parametrize(
    "terms",
    [
        "gca(sire) + gca(dam)",
        "paternal(sire) + maternal(dam)",
        "sire + dam",
        "sire + sire:dam_no",
        "gca(sire) + sire:dam",
        "gca(dam, sire) + sca(dam, sire)",
        "gca(dam) + gca(sire) + dam:sire",
    ],
)
def test_north_carolina_1(terms):
    data = nested(3)
    sires, dams = data.groupby("sire")["y"].mean(), data.groupby("dam")["y"].mean()
    error = data.groupby("dam")["y"].var().mean()
    between = 5 * dams.groupby(np.arange(36) // 3).var().mean()
    s, d = (15 * sires.var() - between) / 15, (between - error) / 5
    with quietly():
        fit = dl.mixed("y ~ 1", data, random=terms).fit(method="minque")
        table = fit.genetic_parameters(0)["estimate"]
        assert set(sires.index) <= set(fit.rank_parents().index)
    assert d > s > 0
    wanted = [4 * s, 4 * (d - s), s + d + error, 4 * s / (s + d + error), 2 * s / (s + d + error / 5)]
    close(table.iloc[:5], wanted)


def test_half_sib_families():
    fit = dl.mixed("y ~ 1", nested(3), random="gca(sire)").fit()
    s, e = fit._theta
    close(fit.genetic_parameters(0)["estimate"].iloc[:4], [4 * s, s + e, 4 * s / (s + e), s / (s + e / 15)])


@pytest.mark.parametrize("columns", [("dam", "sire"), ("sire", "dam")])
def test_sires_and_dams_of_a_factorial(columns):
    rng = np.random.default_rng(1)
    dam, sire, _ = np.indices((8, 8, 5)).reshape(3, -1)
    y = rng.normal(0, 1.5, 8)[dam] + rng.normal(0, 0.3, 8)[sire] + rng.normal(0, 3, len(dam))
    data = pd.DataFrame({"dam": dam, "sire": 10 + sire, "y": y})
    fit = dl.line_tester(data, "y", *columns, model="random").fit()
    variances = dict(zip(columns, fit._theta, strict=False))
    with pytest.warns(dl.AssumptionWarning, match="maternal variance"):
        table = fit.genetic_parameters(1)["estimate"]
    close(table[["sire_additive_variance", "dam_additive_variance"]], [2 * variances["sire"], 2 * variances["dam"]])
    close(table["additive_variance"], variances["sire"] + variances["dam"])


def test_random_lines_with_fixed_testers():
    fit = dl.mixed("y ~ gca(m)", factorial(9), random="gca(f) + f:m").fit()
    with quietly(dl.AssumptionWarning):
        close(fit.genetic_parameters(1)["estimate"].iloc[:2], [2 * fit._theta[0], fit._theta[1]])
    assert fit.rank_parents()["reliability"].notna().all()


def test_a_table_of_means():
    data = trial(8, 4, reps=3)
    plots = dl.mixed("y ~ 1", data, random=[GCA, SCA]).fit(method="henderson")
    means = data.groupby(["f", "m"], as_index=False)["y"].mean()
    fit = dl.mixed("y ~ 1", means, random=[GCA, SCA]).fit(mse=plots._theta[-1] / 3, df_error=56)
    with pytest.warns(dl.AssumptionWarning, match="replicates="):
        fit.genetic_parameters(1)
    close(fit.genetic_parameters(1, replicates=3), plots.genetic_parameters(1))
    close(fit.ratios(replicates=3), plots.ratios())


def test_unnamed_parents():
    data = factorial().rename(columns={"f": "a", "m": "b"})
    with pytest.warns(dl.AssumptionWarning, match="roles={'a': 'dam', 'b': 'sire'}"):
        table = dl.mixed("y ~ 1", data, random="rep + a + b + a:b").fit().ratios()
    assert list(table.index) == ["a", "b", "a:b", "Residual"]
    fit = dl.mixed("y ~ 1", data, random="rep + a").fit()
    with pytest.warns(dl.AssumptionWarning, match="Nothing says which of 'rep', 'a' are parents"):
        close(fit.ratios()["estimate"], fit._theta / fit._theta.sum())
    with pytest.raises(dl.DiallelError, match="random gca"):
        fit.genetic_parameters(1)

"""The tables hold the fit's own numbers, and say what they leave out."""

import numpy as np
import pytest
from scipy import stats

import diallel as dl
from tests.simulations import maize
from tests.support import GCA, SCA, close, disconnected, factorial, messy, quietly, trial


def same(column, own):
    assert set(column.dropna().index) == set(own.dropna().index)
    close(column.reindex(own.index), own)


def test_a_fixed_diallel_with_gaps():
    data = messy(parents=5)
    data.loc[(data["f"] == "P1") & (data["m"] == "P2"), "z"] = np.nan
    with quietly():
        fit = dl.griffing(data, ["y", "z"], "f", "m", block="rep").fit()
        tables = dl.tables(fit, check="P1", lower="z")
        for trait in "yz":
            own, squares = fit[trait], tables["Mean squares"][trait]
            assert list(squares.index) == ["rep", "gca", "sca", "recip", "Residual"]
            close(squares[["df", "mean_sq"]], own.anova()[["df", "mean_sq"]])
            close(squares["pvalue"], own.anova(2)["PR(>F)"])
            for title, term in [("General combining ability", "gca"), ("Reciprocal effects", "recip")]:
                same(tables[title][trait, "estimate"], own.get_effects(term)["estimate"])
            sca = tables["Specific combining ability"][trait].dropna()
            same(sca["std_err"], own.get_effects("sca")["std_err"])
            assert list(sca["mark"]) == ["*" * sum(p < level for level in (0.05, 0.01, 0.001)) for p in sca["pvalue"]]
            for name, options in [
                ("mid-parent", {}),
                ("better parent", {"kind": "better_parent", "ascending": trait == "z"}),
                ("check", {"check": "P1"}),
            ]:
                same(tables[f"Heterosis over the {name}, %"][trait, "percent"], own.heterosis(**options)["percent"])
            close(tables["Mean and CV"][trait, "estimate"]["CV, %"], 100 * own.scale**0.5 / data[trait].mean())
    assert "z: The better parent is the lower" in " ".join(tables["Heterosis over the better parent, %"].attrs["notes"])
    means = tables["Entry means"].xs("estimate", axis=1, level=1).query("f != m").dropna()
    found = tables["Correlations of entry means"]["y"].loc["z"]
    close(found[["estimate", "pvalue"]], tuple(stats.pearsonr(means["y"], means["z"])))
    with pytest.raises(KeyError, match="parents are fixed"):
        tables["Genetic parameters"]


def test_means_and_critical_differences_are_griffings():
    data = trial(5, 4, reps=3)
    fit = dl.griffing(data, "y", "f", "m", block="rep").fit()
    tables = dl.tables(fit)
    same(tables["Entry means"]["y", "estimate"], data.groupby(["f", "m"])["y"].mean())
    errors, variance = tables["Standard errors and critical differences"]["y", "estimate"], fit.scale / 3
    close(errors["gca", "SE"], np.sqrt(4 * variance / 15))
    close(errors["gca: i − j", "CD 1%"], stats.t.ppf(0.995, 18) * np.sqrt(2 * variance / 3))


def test_random_lines_and_testers():
    fit = dl.line_tester(factorial(), ["y", "z"], "f", "m", block="rep", model="random").fit()
    with quietly():
        tables, parameters = dl.tables(fit, inbreeding=0), fit["z"].genetic_parameters(0)
        same(tables["General combining ability"]["y", "estimate"]["m"], fit["y"].get_effects("testers")["estimate"])
        genetic = fit.correlations().loc[("y", "z", "genetic")]
    close(tables["Genetic parameters"]["z", "estimate"], parameters["estimate"])
    close(tables["Genetic and phenotypic correlations"]["z"].loc[("genetic", "y")], genetic)
    assert tables["Specific combining ability"].index.names == ["f", "m"]
    assert "lines, testers against MS[lines x testers]" in " ".join(tables["Mean squares"].attrs["notes"])


def test_a_joint_fit():
    data = trial(5, 4, reps=3)
    fit = dl.mixed("y + z ~ C(rep)", data, random=GCA, multivariate=True).fit()
    tables = dl.tables(fit, inbreeding=1)
    same(tables["General combining ability"]["z", "estimate"], fit["z"].rank_parents()["estimate"])
    own = fit["z"].anova()
    close(tables["Tests of the terms"]["z", "statistic"], [own["F"].iloc[0], own["chi2"].iloc[1]])
    assert "REML has none" in tables.left_out["Mean squares"]


def test_haymans_gca_is_what_a_parent_gives_its_crosses():
    fit = dl.hayman(trial(4), "y", "f", "m", block="rep").fit()
    tables = dl.tables(fit)
    same(tables["General combining ability"]["y", "estimate"], fit.rank_parents()["estimate"])
    close(tables["Genetic parameters"]["y", "estimate"], fit.genetic_parameters()["estimate"])
    assert "The line j is of type" in " ".join(tables["Mean squares"].attrs["notes"])
    assert "that term alone" in " ".join(tables["Standard errors and critical differences"].attrs["notes"])


def test_sets_are_named():
    data = disconnected(2, 4)
    with quietly():
        tables = dl.tables(dl.ols(f"y ~ set + {GCA}", data).fit())
    assert "within a set: S0P1, S0P2, S0P3, S0P4; S1P1" in " ".join(tables["General combining ability"].attrs["notes"])


def test_what_fails_costs_only_its_own_table(monkeypatch):
    with quietly():
        fit = dl.ols(f"y + c ~ {GCA} + {SCA}", trial(4, 4).assign(c=1.0)).fit()
    monkeypatch.setattr(dl.DiallelOLSResults, "variance_components", lambda self: 1 / 0)
    monkeypatch.setattr(type(fit["y"]), "variance_components", lambda self: 1 / 0)
    with pytest.warns(dl.DiallelWarning, match="left out"):
        tables = dl.tables(fit)
    assert "ZeroDivisionError" in tables.left_out["Variance components"]
    assert "'c' does not vary" in tables["Mean squares"].attrs["notes"][-1]
    with pytest.raises(dl.DiallelError, match="what fit"):
        dl.tables(fit.model)
    with pytest.raises(dl.DiallelError, match="no trait"):
        dl.tables(fit, lower=["x"])


def test_the_maize_trial_is_what_its_script_makes():
    data = dl.datasets.load("maize_simulated")
    assert "not field data" in data.attrs["source"]
    close(maize.simulate()[list(maize.TRAITS)].astype(float), data[list(maize.TRAITS)])
    together = data.merge(data, on=["site", "rep", "block"]).query("entry_x < entry_y")
    assert together.groupby(["site", "entry_x", "entry_y"]).size().max() == 1  # as in a lattice


def test_lines_and_testers_numbered_alike_keep_all_their_crosses_in_correlations():
    data = factorial(5, 3)
    data = data.assign(f=data["f"].str[1:].astype(int), m=data["m"].str[1:].astype(int) - 5)
    table = dl.tables(dl.line_tester(data, ["y", "z"], "f", "m", block="rep").fit())["Correlations of entry means"]
    close(table.loc["z", ("y", "estimate")], data.groupby(["f", "m"])[["y", "z"]].mean().corr().iloc[0, 1])

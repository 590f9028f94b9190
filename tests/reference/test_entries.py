"""Public trials with parents, sets, lattices and unknown sires, against R's lm and lme4."""

import json

import pytest

import diallel as dl
from tests.support import close, quietly, shared


def case(name):
    reference = json.loads(shared("reference/entries.json").read_text())[name]
    return dl.read(shared(reference["file"])), reference


def same_lines(table, reference, rows):
    for part, column in (("df", "df"), ("ss", "sum_sq")):
        close(table.loc[list(rows.values()), column], [reference["anova"][part][name] for name in rows])


def same_fit(fit, reference, names):
    close(fit.llf, reference["loglik"], atol=1e-4)
    close(fit.variance_components()["estimate"], [reference["variances"][name] for name in names], rtol=1e-3, atol=1e-5)


LINES = {"line": "lines", "tester": "testers", "line:tester": "lines x testers", "Residuals": "Residual"}


def test_line_by_tester_with_parents():
    data, reference = case("LxT")
    fit = dl.line_tester(data, "yield", "line", "tester", block="replication", parents=True).fit()
    labels = ["C(replication)", "parents vs crosses", "parents", *LINES.values()]
    same_lines(fit.anova(), reference, dict(zip(reference["anova"]["df"], labels, strict=True)))
    close(fit.get_effects("gca")["estimate"], reference["gca_lines"] + reference["gca_testers"], atol=6e-4)


def test_north_carolina_2_in_sets():
    data, reference = case("carolina2")
    arguments = data.query("Loc == 1"), "yield", "male", "female"
    with pytest.warns(dl.DataWarning, match="stand in both"):
        fixed, random = (dl.line_tester(*arguments, block=["set", "rep"], model=model) for model in ("fixed", "random"))
    labels = ["C(set)", "C(set):C(rep)", *LINES.values()]
    same_lines(fixed.fit().anova(), reference, dict(zip(reference["anova"]["df"], labels, strict=True)))
    fit = random.fit("reml")
    wanted = [reference["reml"]["variances"][name] for name in ("male", "female", "male:female", "Residual")]
    close(fit.variance_components()["estimate"], wanted, rtol=1e-3)


def test_alpha_lattice():
    data, reference = case("alphaltc")
    arguments, blocks = (data, "yield", "line", "tester"), ["replication", "block"]
    rows = {"replication": "C(replication)", "replication:block": "C(replication):C(block)", **LINES}
    same_lines(dl.line_tester(*arguments, block=blocks).fit().anova(), reference, rows)
    fit = dl.line_tester(*arguments, block=blocks, block_model="random").fit()
    close(fit.variance_components()["estimate"], list(reference["reml"]["variances"].values()), rtol=1e-3)


def test_four_plants_a_plot():
    data, reference = case("alphaltcs")
    fit = dl.mixed("yield ~ replication + gca(line) * gca(tester)", data, "replication:block:line:tester").fit()
    close(fit.anova()["F"][:4], list(reference["type3_F"].values()), rtol=1e-4)
    close(fit.variance_components()["estimate"], list(reference["reml"]["variances"].values()), rtol=1e-4)
    blocks = ["replication", "block"]
    named = dl.line_tester(data, "yield", "line", "tester", block=blocks, subsamples=True).fit("reml")
    terms = "replication + replication:block + gca(line) * gca(tester)"
    close(named.anova()["F"], dl.mixed(f"yield ~ {terms}", data, fit.model.random).fit().anova()["F"])


def test_salmon_with_maternal_variance():
    data, reference = case("chinook_length")
    fit = dl.line_tester(data, "length", "dam", "sire", model="random").fit("reml")
    same_fit(fit, reference["reml"], ["dam", "sire", "dam:sire", "Residual"])
    with pytest.warns(dl.AssumptionWarning, match="exceeds 1"), pytest.warns(match="maternal variance"):
        assert fit.genetic_parameters(0).loc["sire_additive_variance", "estimate"] == 0
    fit = dl.mixed("length ~ 1", data, "gca(dam) + gca(sire) + dam:sire + tray").fit()
    same_fit(fit, reference["tray"], ["dam", "sire", "dam:sire", "tray", "Residual"])


def test_douglas_fir_with_unknown_sires():
    data, reference = case("douglas")
    fit = dl.mixed("C13 ~ site", data, "block + gca(mum, dad)", one_parent="open").fit()
    assert fit.nobs == reference["n"]
    close(fit.variance_components()["estimate"], list(reference["variances"].values()), rtol=1e-3)


def test_chickens_of_dams_within_sires():
    data, reference = case("becker")
    fit = dl.mixed("weight ~ 1", data, "gca(male) + gca(female)").fit()
    same_fit(fit, reference["reml"], ["male", "female", "Residual"])
    table = fit.genetic_parameters(0)["estimate"]
    close(table[["narrow_heritability_plot", "broad_heritability_plot"]], [0.42, 0.59], atol=5e-3)


def test_sweet_corn_in_sets_over_sites_and_years():
    data, reference = case("zystro")
    options = {"block": "Rep", "env": ["Location", "Year"]}
    with quietly():
        fit = dl.line_tester(data, "PlantHt", "FemaleGeno", "MaleGeno", **options).fit()
    table = fit.anova()
    same_lines(table, reference, dict(zip(reference["anova"]["df"], table.index, strict=True)))
    assert list(table.index[2:5]) == ["sets", "lines", "testers"]
    wanted = reference["set1_female_gca"]["values"]
    close(fit.get_effects("lines", within=True).loc[list(wanted), "estimate"], list(wanted.values()))

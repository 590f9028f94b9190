"""Fits with covariance structures, against lme4, nlme, sommer and dense formulas; all from default starts."""

import contextlib
import functools
import json

import numpy as np
import pandas as pd
import pytest

import diallel as dl
from tests.support import close, quietly, shared


@functools.cache
def cases():
    return {case["name"]: case for case in json.loads(shared("reference/structured.json").read_text())}


def case(name):
    return pd.read_csv(shared(cases()[name]["file"])), cases()[name]


def same_maximum(fit, reference):
    assert fit.converged
    close(fit.llf, reference["llf_lme4"], atol=0.002)


@pytest.mark.parametrize(
    ("name", "formula", "parents"),
    [
        ("mice_two_traits", "weight + tail_length ~ sex", "dam, sire"),
        ("mice_missing_two_traits", "weight + tail_length ~ sex", "dam, sire"),
        ("carrot_three_traits", "midHeight + height + drw ~ C(year)", "female, male"),
        ("carrot_three_traits_complete_rows", "midHeight + height + drw ~ C(year)", "female, male"),
        ("teosinte_two_traits", "PlantHt + TillNum ~ C(Year)", "Mother, Father"),
    ],
)
def test_several_traits(name, formula, parents):
    data, reference = case(name)
    data = data.dropna() if "complete" in name else data
    fit = dl.mixed(formula, data, f"gca({parents}) + sca({parents})", multivariate=True).fit()
    same_maximum(fit, reference)
    for term in ("gca", "sca", "residual"):
        wanted = np.array(reference["estimates"][term])
        close(fit.covariance(term), wanted, atol=0.005 * wanted.max())
    ranks = {f"{t}: rank {fit.covariance(t).attrs['rank']} of {len(fit.traits)}" for t in ("gca", "sca")}
    assert set(reference["boundary"]) <= ranks
    if "gca_blup" in reference:
        close(
            fit.get_effects("gca")["estimate"].unstack(0)[fit.traits], list(reference["gca_blup"].values()), atol=0.01
        )
    close(np.concatenate([fit[trait].bse for trait in fit.traits]), reference["estimates"]["fixed_se"], rtol=0.005)


@pytest.mark.parametrize("own_residuals", [False, True])
@pytest.mark.parametrize(("name", "structure"), [("diag", "diag(env)"), ("us", "us(env)"), ("fa1", "fa(env, 1)")])
def test_gca_by_environment(name, structure, own_residuals):
    data, reference = case(f"coelho_gxe_{name}{'_het' if own_residuals else ''}")
    terms = f"{structure}:gca(p1, p2) + sca(p1, p2) + env:sca(p1, p2)"
    fit = dl.mixed("yield ~ 0 + env:C(rep)", data, terms, residual_by="env" if own_residuals else None).fit()
    same_maximum(fit, reference)
    close(fit.covariance(), reference["estimates"]["gca"], atol=1e-3)
    close(fit.get_effects("env:gca")["estimate"].unstack(0), list(reference["gca_blup"].values()), atol=3e-3)
    if name == "fa1":
        close(fit.loadings()[["factor_1", "specific"]].T, list(reference["estimates"]["fa"].values()), atol=2e-3)


def test_teosinte_in_two_years():
    data, reference = case("teosinte_gxe_us")
    terms = "us(Year):gca(Mother, Father) + sca(Mother, Father) + Year:sca(Mother, Father)"
    same_maximum(dl.mixed("PlantHt ~ 0 + C(Year)", data, terms).fit(), reference)


COELHO = "yield ~ 0 + C(rep)", "gca(p1, p2) + sca(p1, p2)"
FIELDS = {
    **{f"{name}_ar1{end}": ("yield ~ gen", None) for name in ("stroup_nin", "slatehall") for end in ("", "_nugget")},
    "cullis_earlygen_ar1_nugget": ("yield ~ weed + col", "gen"),
    **{f"coelho_E{k}_ar1{end}": COELHO for k in range(1, 5) for end in ("", "_nugget")},
}


@pytest.mark.parametrize("name", FIELDS)
def test_one_field(name):
    data, reference = case(name)
    data = data.query(f"env == '{name[7:9]}'") if "coelho" in name else data
    formula, random = FIELDS[name]
    on_ridge = name == "coelho_E2_ar1_nugget"
    with quietly(dl.DataWarning):
        model = dl.mixed(formula, data, random, residual="ar1(row):ar1(col)", nugget="nugget" in name)
    with pytest.warns(dl.ConvergenceWarning, match="0.32 higher") if on_ridge else contextlib.nullcontext():
        fit = model.fit()
    if on_ridge:
        assert "this lower maximum was kept" in " ".join(str(fit.summary()).split())
    same_maximum(fit, reference)
    table, wanted = fit.variance_components().loc[["Residual", "ar1(row)", "ar1(col)"]], reference["estimates"]
    close(table["estimate"], list(wanted["ar1"].values()), rtol=0.01, atol=2e-3)
    close(table["std_err"], wanted["se_average_information"]["ar1"], rtol=0.02)


def test_four_fields():
    data, reference = case("coelho_all_ar1")
    terms = "gca(p1, p2) + sca(p1, p2) + env:gca(p1, p2) + env:sca(p1, p2)"
    fit = dl.mixed("yield ~ 0 + env:C(rep)", data, terms, residual="ar1(row):ar1(col)", residual_by="env").fit()
    same_maximum(fit, reference)
    close(fit.get_effects("gca")["estimate"], list(reference["gca_blup"].values()), atol=1e-3)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("mice_gca_maternal_weight", "weight ~ sex"),
        ("mice_gca_maternal_tail_length", "tail_length ~ sex"),
        ("litters_gca_maternal", "weaned ~ first_litter"),
    ],
)
def test_gca_correlated_with_maternal_effects(name, formula):
    data, reference = case(name)
    fit = dl.mixed(formula, data, "us(gca(dam, sire) + maternal(dam)) + sca(dam, sire)").fit()
    same_maximum(fit, reference)
    close(fit.covariance(), reference["estimates"]["gca_maternal"], atol=5e-3)

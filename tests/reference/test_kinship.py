"""Hybrids predicted from kinship, against sommer and dense formulas."""

import json

import numpy as np
import pandas as pd
import pytest

import diallel as dl
from diallel._genetics.functions import Functions
from diallel._genetics.spread import unseen_variance
from tests.support import close, shared


def case(name):
    cases = json.loads(shared("reference/structured.json").read_text())
    return next(each for each in cases if each["name"] == name)


def kinship(name):
    return pd.read_csv(shared(f"data/structured/{name}.csv"), index_col=0)


def fitted(name):
    data = pd.read_csv(shared(case(name)["file"]))
    if name == "cornhybrids":
        formula, columns, pair = "Yield ~ C(Location)", ["GCA1", "GCA2"], [kinship("cornhybrids_kinship")] * 2
        pair = [K.loc[data[c].unique(), data[c].unique()] for K, c in zip(pair, columns, strict=True)]
    else:
        formula, columns = "GY ~ 1", ["dent", "flint"]
        pair = [kinship(f"technow_kinship_{column}") for column in columns]
    related = {f"gca({column})": K for column, K in zip(columns, pair, strict=True)}
    if name != "technow_gca":
        related[f"sca({', '.join(columns)})"] = tuple(pair)
    return dl.mixed(formula, data, list(related), relationship=related).fit(), columns


@pytest.mark.parametrize("name", ["technow_gca", "technow_gca_sca", "cornhybrids"])
def test_variances_blups_and_untested_hybrids(name):
    expected, (fit, columns) = case(name), fitted(name)
    variances = [value for value in expected["estimates"].values() if isinstance(value, int | float)]
    close(fit.llf, expected["llf_lme4"], 1e-5)
    close(fit.variance_components()["estimate"], variances, 0, 1e-4)
    for column in columns:
        blups = fit.get_effects(f"gca({column})")["estimate"].rename(str)
        close(blups[list(expected["gca_blup"][column])], list(expected["gca_blup"][column].values()), 1e-4)
    listed = pd.DataFrame(expected["untested_best5"] + expected["untested_first5"])
    table = fit.predict_crosses(at={"Location": 1} if name == "cornhybrids" else None)
    untested = table[~table["tested"]].rename(str)
    rows = list(listed[columns].itertuples(index=False, name=None))
    assert len(untested) == expected["untested_count"]
    assert list(untested.index[:5]) == rows[:5]
    close(untested.loc[rows, "estimate"], listed["prediction"], 1e-3)
    close(genetic_errors(fit, listed[columns]), listed["pev_genetic_value"], 0, 1e-4)


def genetic_errors(fit, rows):
    """The reference's error variances leave the mean out, which no table does."""
    fitted = fit._fitted
    new, total = fitted.design.new_rows(rows, fitted.design.random), Functions.of({}, len(rows))
    for block, (incidence, lacking) in new.incidence.items():
        own = Functions.of({block: incidence}, len(rows))
        total = total + own.with_unseen(block, unseen_variance(fitted, block), lacking)
    return np.asarray(fitted.estimate(total).variance + total.unknown)

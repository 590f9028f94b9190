import numpy as np
import pandas as pd
import pytest

import diallel as dl
from diallel._formula.outliers import wild_values
from diallel._terms.labels import lookalikes
from tests.support import GCA, SCA, public, quietly, shared, trial


def flagged(data, *phrases):
    """One warning from the model, and the same words from describe."""
    with pytest.warns(dl.DataWarning) as caught:
        dl.griffing(data, "y", "f", "m", block="rep")
    (message,) = (str(each.message) for each in caught)
    assert all(phrase in message for phrase in phrases), message
    assert message in dl.describe(data, "f", "m", "y").extra_txt


def test_an_entry_only_crossed_with_itself():
    check = pd.DataFrame({"f": "Star", "m": "Star", "rep": trial()["rep"].unique(), "y": trial()["y"].mean()})
    flagged(pd.concat([trial(method=4), check], ignore_index=True), "'Star'", "checks=")


def test_such_an_entry_among_the_parents_of_a_factorial():
    pairs = [(f, m) for f in "ABC" for m in "ST"] + [(p, p) for p in "ABCSTK"]
    data = pd.DataFrame(pairs * 2, columns=["f", "m"]).assign(y=np.random.default_rng(0).normal(size=24))
    with pytest.warns(dl.DataWarning, match="Only ever crossed with itself.*'K'") as caught:
        dl.line_tester(data, "y", "f", "m", parents=True)
    assert len(caught) == 1


@pytest.mark.parametrize("value", [9999, -999, 999.9, 123456])
def test_wild_values_come_with_their_rows(value):
    data = trial().rename(index=lambda row: row + 100)
    data.loc[[103, 140], "y"] = value
    flagged(data, f"'y' has {value} in row 103, 140.")


def test_codes_are_found_when_many_or_near():
    rng = np.random.default_rng(0)
    traits = np.c_[rng.uniform(2000, 9000, 100), rng.normal(5, 1, 100), rng.normal(5, 1, 100), rng.normal(5, 1, 100)]
    traits[7, 0], traits[:40, 1], traits[[1, 2, 3], 3] = -99, 9999, [9999, -999, np.nan]
    assert {k: list(rows) for k, rows in wild_values(traits)} == {0: [7], 1: list(range(40)), 3: [1, 2]}


@pytest.mark.parametrize("rows", [20, 60, 500])
def test_ordinary_traits_are_not_wild(rows):
    rng, size = np.random.default_rng(rows), (rows, 200)
    traits = [
        rng.lognormal(0, 1, size),
        rng.exponential(100, size).round(),
        rng.negative_binomial(0.3, 0.02, size),
        rng.binomial(1, 0.05, size),
        rng.integers(1, 10, size),
        rng.integers(0, 101, size),
        rng.standard_t(5, size),
        np.full(size, np.nan),
    ]
    assert not list(wild_values(np.hstack(traits)))


@pytest.mark.parametrize("name", ["entries/zystro_sweetcorn", "field/teosinte", "field/flu", "field/carrot"])
def test_real_traits_are_not_wild(name):
    with quietly():
        data = dl.read(shared(f"data/{name}.csv"))
    assert not list(wild_values(data.select_dtypes("number").to_numpy(dtype=float)))
    assert not list(wild_values(public("bond_diallel").select_dtypes("number").to_numpy(dtype=float)))


@pytest.mark.parametrize("pair", [(7, "007"), ("CML-312", "CML 312"), ("cml312", "CML_0312"), ("1-11", "1 11 ")])
def test_one_label_typed_two_ways(pair):
    data = trial().astype({"f": object, "m": object}).replace({"f": {"P1": pair[0]}, "m": {"P1": pair[1]}})
    flagged(data, *map(repr, pair))


def test_labels_that_only_look_alike():
    labels = ["1-11", "11-1", 111, "1.1", 11, "1.10", 1.01, 1, -1, 10, 100, 101, 0, "A", "A+", "A-", "A'", "P10", "P1"]
    assert not lookalikes(labels)
    assert lookalikes([1.1, "1.10"])  # a column of numbers drops the last zero


@pytest.mark.parametrize("name", ["plot", "Plot no", "tag"])
def test_a_plot_number_is_no_parent(name):
    data = trial(parents=30, method=2, reps=3)
    data[name] = np.arange(len(data)) + 1
    with pytest.raises(dl.DiallelError, match=f"'{name}' has 1,395 different values"):
        dl.griffing(data, "y", name, "m", block="rep")


def test_df_are_never_negative():
    data = trial(parents=30, method=2, reps=3)
    data["line"] = np.arange(len(data)) + 1
    with pytest.raises(dl.DiallelError, match=r"gca\(line, m\) has 1,425 parents for 1,395 rows"):
        dl.ols("y ~ C(rep) + gca(line, m)", data)
    with quietly(dl.EstimabilityWarning):
        assert dl.ols("y ~ C(rep) + gca(line, m)", data[:150]).fit().df_resid == 0


def test_one_row_a_dam_is_a_design():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"cow": np.arange(600) + 100, "bull": np.arange(600) // 20})
    data["y"] = rng.normal(size=30)[data["bull"]] + rng.normal(size=600)
    assert dl.mixed("y ~ 1", data, random="gca(cow, bull)").fit().nobs == 600


@pytest.mark.parametrize("name", ["rep", "f"])
def test_a_column_written_only_on_its_first_rows(name):
    data = trial(reps=3).sort_values(name, kind="stable")
    data[name] = data[name].mask(data[name].duplicated())
    remedy = rf"data\['{name}'\].ffill\(\)"
    with pytest.raises(dl.DiallelError, match=remedy):
        dl.ols(f"y ~ C(rep) + {GCA} + {SCA}", data)
    with pytest.raises(dl.DiallelError, match=remedy):
        dl.griffing(data, "y", "f", "m", block="rep", method=1)
    assert any(f"data['{name}'].ffill()" in note for note in dl.describe(data, "f", "m").extra_txt)


def test_open_families_in_a_regular_pattern_need_no_filling():
    data = trial(method=4, reps=3).sort_values(["f", "m"], ignore_index=True)
    data["m"] = data["m"].mask(data.index % 3 > 0)
    assert dl.ols(f"y ~ {GCA}", data, one_parent="open").fit().nobs == len(data)


def test_sires_unknown_here_and_there_need_no_filling():
    data = trial(reps=4).sample(frac=1, random_state=0)
    data["m"] = data["m"].mask(np.r_[False, np.random.default_rng(0).random(len(data) - 1) < 0.8])
    assert "ffill" not in str(dl.describe(data, "f", "m"))

"""Other layouts come back as the long table that they were made from."""

import io

import pandas as pd
import pytest

import diallel as dl
from tests.support import factorial, trial

NAMES = {"f": "female", "m": "male", "y": "value"}


def long_form(data, numbered=False):
    data = data.rename(columns=NAMES)[["rep", "female", "male", "value"]].round(2)
    return data.assign(**{side: data[side].str[1:].astype(int) for side in ("female", "male") if numbered})


def assert_same(first, second):
    tidy = [each[list(second)].sort_values(list(second)).reset_index(drop=True) for each in (first, second)]
    pd.testing.assert_frame_equal(*tidy, check_dtype=False, check_column_type=False)


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize("data", [trial(4), trial(4, 2), trial(5, 4), factorial()])
def test_square_tables(data, numbered):
    data = long_form(data, numbered)
    tables = {rep: part.pivot(index="female", columns="male", values="value") for rep, part in data.groupby("rep")}
    assert_same(dl.from_square(tables), data)
    assert_same(dl.from_square([table.T for table in tables.values()], rows="male"), data)
    for corner in (None, "female"):
        saved = {rep: dl.read(io.StringIO(t.rename_axis(corner).to_csv(na_rep="-"))) for rep, t in tables.items()}
        assert_same(dl.from_square(saved), data)
    assert_same(dl.from_square(pd.concat(tables, names=["rep"]).reset_index()), data)


def test_margins_and_unlabelled_rows():
    table = pd.DataFrame([[1.5, 2.5], [3.5, 4.5]], ["A", "B"], ["A", "B"])
    with pytest.warns(dl.DataWarning, match="'Total' is left out"):
        assert len(dl.from_square(table.assign(Total=table.sum(axis=1)))) == 4
    with pytest.raises(dl.DiallelError, match="set_index"):
        dl.from_square(table.reset_index(drop=True))


def test_replicates_in_columns():
    data = long_form(trial(4, reps=3))
    wide = data.pivot(index=["female", "male"], columns="rep", values="value").reset_index()
    assert_same(dl.from_wide(wide, [1, 2, 3]), data)


@pytest.mark.parametrize("sign", [" x ", "x", " X ", "×", " * ", "/", ":"])
def test_one_column_of_crosses(sign):
    data = long_form(trial(4, 2)).replace({"P1": "Tx303", "P2": "007"})
    entries = (data["female"] + sign + data["male"]).where(data["female"] != data["male"], data["female"])
    assert_same(dl.split_crosses(data[["rep", "value"]].assign(cross=entries), "cross"), data)


def test_checks_get_no_parents():
    with pytest.warns(dl.DataWarning, match="'Check 1' is neither"):
        data = dl.split_crosses(pd.DataFrame({"entry": ["A x B", "A x C", "Check 1"]}), "entry")
    assert list(data["female"].isna()) == [False, False, True]
    with pytest.raises(dl.DiallelError, match="unclear where 'Pixie'"):
        dl.split_crosses(pd.DataFrame({"entry": ["AxB", "AxC", "BxC", "Pixie"]}), "entry")

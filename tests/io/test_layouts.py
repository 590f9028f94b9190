"""Other layouts come back as the long table that they were made from."""

import io

import numpy as np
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
    with pytest.warns(dl.DataWarning, match="'Pixie', 'Dixie' is neither"):
        assert parents("AxB", "AxC", "BxC", "Pixie", "Dixie")[2:] == ["B|C", "nan|nan", "nan|nan"]


def parents(*entries, **options):
    data = dl.split_crosses(pd.DataFrame({"entry": entries}), "entry", **options)
    return [f"{female}|{male}" for female, male in zip(data["female"], data["male"], strict=True)]


@pytest.mark.parametrize(
    "crosses",
    [
        {"(A x B)": "A|B", "[A x C]": "A|C", "(B) x (C)": "B|C", "(A)": "A|A"},
        {"A x B": "A|B", "A × C": "A|C", "Bx C": "B|C", "B/A": "B|A", "C*A": "C|A", "C X B": "C|B", "C x D": "C|D"},
        {"A/B": "A|B", "A/C": "A|C", "B/C": "B|C", "D x E": "D|E"},
        {"(AxB)xC": "AxB|C", "(AxD)xC": "AxD|C", "Ex(AxB)": "E|AxB", "(AxB)x(CxD)": "AxB|CxD", "AxB": "A|B"},
        {"(A x B) x C": "A x B|C", "A x B": "A|B", "A x C": "A|C"},
        {"A/B//C": "A/B|C", "C//A/D": "C|A/D", "A/B//C/3/D": "A/B//C|D", "A/B": "A|B"},
        {"IR8/2 x B": "IR8/2|B", "IR8/2 x C": "IR8/2|C", "IR8/2": "IR8/2|IR8/2"},
        {"Max(1)xRex": "Max(1)|Rex", "Max(1)xB": "Max(1)|B", "BxRex": "B|Rex"},
    ],
)
def test_brackets_slashes_and_mixed_signs(crosses):
    assert parents(*crosses) == list(crosses.values())


def test_crosses_that_cannot_be_told():
    for entry, message in [("A x B x C", "unclear"), ("A/B/C", "unclear"), ("(A x B", "brackets")]:
        with pytest.raises(dl.DiallelError, match=message):
            parents(entry)
    with pytest.warns(dl.DataWarning, match=r"'B \(F1\)' is taken for a parent"):
        parents("A x B (F1)", "B x C")


SQUARE = pd.DataFrame(np.random.default_rng(1).normal(6, 1, (4, 4)).round(2), list("ABCD"), list("ABCD"))
UPPER = SQUARE.where(np.triu(np.ones((4, 4), dtype=bool)))


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("GCA", [0.3, -0.1, 0.2, -0.4]),
        ("Yi.", [30, 22, 17, 10]),
        ("", [30, 22, 17, 10]),
        ("Razem", SQUARE.sum(axis=1)),
        ("Keskiarvo", SQUARE.mean(axis=1).round(2)),
    ],
)
def test_margins_by_name_or_by_arithmetic(name, values, flipped):
    table = SQUARE.assign(**{name: values})
    saved = io.StringIO((table.T if flipped else table).to_csv())
    with pytest.warns(dl.DataWarning, match="is left out"):
        assert_same(dl.from_square(dl.read(saved), rows="male" if flipped else "female"), dl.from_square(SQUARE))


def test_what_may_be_a_margin_or_a_copy_is_kept_and_named():
    with pytest.warns(dl.DataWarning, match="square but for the column 'Score'"):
        assert len(dl.from_square(SQUARE.assign(Score=[1, 2, 3, 4]))) == 20
    with pytest.warns(dl.DataWarning, match="two triangles are the same"):
        assert len(dl.from_square(SQUARE + SQUARE.T)) == 16


@pytest.mark.parametrize("table", [UPPER, UPPER.T, UPPER.mask(np.eye(4) == 1), SQUARE.mask(np.eye(4) == 1)])
def test_zeros_that_fill_out_a_table(table):
    with pytest.warns(dl.DataWarning, match="only zeros"):
        assert_same(dl.from_square(table.fillna(0)), dl.from_square(table))
    assert len(dl.from_square(SQUARE.mask(SQUARE < 6, 0))) == 16

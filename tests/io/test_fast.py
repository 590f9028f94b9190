"""A large file, parsed by pandas, gives the table, the warnings and the errors that splitting each line gives."""

import warnings
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import diallel as dl
from diallel._io import fast, reading
from tests.io.test_reading import read

RNG, ROWS = np.random.default_rng(0), 260
COLUMNS = {
    "plot": [str(k + 1) for k in range(ROWS)],
    "female": [f"P{k}" for k in RNG.integers(9, size=ROWS)],
    "male": [str(k) for k in RNG.integers(9, size=ROWS)],
    "family": [f"{k}.{k + 1}" for k in RNG.integers(4, size=ROWS)],
    "kg": [f"{value:.3f}" for value in RNG.uniform(2, 9, ROWS)],
    "y": [f"{value:.2f}" for value in RNG.normal(0, 9, ROWS)],
    "full": [str(value) for value in RNG.normal(0, 1e-4, ROWS)],
}
CELLS = ["", "NA", "na", "NAN", "-nan", ".", "-", "#REF!", "dead", "007", "+5", "-0", "12E3", "1e400", "1e", "1.5e-30"]
CELLS += [
    "inf",
    "Infinity",
    "True",
    "0.10",
    "1.20",
    "1.000",
    "6.",
    ".5",
    "1,5",
    "1,234",
    "1.234.567",
    "1 234",
    "5%",
    "−7",
]
CELLS += ["12345678901234567", "9" * 25, " 7 ", "6.400 ", "-999", "-999.0", "do", "Total", "Peña", 'a"b', "a\nb", "# x"]
CELLS += ["６．１"]
LINES = ["", "  ", "# a comment, 2", "Source: the field book", "1{0}2", "{0}" * 12 + "1", "---{0}---", '"open', "{1}"]
LINES += ["Trial 2025", "Mean{0}{0}5"]


def outcome(text, least_bytes, options):
    with (
        mock.patch.multiple(fast, LEAST_BYTES=least_bytes, BLOCK_BYTES=1500, BLOCK_ROWS=90),
        mock.patch.object(reading, "from_text", wraps=reading.from_text) as by_line,
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        try:
            table, error = read(text, **options), None
        except dl.DiallelError as refusal:
            table, error = pd.DataFrame(), str(refusal)
    return table, (error, [str(each.message) for each in caught]), not by_line.called


def agree(text, **options):
    """Check that both ways agree, and say whether pandas did parse the file."""
    quick, careful = outcome(text, 0, options), outcome(text, np.inf, options)
    assert quick[1] == careful[1]
    pd.testing.assert_frame_equal(quick[0], careful[0], check_exact=True)
    return quick[2]


def saved(names=tuple(COLUMNS), cells=(), sep=",", decimal=".", quoting=0):
    table = pd.DataFrame({name: [cell.replace(".", decimal) for cell in COLUMNS[name]] for name in names})
    for row, column, cell in cells:
        table.iloc[row, column % len(names)] = cell
    return table.to_csv(index=False, sep=sep, quoting=quoting, lineterminator="\n")


@pytest.mark.parametrize(("sep", "decimal"), [(",", "."), (";", ",")])
@pytest.mark.parametrize("cell", CELLS)
def test_an_odd_cell_far_beyond_the_sample(cell, sep, decimal):
    for columns in ([0, 4], [1, 5], [2, 3, 6]):
        parsed = agree(saved(cells=[(250, k, cell) for k in columns], sep=sep, decimal=decimal))
        assert parsed or "\n" in cell


@pytest.mark.parametrize("line", LINES)
def test_an_odd_line_far_beyond_the_sample(line):
    lines = saved().splitlines()
    parsed = agree("\n".join(["Trial 2025", *lines[:250], line.format(",", lines[0]), *lines[250:]]))
    assert parsed == (line not in {"1{0}2", "{0}" * 12 + "1", '"open', "Mean{0}{0}5"})


@given(
    names=st.lists(st.sampled_from(list(COLUMNS)), min_size=2, unique=True),
    cells=st.lists(st.tuples(st.sampled_from([0, 5, 200, 259]), st.integers(0, 6), st.sampled_from(CELLS)), max_size=4),
    lines=st.lists(st.tuples(st.sampled_from([0, 1, 50, 230, 261]), st.sampled_from(LINES)), max_size=2),
    sep=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    quoting=st.sampled_from([0, 1]),
    ending=st.sampled_from(["\n", "\r\n"]),
    options=st.sampled_from(
        [
            {},
            {},
            {"na_values": [-999, "dead"]},
            {"decimal": ","},
            {"decimal": "."},
            {"header": False},
            {"labels": "male"},
        ]
    ),
)
def test_any_mixture(names, cells, lines, sep, decimal, quoting, ending, options):
    text = saved(names, cells, sep, decimal, quoting).split("\n")
    header = text[0]
    for place, line in lines:
        text.insert(place, line.format(sep, header))
    agree(ending.join(text), **options)

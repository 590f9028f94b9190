"""What people write in a table for readers: rows of totals, ditto marks, and a label on its first row only."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pandas as pd

from diallel._errors import DataWarning, listing, warn
from diallel._io.columns import NAMES_TRAITS, Column
from diallel._io.header import DESIGN_WORD
from diallel._io.notation import MARGIN, NO_LABEL, STATISTIC, is_number

_DITTOS = {
    '"',
    "''",
    "”",
    "“",
    "„",
    "〃",
    "″",
    ",,",
    '-"-',
    "do",
    "do.",
    "-do-",
    "ditto",
    "Ditto",
    "idem",
    "Idem",
    "同上",
}
_PERHAPS_DITTOS = {"Do", "DO", "Do.", "DITTO", "same", "id."}  # these could be names
_HINT = re.compile(r"tot|sum|mean|av[eg]|promedio|média|moyenne|mittel|gesamt|l\.?s\.?d|%|±|\.0[15]")
LABEL_COLUMNS = 12  # labels are sought among this many columns


def margin_words(column: Column) -> set[str]:
    if not _HINT.search("\n".join(column.texts).lower()):
        return set()
    return set(filter(MARGIN.fullmatch, column.texts))


def _is_measured(column: Column) -> bool:
    return any(is_number(text) and re.search(r"[.,]\d", text) for text in column.texts)


def _label_columns(columns: Mapping[str, Column]) -> Iterator[tuple[str, Column]]:
    """The columns that may say which plot a row is. After the first trait, "average" is more likely a rating."""
    past = False
    for name, column in list(columns.items())[:LABEL_COLUMNS]:
        if (not past or DESIGN_WORD.search(name)) and not NAMES_TRAITS.search(name):
            yield name, column
        past = past or _is_measured(column)


def _surely_totals(name: str, marked: np.ndarray, columns: Mapping[str, Column]) -> np.ndarray:
    """Which marked rows cannot be plots: the word is among numbers, labels are lacking, or they end the table."""
    column = columns[name]
    if all(map(is_number, column.take(~marked).counts())):
        return marked
    lacking = np.zeros_like(marked)
    for other in list(columns.values())[:LABEL_COLUMNS]:
        empty = other.among(NO_LABEL)
        if not empty[~marked].any() and not _is_measured(other.take(~marked)):
            lacking |= empty
    last = np.logical_and.accumulate(marked[::-1])[::-1]
    once = np.bincount(column.codes)[column.codes] == 1
    return marked & (lacking | (last & once))


def without_totals(
    columns: dict[str, Column], lines: np.ndarray, exact: Collection[str]
) -> tuple[dict[str, Column], np.ndarray]:
    """Leave out the rows of totals and means, and warn of those that may be such."""
    totals = np.zeros(len(lines), dtype=bool)
    for name, column in _label_columns(columns):
        words = set() if name in exact else margin_words(column)
        if not words:
            continue
        marked = column.among(words)
        for row in np.flatnonzero(column.among(set(filter(STATISTIC.fullmatch, column.texts)))):
            marked[row] |= row > 0 and marked[row - 1]
        others = column.take(~marked)
        if marked.mean() > 0.5 or not others.counts() or others.among(NO_LABEL).mean() > 0.5:  # a column of notes
            continue
        sure = _surely_totals(name, marked, columns)
        for rows, outcome in (
            (sure, "is left out. To keep it"),
            (marked & ~sure, "is kept. Remove it before an analysis; or if it is a plot like the others"),
        ):
            if (rows := rows & ~totals).any():
                warn(
                    f"Line {listing(lines[rows])} looks like totals or means ({listing(column.take(rows).texts, 3)} "
                    f"in column {name!r}), and {outcome}, name the column in labels=.",
                    DataWarning,
                )
        totals |= sure
    if not totals.any():
        return columns, lines
    return {name: column.take(~totals) for name, column in columns.items()}, lines[~totals]


def without_dittos(name: str, column: Column, lines: np.ndarray) -> Column:
    """The column with the value above in place of each ditto mark."""
    marks = _DITTOS.intersection(column.texts)
    marks |= {mark for mark in _PERHAPS_DITTOS.intersection(column.texts) if column.among({mark}).mean() >= 0.5}
    marks.discard(column.texts[0])
    if not marks:
        return column
    marked = column.among(marks)
    warn(
        f"In column {name!r}, {listing(sorted(marks))} (first in line {lines[marked][0]}) is read as a ditto mark, "
        "for the value above it. If it is a label, name the column in labels=.",
        DataWarning,
    )
    return column.take(np.maximum.accumulate(np.where(marked, 0, np.arange(len(marked)))))


def _heads_groups(column: pd.Series) -> bool:
    """Whether a column has a label in its first row, and most of its labels are followed by a gap."""
    given = column.notna().to_numpy()
    gaps = (given[:-1] & ~given[1:]).sum()
    if not given[0] or gaps < 2 or gaps < 0.7 * given.sum():
        return False
    return column.dtype.kind != "f" or bool((column.dropna() % 1 == 0).all() and column.max() < 2100)


def report_gaps(table: pd.DataFrame) -> None:
    """Warn of labels that are written only where they change. Filling them is a guess, which is the caller's."""
    start = table.iloc[:, :LABEL_COLUMNS]
    full = np.flatnonzero(start.notna().mean() > 0.8)
    names = [name for name in start.columns[: max(full, default=0)] if _heads_groups(start[name])]
    if names and len(table) > 5:
        warn(
            f"Column {listing(names)} is empty in {table[names[0]].isna().sum()} of {len(table)} rows, as if each "
            f"value were written only on its first row. If so, fill it down: data[{names}] = data[{names}].ffill().",
            DataWarning,
        )

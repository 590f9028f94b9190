"""The tables as a report prints them: with a paper's names, and with the errors under the effects."""

from __future__ import annotations

import pandas as pd

from diallel._paper.collection import ERRORS, Collector
from diallel._paper.document import PRINTED_ROWS

_HEADINGS = {"parent_1": "parent 1", "parent_2": "parent 2"}
_UNDER = "SE is the standard error of one value. Where the errors of one kind differ, it is their root mean square."
_DIFFERENCES = (
    "SED is the standard error of a difference. CD is the critical difference, t × SED, for one planned comparison."
)


def _named(table: pd.DataFrame) -> pd.DataFrame:
    named = table.rename(index=table.attrs["names"])
    named = named.rename_axis([_HEADINGS.get(name, name) for name in named.index.names])
    named.attrs = dict(table.attrs)
    return named


def _with_errors(table: pd.DataFrame, title: str, collector: Collector) -> pd.DataFrame:
    columns = {
        (trait, "estimate"): pd.Series({row.words: row.value for row in rows if row.title == title}, dtype=float)
        for trait, rows in collector.precisions.items()
        if trait in table.attrs["decimals"]
    }
    below = pd.concat(columns, axis=1).dropna(how="all").reindex(columns=table.columns) if columns else table[:0]
    if not len(below):
        return table
    if table.index.nlevels > 1:
        # As in "CD 5%" and "two selfs", which then stand under the two columns of labels.
        labels = [(*words.split(", ", 1), *[""] * table.index.nlevels)[: table.index.nlevels] for words in below.index]
        below.index = pd.MultiIndex.from_tuples(labels)
    below = below.astype(object)
    below[[column for column in below if column[1] == "mark"]] = ""
    whole = pd.concat([table, below.astype(table.dtypes.to_dict())]).rename_axis(table.index.names)
    notes = [_UNDER, *([_DIFFERENCES] if any("SED" in str(label) for label in below.index) else [])]
    whole.attrs = table.attrs | {"notes": [*table.attrs["notes"], *notes]}
    return whole


def printed_tables(collector: Collector) -> dict[str, pd.DataFrame]:
    """The table of errors stays only if it has rows that stand under no other."""
    tables = dict(collector.tables)
    if "Analysis of variance" in tables:
        tables = {title: table for title, table in tables.items() if not title.startswith("Mean squares")}
    has_room = {title for title, table in tables.items() if len(table) < PRINTED_ROWS - 50}
    is_whole = all(
        len(own) == len(tables[title].attrs["decimals"]) for title, own in collector.parts.items() if title in tables
    )
    if is_whole and all(row.title in has_room for rows in collector.precisions.values() for row in rows):
        tables.pop(ERRORS, None)
    return {
        title: _with_errors(_named(table), title, collector) if title in has_room else _named(table)
        for title, table in tables.items()
    }

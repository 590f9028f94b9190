"""What a report holds, in any format, and its tables as printed text."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from diallel._paper.figures import Picture

PRINTED_ROWS = 3_000
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Document:
    title: str
    facts: dict[str, str]
    methods: str
    notes: list[str]
    warnings: list[str]
    tables: dict[str, pd.DataFrame]
    left_out: dict[str, str]
    pictures: list[Picture]
    columns: Sequence[Sequence[str]] = ()
    """The file's columns and their roles, under a row of headings; only where the command chose them."""

    def lists(self) -> dict[str, list[str]]:
        """What stands between the methods and the tables, by heading."""
        lists = {"Warnings": self.warnings or ["None."], "Notes": self.notes}
        lists["Left out"] = [f"{title}. {reason}" for title, reason in self.left_out.items()]
        return {heading: items for heading, items in lists.items() if items}


def visible(label: object) -> str:
    """As text, with control characters spelled out: XML cannot hold most, and they would hide what differs."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], str(label))


def places(value: float, decimals: int | None) -> int | None:
    """The decimals to print: by default, enough for four digits. None asks for an exponent."""
    if decimals is not None:
        return decimals
    if value and not 1e-5 <= abs(value) < 1e12:
        return None
    return 0 if value == round(value) else max(0, min(3 - int(np.floor(np.log10(abs(value)))), 7))


def _number(value: float, decimals: int | None) -> str:
    if not np.isfinite(value):
        return "" if np.isnan(value) else str(value)
    text = f"{value:.3e}" if decimals is None else f"{value:.{decimals}f}"
    return (text if float(text) else text.lstrip("-")).replace("-", "−")


@dataclass(frozen=True)
class Column:
    """A heading, and each row's text with its significance mark."""

    heading: str
    texts: Sequence[str]
    marks: Sequence[str] | None = None

    @property
    def width(self) -> int:
        """In characters. A heading may wrap."""
        longest = max(*map(len, self.texts), min(len(self.heading) + 1, 15))
        return longest + (3 if self.marks else 0) + 2


def _trait_columns(table: pd.DataFrame, trait: str) -> list[Column]:
    own = table[trait]
    shown = table.attrs["shown"]
    decimals = table.attrs["decimals"][trait]
    values = own[next(name for name in shown if name != "df")].to_numpy(dtype=float)
    sizes = np.fmax(np.abs(values), own["std_err"]) if "std_err" in shown else values
    digits = [places(size, decimals) if np.isfinite(size) else 0 for size in sizes]
    texts = list(map(_number, values, digits))
    if "std_err" in shown:
        errors = map(_number, own["std_err"], digits)
        texts = [f"{text} ± {error}" if text and error else text for text, error in zip(texts, errors, strict=True)]
    column = Column(visible(trait), texts, list(own["mark"]) if "mark" in own else None)
    if "df" not in shown:
        return [column]
    return [Column("df", ["" if np.isnan(df) else f"{round(df, 1):.10g}" for df in own["df"]]), column]


def label_columns(table: pd.DataFrame) -> list[Column]:
    index = table.index
    return [
        Column(visible(name or ""), [visible(label) for label in index.get_level_values(k)])
        for k, name in enumerate(index.names)
    ]


def panels(table: pd.DataFrame, width: float = np.inf) -> Iterator[tuple[list[Column], list[Column]]]:
    """The labels and the numbers, in as many panels as keep each within `width` characters.

    A trait's df are printed only if they differ from those to their left.
    """
    table = table.iloc[:PRINTED_ROWS]
    labels = label_columns(table)
    panel: list[Column] = []
    for trait in table.attrs["decimals"]:
        own = _trait_columns(table, trait)
        last_df = next((column for column in reversed(panel) if column.marks is None), None)
        added = own[1:] if len(own) == 2 and own[0] == last_df else own
        if panel and sum(column.width for column in (*labels, *panel, *added)) > width:
            yield labels, panel
            panel = []
            added = own
        panel += added
    yield labels, panel


def footnotes(table: pd.DataFrame) -> list[str]:
    """Those of a printed table."""
    notes = list(table.attrs["notes"])
    if "df" in table.attrs["shown"] and len(table.attrs["decimals"]) > 1:
        notes.append("A column of df serves the traits to its right.")
    if len(table) > PRINTED_ROWS:
        notes.insert(0, f"These are the first {PRINTED_ROWS:,} of {len(table):,} rows. A workbook (.xlsx) has all.")
    return notes

"""A table of markers: where its labels are, which way round it is, and how it is coded."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from diallel._errors import DataWarning, DiallelError, listing, warn
from diallel._relatives.calls import (
    Genotypes,
    Slab,
    as_numbers,
    call_of,
    count_letters,
    from_letters,
    refuse_cells,
    slab_size,
)
from diallel._terms.words import words_of
from diallel._typing import Array

RANGES = {"012": (0, 2), "-101": (-1, 1), "01": (0, 1)}
"""What each numeric coding gives the two homozygotes."""

_ROUNDING = 1e-6
_MARKER_WORDS = re.compile(r"(?:marker|snp|locus|loci|variant|rs|rsid)s?")
_PARENT_WORDS = re.compile(r"(?:parent|line|inbred|individual|sample|taxa|taxon|genotype|accession|animal|gid|iid)s?")
_MARKER_LABEL = re.compile(r"(?:m|mk|mrk|marker|snp|rs|loc|locus|ax|chr)[\W_]?\d.*|s?\d+[_:]\d{4,}.*", re.IGNORECASE)


def _says(words: re.Pattern[str], name: Hashable) -> bool:
    return any(words.fullmatch(word) for word in words_of(name))


def _has_no_labels(index: pd.Index) -> bool:
    return index.name is None and index.equals(pd.RangeIndex(len(index)))


def _is_label_column(column: pd.Series, missing: Collection[str]) -> bool:
    """Whether most cells are distinct and no calls, or its name says so and no cell is repeated."""
    calls = [call_of(cell, missing) for cell in column.dropna().unique()]
    strange = sum(call is None or (isinstance(call, float) and abs(call) > 2) for call in calls)
    if strange > len(column) / 2:
        return True
    name = str(column.name)
    named = _says(_MARKER_WORDS, name) or _says(_PARENT_WORDS, name) or name.casefold() in ("id", "name")
    return named and column.is_unique and not any(character.isdigit() for character in name)


def _split_labels(table: pd.DataFrame, missing: Collection[str]) -> tuple[pd.Index, pd.DataFrame]:
    """The rows' labels, from the index or else the first column, and a view of the calls."""
    unnamed_numbers = table.index.name is None and table.index.dtype.kind in "iu"
    if unnamed_numbers and _is_label_column(table.iloc[:, 0], missing):
        return pd.Index(table.iloc[:, 0]), table.iloc[:, 1:]
    return table.index, table


def _orientation(rows: pd.Index, columns: pd.Index) -> str:
    """Where the parents are: by the names of the axes, or else in the rows unless something speaks against it."""
    in_rows = _says(_PARENT_WORDS, rows.name) or _says(_MARKER_WORDS, columns.name)
    in_columns = _says(_PARENT_WORDS, columns.name) or _says(_MARKER_WORDS, rows.name)
    if in_rows != in_columns:
        return "rows" if in_rows else "columns"
    marker_rows, marker_columns = (all(_MARKER_LABEL.fullmatch(str(x)) for x in axis) for axis in (rows, columns))
    is_wide = len(rows) <= len(columns)
    if (marker_columns and not marker_rows) or (is_wide and marker_rows == marker_columns):
        return "rows"
    raise DiallelError(
        f"It is unclear whether the parents are the table's rows ({listing(rows, 3)}) or its columns "
        f"({listing(columns, 3)}). Say which, with parents_in='rows' or parents_in='columns'."
    )


@dataclass(frozen=True)
class _Table:
    """The caller's table, which is never copied whole."""

    body: pd.DataFrame
    parents_in: str
    parents: Sequence[Hashable]
    markers: Sequence[Hashable]
    missing: Collection[str]

    def pieces(self) -> Iterator[tuple[Array, Sequence[Hashable]]]:
        """Cells as markers by parents, with the markers' labels."""
        size = slab_size(len(self.parents))
        for start in range(0, len(self.markers), size):
            part = slice(start, start + size)
            piece = self.body.iloc[:, part] if self.parents_in == "rows" else self.body.iloc[part]
            cells = piece.to_numpy()
            yield cells.T if self.parents_in == "rows" else cells, self.markers[part]

    def has_letters(self) -> bool:
        """Whether most of the first calls are letters."""
        for cells, _ in self.pieces():
            if cells.dtype.kind in "biuf" and not np.isnan(cells).all():
                return False
            letters, numbers = count_letters(cells, self.missing)
            if letters or numbers:
                return letters > numbers
        return False

    def numbers(self, low: float, high: float, why: str) -> Iterator[Array]:
        for cells, markers in self.pieces():
            numbers = as_numbers(cells, markers, self.parents, self.missing)
            outside = (numbers < low - _ROUNDING) | (numbers > high + _ROUNDING)
            refuse_cells(outside, cells, markers, self.parents, why)
            yield numbers

    def coding(self) -> str:
        """The coding, if the calls leave no doubt: they must lie on both sides of its heterozygote."""
        if self.has_letters():
            return "letters"
        low = np.inf
        high = -np.inf
        for numbers in self.numbers(-1, 2, "which fits no coding of a diploid"):
            low = np.fmin.reduce(numbers, axis=None, initial=low)
            high = np.fmax.reduce(numbers, axis=None, initial=high)
        if low > high:
            raise DiallelError("Every call in the marker table is missing.")
        for coding in ("012", "-101"):
            least, most = RANGES[coding]
            middle = (least + most) / 2
            if least - _ROUNDING <= low < middle - _ROUNDING and middle + _ROUNDING < high <= most + _ROUNDING:
                return coding
        raise DiallelError(
            f"The calls run from {low:g} to {high:g}, so their coding is ambiguous. Give coding='012' if 1 is the "
            "heterozygote, coding='-101' if 0 is, or coding='01' if 0 and 1 are the two homozygotes. "
            "If a number marks missing calls, list it in missing=."
        )

    def slabs(self, coding: str) -> Iterator[Slab]:
        if coding == "letters":
            for cells, markers in self.pieces():
                yield from_letters(cells, markers, self.parents, self.missing)
            return
        low, high = RANGES[coding]
        for numbers in self.numbers(low, high, f"which is outside coding={coding!r}"):
            numbers -= low
            numbers *= 2 / (high - low)
            yield Slab(numbers)


def from_table(table: pd.DataFrame, coding: str | None, parents_in: str | None, missing: Collection[str]) -> Genotypes:
    if table.empty:
        raise DiallelError("The marker table is empty.")
    rows, body = _split_labels(table, missing)
    parents_in = parents_in or _orientation(rows, body.columns)
    parents, markers = (rows, body.columns) if parents_in == "rows" else (body.columns, rows)
    if parents.nlevels > 1:
        raise DiallelError("The parents' labels have several levels. Keep one, with droplevel().")
    if _has_no_labels(parents):
        warn(
            "The marker table seems to have no names for the parents, so they are numbered from 0. Put their names "
            "in the index; or, if these numbers are their names, use rename_axis('parent').",
            DataWarning,
        )
    calls = _Table(body, parents_in, list(parents), list(markers), missing)
    return Genotypes(calls.parents, calls.slabs(coding or calls.coding()))

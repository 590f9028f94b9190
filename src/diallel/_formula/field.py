"""The plots' positions, for residuals that are correlated along rows and columns."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from diallel._errors import DiallelError, TooLargeError, listing
from diallel._formula.evaluation import as_numbers
from diallel._formula.text import Parser
from diallel._typing import Array

_GAPS_A_PLOT = 4


def read_positions(data: pd.DataFrame, name: object) -> Array:
    """Whole numbers, with NaN for missing."""
    positions = as_numbers(str(name), data[name], data.index)
    odd = np.nan_to_num(positions) % 1 != 0
    if odd.any():
        raise DiallelError(
            f"Column {name!r} must number the plots 1, 2, 3, ... along the field, but is {positions[odd][0]:g} in row "
            f"{listing(data.index[odd], 1)}. Number them so, leaving out the numbers of any gaps."
        )
    return positions


class FieldLayout(NamedTuple):
    """Each row's `positions`, NaN if it has none; and for each field, the directions that can be `correlated`."""

    positions: Array
    correlated: Array


@dataclass(frozen=True)
class Field:
    """Each row's (rows, 2) `positions` in these `columns`, and which of the two directions are `correlated`."""

    name: str
    columns: list[object]
    correlated: Array
    positions: Array
    nugget: bool

    @classmethod
    def of(cls, text: str, nugget: bool, parser: Parser, data: pd.DataFrame) -> Field:
        terms = [term for term in parser.terms(text) if term.factors] if isinstance(text, str) else []
        matches = [re.fullmatch(r"(ar1|id)\((\w+)\)", code) for term in terms for code in term.factors]
        found = [match for match in matches if match]
        if len(terms) != 1 or len(found) != len(matches) or len(found) > 2 or all(each[1] == "id" for each in found):
            raise DiallelError(
                f"residual={text!r} is not known. Write 'ar1(row):ar1(col)', with id(col) for a direction in which "
                "plots are independent. For a variance in each environment, use residual_by=."
            )
        columns = [parser.column_of(match[2]) for match in found]
        for match, column in zip(found, columns, strict=True):
            if column is None:
                raise parser.unknown_column(match[2])
        positions = np.zeros((len(data), 2))
        correlated = np.zeros(2, dtype=bool)
        for k, (match, column) in enumerate(zip(found, columns, strict=True)):
            positions[:, k] = read_positions(data, column)
            correlated[k] = match[1] == "ar1"
        return cls(terms[0].name, columns, correlated, positions, nugget)

    @property
    def directions(self) -> list[str]:
        return [f"ar1({column})" for column, chosen in zip(self.columns, self.correlated, strict=False) if chosen]

    def layout(self, rows: Array, groups: Array, index: pd.Index) -> FieldLayout:
        """That of some rows, which lie in one field for each group."""
        positions = self.positions[rows].copy()
        correlated = np.zeros((groups.max() + 1, 2), dtype=bool)
        cells = 0
        for group in range(len(correlated)):
            own = np.flatnonzero(groups == group)
            is_recorded = np.isfinite(positions[own]).any(axis=0)
            positions[np.ix_(own, ~is_recorded)] = 0.0
            placed = own[np.isfinite(positions[own]).all(axis=1)]
            table = pd.DataFrame(positions[placed].astype(np.intp), index[placed])
            if not is_recorded.all() and (table.duplicated().any() or not (is_recorded & self.correlated).any()):
                positions[own] = np.nan
                continue
            self._require_one_plot_each(table)
            correlated[group] = self.correlated & (table.nunique() > 1)
            cells += int(table.nunique().prod())
        if cells > _GAPS_A_PLOT * len(rows) + 1000:
            raise TooLargeError(
                f"The grid of {listing(self.columns)} has {cells:,} positions for {len(rows):,} plots. Number the rows "
                "and columns of each field from 1, and name the fields with residual_by=."
            )
        return FieldLayout(positions, correlated)

    def _require_one_plot_each(self, table: pd.DataFrame) -> None:
        shared = table.duplicated(keep=False).to_numpy()
        if shared.any():
            first = table[shared].iloc[0]
            raise DiallelError(
                f"Rows {listing(table.index[(table == first).all(axis=1).to_numpy()])} are all at "
                f"{listing(self.columns)} = {listing(first[: len(self.columns)])}, and a position holds one plot. If "
                "they are in different fields, name the fields with residual_by=; if they are plants of one plot, "
                "average them."
            )

    def notes(self, layout: FieldLayout, groups: Array, names: Sequence[str]) -> list[tuple[str, bool]]:
        """What each field gets in place of the trend that was asked for, and whether missing positions are why."""
        notes = []
        for group, (name, own) in enumerate(zip(names, layout.correlated, strict=True)):
            field = "the field" + name.removeprefix("Residual").replace("[", " ", 1).removesuffix("]")
            unplaced = np.isnan(layout.positions[groups == group]).any(axis=1)
            lacking = [self.columns[k] for k in np.flatnonzero(self.correlated & ~own)]
            if unplaced.all():
                notes.append((f"The plots of {field} have no positions, so they are taken as independent.", True))
                continue
            if lacking:
                notes.append((f"In {field}, {listing(lacking)} does not vary, so there is no trend along it.", False))
            if unplaced.any():
                text = f"{unplaced.sum()} plots of {field} have no position, so they are taken as independent."
                notes.append((text, True))
        return notes

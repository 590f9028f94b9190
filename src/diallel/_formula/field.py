"""The plots' positions, for residuals that are correlated along rows and columns."""

from __future__ import annotations

import re
from dataclasses import dataclass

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

    def checked_positions(self, rows: Array, groups: Array, index: pd.Index) -> Array:
        """Those of some rows, which lie in one field for each group."""
        table = pd.DataFrame(np.c_[groups, self.positions[rows]].astype(np.intp))
        shared = table.duplicated(keep=False).to_numpy()
        if shared.any():
            first = table[shared].iloc[0]
            raise DiallelError(
                f"Rows {listing(index[(table == first).all(axis=1).to_numpy()])} are all at {listing(self.columns)} = "
                f"{listing(first[1 : 1 + len(self.columns)])}, and a position holds one plot. If they are in different "
                "fields, name the fields with residual_by=; if they are plants of one plot, average them."
            )
        sizes = table.groupby(0).nunique()
        lone = (sizes.to_numpy() < 2) & self.correlated
        if lone.any():
            name = self.columns[int(lone.any(axis=0).argmax())]
            raise DiallelError(f"A field has one value of {name!r}, so no correlation along it. Write id({name}).")
        cells = int(sizes.prod(axis=1).sum())
        if cells > _GAPS_A_PLOT * len(rows) + 1000:
            raise TooLargeError(
                f"The grid of {listing(self.columns)} has {cells:,} positions for {len(rows):,} plots. Number the rows "
                "and columns of each field from 1, and name the fields with residual_by=."
            )
        return table.to_numpy()[:, 1:]

"""What a parent × parent table holds besides crosses: margins, and cells that only fill it out."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from diallel._errors import DataWarning, listing, warn
from diallel._io.notation import MARGIN
from diallel._terms.labels import label_key

_EFFECT = re.compile(r"(\w+ )?g\.?c\.?a\.?([ _].*)?|effects?|[xy]_?(i\.|\.[ij]|\.\.)|[Σ∑].*", re.IGNORECASE)
_IF_LAST = re.compile(r"All|[VW]r|column_\d+|Unnamed: \d+|nan|None|<NA>|")


def _report(margins: Sequence[Hashable], reason: str) -> None:
    if margins:
        warn(f"The margin {listing(dict.fromkeys(margins))} is left out, since {reason}.", DataWarning)


def _named_margins(axis: pd.Index) -> np.ndarray:
    texts = [str(label).strip() for label in axis]
    named = np.array([bool(MARGIN.fullmatch(text) or _EFFECT.fullmatch(text)) for text in texts], dtype=bool)
    perhaps = np.array([bool(_IF_LAST.fullmatch(text)) for text in texts], dtype=bool)
    last = np.logical_and.accumulate((named | perhaps)[::-1])[::-1]
    return named if last.all() else named | last


def without_named_margins(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out the rows and columns that are called totals, means or effects, and the last ones if unnamed."""
    rows = _named_margins(table.index)
    columns = _named_margins(table.columns)
    _report([*table.index[rows], *table.columns[columns]], "it names no parent")
    return table.loc[~rows, ~columns]


def _last_sums_the_others(table: pd.DataFrame) -> bool:
    rest = table.iloc[:, :-1]
    last = table.iloc[:, -1]
    rows = last.notna() & (rest.count(axis=1) > 1)
    if rows.sum() < 3:
        return False
    spread = np.nanstd(rest.to_numpy())
    sums, means = ((summary - last)[rows].abs().max() for summary in (rest.sum(axis=1), rest.mean(axis=1)))
    return bool(sums < 0.1 * spread or means < 0.02 * spread)


def without_summed_margins(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out the last rows and columns that add up the others, and warn of any that only stands where they would."""
    for _ in range(2):
        while _last_sums_the_others(table):
            _report([table.columns[-1]], "it holds the sums or means of the others")
            table = table.iloc[:, :-1]
        table = table.T
    for side, each in (("column", table), ("row", table.T)):
        size = len(each)
        square = list(map(label_key, each.index)) == list(map(label_key, each.columns[:size]))
        if square and 2 < size < each.shape[1] and not np.isnan(np.diag(each.to_numpy())).any():
            warn(
                f"The table is square but for the {side} {listing(each.columns[size:])}, which is taken for a parent. "
                "If it is a margin, drop it from the table.",
                DataWarning,
            )
    return table


def without_fillers(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out a triangle or a diagonal of zeros, and warn of a triangle that is a copy of the other."""
    rows = list(map(label_key, table.index))
    columns = list(map(label_key, table.columns))
    if len(set(rows) & set(columns)) < 2:
        return table
    order = [*rows, *columns] if rows[0] not in columns or columns[0] in rows else [*columns, *rows]
    place = {key: k for k, key in enumerate(dict.fromkeys(order))}
    offset = np.subtract.outer([place[key] for key in rows], [place[key] for key in columns])
    values = table.to_numpy(copy=True)
    parts = {"lower triangle": offset > 0, "upper triangle": offset < 0, "diagonal": offset == 0}
    zeros = [name for name, part in parts.items() if part.sum() > 2 and (values[part] == 0).all()]
    if zeros and np.nansum(np.abs(values)):
        warn(
            f"The table's {' and '.join(zeros)} holds only zeros, which are left out as crosses that were not grown. "
            "If they were measured, give the data in long form.",
            DataWarning,
        )
        for name in zeros:
            values[parts[name]] = np.nan
    elif rows == columns and len(rows) > 2 and (values == values.T)[offset > 0].all():
        warn(
            "The table's two triangles are the same, and both are kept. If the reciprocals were not grown, each "
            "cross now counts twice: empty one triangle.",
            DataWarning,
        )
    return pd.DataFrame(values, table.index, table.columns)

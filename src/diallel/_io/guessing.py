"""Which columns of a table hold the parents, the layout, the checks' names and the trait."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.api import types

from diallel._errors import DiallelError, listing
from diallel._formula.classes import joint_codes
from diallel._terms import words
from diallel._terms.labels import Column
from diallel._typing import Array

_SIDES = ("female", "male")


def groups_of(data: pd.DataFrame, names: Sequence[str]) -> Array:
    """A code from 0 for each row's combination of these columns. A blank is one more level."""
    return joint_codes([Column.of(name, data[name]).codes + 1 for name in names], len(data))


def count_groups(data: pd.DataFrame, names: Sequence[str]) -> int:
    return int(groups_of(data, names).max(initial=-1)) + 1


def _is_number(values: pd.Series) -> bool:
    return types.is_numeric_dtype(values) and not types.is_bool_dtype(values)


def _has_fractions(values: pd.Series) -> bool:
    return _is_number(values) and bool((values.dropna() % 1 > 0).any())


def _side(name: object) -> int | None:
    bare = re.sub(r"[\W_]?geno(?:type)?$", "", str(name).strip(), flags=re.IGNORECASE)
    return words.parent_side(re.sub("^group", "parent", bare, flags=re.IGNORECASE))


def parent_column(data: pd.DataFrame, side: int, taken: Sequence[object]) -> str:
    """The female's (0) or the male's (1). Of a number and a name for the same parents, the name."""
    found = [name for name in data if name not in taken and _side(name) == side]
    # Pollen is also a date of flowering, and F or M may be anything.
    found = [name for name in found if str(name).casefold() not in ("pollen", "f", "m")] or found
    if not found or count_groups(data, found) > min(count_groups(data, [name]) for name in found):
        raise DiallelError(
            f"Cannot tell which column holds the {_SIDES[side]} parent. Give one of {listing(found or data, 15)} as "
            f"{_SIDES[side]}=. For one column of crosses, use dl.split_crosses first."
        )
    return min(found, key=lambda name: _is_number(data[name]))


def layout_columns(data: pd.DataFrame, kind: str, taken: Sequence[object]) -> list[str]:
    """Those whose names are of this kind: plainly, or else in part, if they hold text."""
    free = [name for name in data if name not in taken and words.mentions(kind, name)]
    plain = [name for name in free if words.names_a(kind, name) and not _has_fractions(data[name])]
    return plain or [name for name in free if not _is_number(data[name])][:1]


def dividing(data: pd.DataFrame, names: Sequence[str], within: Sequence[str] = ()) -> list[str]:
    """Those columns that divide the rows further, each in turn, and leave groups of several rows."""
    kept: list[str] = []
    for name in names:
        if count_groups(data, [*within, *kept]) < count_groups(data, [*within, *kept, name]) <= len(data) / 2:
            kept.append(name)
    return kept


def _is_numbering(values: pd.Series, cross: Array) -> bool:
    """Whether whole numbers count off the rows, the crosses, or equal groups of rows."""
    present = values.notna().to_numpy()
    numbers = values[present].to_numpy(dtype=float)
    distinct, counts = np.unique(numbers, return_counts=True)
    if len(distinct) < 2:
        return True
    if _has_fractions(values) or (np.diff(distinct) == 1).mean() < 0.8:
        return False
    cells = len(np.unique(cross[present]))
    of_crosses = len(distinct) == cells == len(set(zip(cross[present], numbers, strict=True)))
    return bool(of_crosses or counts.min() == counts.max())


def trait_column(data: pd.DataFrame, parents: Sequence[str], taken: Sequence[object]) -> str | None:
    """A yield if there is one, and otherwise the column that looks most like a measurement."""
    free = [name for name in data if name not in taken and _is_number(data[name])]
    cross = groups_of(data, parents)

    def promise(name: str) -> tuple[bool, bool, int]:
        return "yield" in words.words_of(name), _has_fractions(data[name]), data[name].nunique()

    for name in sorted(free, key=promise, reverse=True):
        # Pollen is a trait here: the male has been found elsewhere.
        of_parents = _side(name) is not None and count_groups(data, [*parents, name]) == cross.max() + 1
        if not (words.is_bookkeeping(name) or of_parents or _is_numbering(data[name], cross)):
            return name
    return None


def checks_column(data: pd.DataFrame, parents: Sequence[str], rows: Array, taken: Sequence[object]) -> str | None:
    """The column that names the `rows` with no parents: it goes with the cross elsewhere, and has other labels here."""
    crossed = data[np.all([Column.of(name, data[name]).codes >= 0 for name in parents], axis=0)]
    cells = count_groups(crossed, parents)
    found = {}
    for name in data:
        is_entry = words.mentions("entry", name)
        is_text = not _is_number(data[name])
        if name in taken or words.names_a("plot", name) or not (is_entry or is_text) or _has_fractions(data[name]):
            continue
        own = Column.of(name, data[name])[rows]
        if (own.codes >= 0).mean() < 0.5 or crossed[name].isin(own.present).any():
            continue
        if count_groups(crossed, [*parents, name]) <= 1.1 * cells:
            found[name] = ((own.codes >= 0).sum(), len(own.present), is_text, is_entry)
    return max(found, key=found.__getitem__, default=None)

"""A pedigree as people write it, checked and turned into an additive relationship matrix."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from diallel._errors import DataWarning, DiallelError, listing, warn
from diallel._formula.frames import to_pandas
from diallel._formula.specification import as_frame, require_columns
from diallel._relatives.descent import heights, relationships
from diallel._relatives.size import require_room
from diallel._terms.labels import Column, Labels, label_key, lookalikes
from diallel._typing import Array, Data

_UNKNOWN = {"0", "-1", "-9", "-99", "-999", ".", "-", "?", "*", "na", "n/a", "nan", "<na>", "none", "null", "unknown"}
_ROUNDING = 1e-9


def pedigree_relationship(
    pedigree: Data,
    id: Hashable = "id",
    dam: Hashable = "dam",
    sire: Hashable = "sire",
    *,
    individuals: Iterable[Hashable] | None = None,
    inbreeding: float | str | Mapping[Any, float] | pd.Series = 0.0,
) -> pd.DataFrame:
    """The additive (numerator) relationship matrix of a pedigree, for ``relationship=``.

    Its entries are twice the coefficients of coancestry, so its diagonal is 1 + F. Founders are unrelated.

    Parameters
    ----------
    pedigree : DataFrame
        A row for each individual, in any order. A parent with no row is a founder. A self names one parent twice.
    id, dam, sire : str
        The columns of the individual and its parents. An unknown parent is blank or NaN; or ``0``, ``NA``, ``.``,
        ``unknown`` and the like, unless an individual with a row has that name.
    individuals : list, optional
        Those to return, in this order, each once. By default everyone, in natural order.
    inbreeding : float, str, dict or Series
        A number is the F of every founder: 1 for inbred lines. A column's name, or a mapping from individuals, gives
        the F of any individuals, such as doubled haploids. The rest have the F that their parents imply.
    """
    frame = as_frame(pedigree)
    require_columns(frame, id, dam, sire)
    if len({id, dam, sire} - {None}) < 3:
        raise DiallelError("The individual, its dam and its sire need three different columns.")
    labels, own, parents = _read(frame, id, dam, sire)
    _refuse_loops(labels, parents)
    stated = _stated_inbreeding(inbreeding, frame, labels, own, parents)
    wanted = np.arange(len(labels)) if individuals is None else _wanted(individuals, labels)
    require_room(len(wanted), "Name those that you need, with individuals=.")
    matrix, implied = relationships(parents, stated, wanted)
    low = np.flatnonzero(stated < implied - _ROUNDING)
    if len(low):
        raise DiallelError(
            f"inbreeding= gives {listing(labels.values[low[:1]])} an F of {stated[low[0]]:g}, but its parents imply "
            f"at least {implied[low[0]]:g}. Correct it, or leave it blank."
        )
    index = pd.Index(labels.values[wanted].tolist(), tupleize_cols=False)
    return pd.DataFrame(matrix, index=index, columns=index, copy=False)


def _without_unknown(column: Column, named: Labels) -> Column:
    marks = [
        k
        for k, value in enumerate(column.values)
        if label_key(value).strip().casefold() in _UNKNOWN and named.find(value) < 0
    ]
    return Column(column.name, np.where(np.isin(column.codes, marks), -1, column.codes), column.values)


def _read(frame: pd.DataFrame, id: Hashable, dam: Hashable, sire: Hashable) -> tuple[Labels, Array, Array]:
    """Everyone's label, each row's individual, and everyone's two parents. What is unknown is -1."""
    ids = Column.of(str(id), frame[id])
    named = Labels(ids.present)
    sides = [_without_unknown(Column.of(str(name), frame[name]), named) for name in (dam, sire)]
    labels = Labels.of_parents([ids, *sides])
    own = labels.encode(ids)
    pairs = np.column_stack([labels.encode(side) for side in sides])
    nameless = (own < 0) & (pairs >= 0).any(axis=1)
    if nameless.any() or not len(labels):
        rows = frame.index[nameless] if nameless.any() else frame.index
        raise DiallelError(f"The pedigree's row {listing(rows)} has no {id!r}. Name the individual, or drop the row.")
    parents = np.full((len(labels), 2), -1)
    parents[own[own >= 0]] = pairs[own >= 0]
    conflicts = np.unique(own[(own >= 0) & (parents[own] != pairs).any(axis=1)])
    if len(conflicts):
        raise DiallelError(
            f"The pedigree lists {listing(labels.values[conflicts])} more than once, with different parents. "
            "Keep one row for each individual."
        )
    if len(labels) > len(named):
        _warn_of_misspellings(labels, named)
    return labels, own, parents


def _warn_of_misspellings(labels: Labels, named: Labels) -> None:
    groups = [group for group in lookalikes(labels.values) if min(map(named.find, group)) < 0]
    if groups:
        warn(
            "These labels in the pedigree differ only by case, spaces, punctuation or leading zeros, and count as "
            f"different individuals: {'; '.join(map(listing, groups[:5]))}. Correct them if they are the same.",
            DataWarning,
        )


def _refuse_loops(labels: Labels, parents: Array) -> None:
    """Each individual with no height has an offspring with none, so following those must come round."""
    stuck = np.flatnonzero(heights(parents) < 0).tolist()
    if not stuck:
        return
    offspring = {parent: child for child in stuck for parent in parents[child].tolist()}
    step: dict[int, int] = {}
    current = stuck[0]
    while current not in step:
        step[current] = len(step)
        current = offspring[current]
    loop = labels.values[list(step)[step[current] :]]
    how = "parent" if len(loop) == 1 else f"ancestor, through {listing(loop[1:])}"
    raise DiallelError(
        f"The pedigree has a loop: {listing(loop[:1])} is its own {how}. Correct the parents. "
        "A selfed offspring needs a name of its own, and a founder's parents are blank."
    )


def _positions(column: Column, labels: Labels) -> Array:
    unknown = labels.unknown(column)
    if unknown:
        raise DiallelError(
            f"{column.name}= names {listing(unknown)}, which the pedigree lacks. Correct the name, or add a row "
            "with blank parents for a founder."
        )
    return labels.encode(column)


def _wanted(individuals: Iterable[Hashable], labels: Labels) -> Array:
    given = to_pandas(individuals)
    if isinstance(given, pd.DataFrame):
        given = given.to_numpy().ravel()
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    positions = _positions(Column.of("individuals", pd.Series(names, dtype=object)), labels)
    if not (positions >= 0).any():
        raise DiallelError("individuals= names nobody. Leave it out to have everyone.")
    return pd.unique(positions[positions >= 0])


def _stated_inbreeding(inbreeding: object, frame: pd.DataFrame, labels: Labels, own: Array, parents: Array) -> Array:
    """Everyone's F as the user gave it, or NaN."""
    if isinstance(inbreeding, str):
        require_columns(frame, inbreeding)
        who = own[own >= 0]
        given = frame[inbreeding][own >= 0]
    elif isinstance(inbreeding, Mapping | pd.Series):
        given = pd.Series(inbreeding, dtype=object)
        who = _positions(Column.of("inbreeding", given.index.to_series()), labels)
    elif isinstance(inbreeding, int | float | np.number) and 0 <= inbreeding <= 1:
        return np.where((parents < 0).all(axis=1), float(inbreeding), np.nan)
    else:
        raise DiallelError("inbreeding= must be a number from 0 to 1, a column's name, or a dict by individual.")
    filled = (Column.of("inbreeding", given).codes >= 0) & (who >= 0)
    who = who[filled]
    values = pd.to_numeric(given[filled], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    stated = np.full(len(labels), np.nan)
    stated[who] = values
    bad = ~((values >= 0) & (values <= 1) & (stated[who] == values))
    if bad.any():
        raise DiallelError(f"inbreeding= must give {listing(labels.values[np.unique(who[bad])])} one F, from 0 to 1.")
    return stated

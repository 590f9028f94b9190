"""What in a model's columns looks like a mistake."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from diallel._errors import DataWarning, listing, warn
from diallel._formula.evaluation import Source
from diallel._formula.text import quote
from diallel._terms.factors import Values
from diallel._terms.labels import Column, Labels, lookalikes
from diallel._terms.words import BLOCK_WORDS, ENVIRONMENT_WORDS
from diallel._typing import Array

Key = tuple[str, bool]
"""A factor's code, and whether it is in a random term."""

_DESIGN_WORD = re.compile(f"{BLOCK_WORDS}|{ENVIRONMENT_WORDS}|set$", re.IGNORECASE)


def parent_columns(sources: Mapping[Key, Source], values: Mapping[Key, Values]) -> list[Column]:
    """Those that the genetic terms read."""
    genetic = [values[key][:2] for key, source in sources.items() if source.definition]
    return list({column.name: column for columns in genetic for column in columns}.values())


def _warn_of_lookalikes(parents: list[Column], values: Mapping[Key, Values]) -> None:
    ordinary = {v[0].name: v[0] for v in values.values() if len(v) == 1 and isinstance(v[0], Column)}
    sets = [parents, *([column] for name, column in ordinary.items() if all(name != p.name for p in parents))]
    for columns in sets:
        groups = lookalikes(Labels(value for column in columns for value in column.values).values)
        if groups:
            warn(
                f"These labels in {listing(column.name for column in columns)} differ only by case or spaces, and "
                f"count as different: {'; '.join(map(listing, groups[:5]))}. Correct them if they are the same.",
                DataWarning,
            )


def _warn_of_numbered_factors(data: pd.DataFrame, sources: Mapping[Key, Source], read: Mapping[Key, Values]) -> None:
    for key, source in sources.items():
        values = read[key][0]
        if source.key == f"numeric {source.name}" and source.name in data and _DESIGN_WORD.match(source.name):
            distinct = np.unique(values[~np.isnan(values)])
            if 2 < len(distinct) < len(values) / 2 and (distinct % 1 == 0).all():
                name = quote(source.name)
                warn(
                    f"{name} holds numbers, so it is fitted as a slope. Write C({name}) for a factor, or "
                    f"I({name}) for a slope.",
                    DataWarning,
                )


def review_inputs(
    data: pd.DataFrame,
    traits: Sequence[str],
    responses: Array,
    sources: Mapping[Key, Source],
    values: Mapping[Key, Values],
) -> None:
    """Warn of likely mistakes, before any term is built."""
    _warn_of_lookalikes(parent_columns(sources, values), values)
    _warn_of_numbered_factors(data, sources, values)

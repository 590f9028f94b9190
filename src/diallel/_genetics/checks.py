"""The checks, and any parents grown as entries."""

from __future__ import annotations

import numpy as np
import pandas as pd

from diallel._formula.design import Design
from diallel._genetics.crossing import CrossValues
from diallel._genetics.functions import Functions
from diallel._genetics.protocol import Fitted
from diallel._terms.checks import Checks
from diallel._terms.labels import Labels
from diallel._typing import Array


def entries_in(design: Design, column: str | None) -> tuple[Labels, Array]:
    """The entries that a column names and that have a value, and a row of the design for each."""
    factors = [f for block in design.blocks for f in block.factors if isinstance(f, Checks) and f.column == str(column)]
    if column is None or not factors:
        return Labels([]), np.zeros(0, dtype=np.intp)
    codes = factors[0].levels.encode(design.values_of(factors[0], rows=np.arange(len(design.rows)))[0])
    found, rows = np.unique(codes, return_index=True)
    return factors[0].levels, rows[found >= 0]


def entry_column(design: Design, term: str) -> str | None:
    """The column behind the names "checks" and "parents"."""
    return {"checks": design.spec.declared.checks, "parents": design.spec.declared.parents}.get(term)


def entry_means(fit: Fitted, column: str) -> tuple[Functions, pd.Index]:
    labels, rows = entries_in(fit.design, column)
    return CrossValues(fit).of_checks(rows), pd.Index(list(labels.values), name=column)


def named_entry(values: CrossValues, name: object) -> Functions | None:
    for column in values.design.spec.declared.label_columns:
        labels, rows = entries_in(values.design, column)
        if labels.find(name) >= 0:
            return values.of_checks(rows[[labels.find(name)]])
    return None


def parent_entries(values: CrossValues, side: int) -> Functions:
    """Every parent's own entry, as a line (0) or a tester (1). One that was not grown has no meaning."""
    design = values.design
    labels, rows = entries_in(design, design.spec.declared.parents)
    column = design.parent_columns[side]
    places = np.array([max(labels.find(f"{column} {p}"), labels.find(p)) for p in values.parents.values])
    grown = np.flatnonzero(places >= 0)
    if not len(grown):
        return Functions.of({}, len(places)).where(places >= 0)
    return values.of_checks(rows[places[grown]]).placed(grown, len(places)).where(places >= 0)

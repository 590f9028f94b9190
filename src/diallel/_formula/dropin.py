"""A genetic term as patsy and formulaic need it: a categorical over crosses, with its own coding."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from diallel._errors import DiallelError, EstimabilityWarning, listing, warn
from diallel._terms.blocks import Block
from diallel._terms.coding import code
from diallel._terms.definitions import Definition
from diallel._terms.genetic import Genetic
from diallel._terms.labels import Column
from diallel._typing import Array, Sparse

_GRID_LIMIT = 300  # patsy's coding is dense, so above this many parents only the crosses observed can be coded


def signature(definition: Definition) -> inspect.Signature:
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    options = [inspect.Parameter(name, kind, default=default) for name, default in definition.options.items()]
    return inspect.Signature([*(inspect.Parameter(name, kind) for name in definition.columns), *options])


def bind(definition: Definition, args: Sequence[Any], kwargs: Mapping[str, Any]) -> tuple[list[Any], dict[str, Any]]:
    """Sort a call's arguments into columns and options."""
    try:
        given = dict(signature(definition).bind(*args, **kwargs).arguments)
    except TypeError as error:
        raise DiallelError(f"Write {definition.name}{signature(definition)}: {error}.") from None
    columns = [given.pop(name) for name in definition.columns]
    if any(isinstance(column, str) for column in columns):
        raise DiallelError(f"Inside {definition.name}(), write column names without quotes.")
    return columns, given


def read_columns(definition: Definition, data: Sequence[Any]) -> tuple[list[Column], Array]:
    """The columns, and which rows have all of them."""
    names = [str(getattr(values, "name", None) or role) for values, role in zip(data, definition.columns, strict=True)]
    columns = [Column.of(name, values) for name, values in zip(names, data, strict=True)]
    return columns, np.logical_and.reduce([column.codes >= 0 for column in columns])


class DropIn:
    """What a formula engine remembers of a term. A *cell* is a class of rows with the same incidence."""

    def __init__(self, definition: Definition, data: Sequence[Any], options: Mapping[str, Any]) -> None:
        columns, complete = read_columns(definition, data)
        values = [column[complete] for column in columns]
        self._factor = factor = Genetic(definition, definition.name, values, options)
        self._block = Block.build(definition.name, [factor], [factor.slots(values)], int(complete.sum()))
        size = len(factor.parents)
        self._shape = (size, size, 2 if factor.sexes else 1)
        if size <= _GRID_LIMIT and len(definition.columns) > 1:
            self._crosses = np.arange(np.prod(self._shape))
        else:
            self._crosses = np.unique(np.ravel_multi_index(factor.codes(values), self._shape))
        slots = factor.slots_of(*np.unravel_index(self._crosses, self._shape))
        incidence, lacking = self._block.encode([slots], len(self._crosses))
        usable = lacking == 0
        if definition.signed:
            seen = np.isin(self._crosses, np.ravel_multi_index(factor.codes(values), self._shape))
            usable &= seen | ~slots.weights.any(axis=1)
        order = np.argsort(slots.keys, axis=1, kind="stable")
        pattern = np.hstack([np.take_along_axis(part, order, axis=1) for part in (slots.keys, slots.weights)])
        _, first, cell = np.unique(pattern[usable], axis=0, return_index=True, return_inverse=True)
        self._crosses, self._cell = self._crosses[usable], cell.ravel()
        self._incidence = incidence[np.flatnonzero(usable)[first]]
        self.size = len(first)

    def cells(self, data: Sequence[Any]) -> Array:
        """Each row's cell; -1 for a row with a missing value, or a cross for which the term has no effect."""
        factor = self._factor
        columns, complete = read_columns(factor.definition, data)
        for column, labels in factor.unknown(columns):
            if labels:
                raise DiallelError(
                    f"{factor.name}() was fitted without {listing(labels)}, found in column {column!r}. "
                    "Correct the label, or leave those rows out."
                )
        crosses = np.ravel_multi_index([np.maximum(codes, 0) for codes in factor.codes(columns)], self._shape)
        place = pd.Index(self._crosses).get_indexer(crosses)
        untested = complete & (place < 0)
        if untested.any():
            warn(
                f"{factor.name}() has no effect for the untested crosses in {untested.sum()} rows, so they are not "
                "predicted. A fit by dl.ols or dl.mixed has predict_crosses() for untested crosses.",
                EstimabilityWarning,
            )
        return np.where(complete & ~untested, self._cell[place], -1)

    def coding(self, reduced: bool) -> tuple[Sparse, list[str]]:
        """The (cells, columns) coding and each column's label: under the side conditions, or else bare."""
        matrix, names = self._incidence, self._block.suffixes(np.arange(len(self._block)))
        if reduced:
            coding = code(self._block, {frozenset()}, identify=True)
            matrix, names = matrix @ coding.matrix, coding.names
        return matrix, [name[len(self._factor.name) + 1 : -1] for name in names]

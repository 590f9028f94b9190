"""Everything that touches formulaic's internals. It is slow to import, so that waits until it is in use."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csc_matrix

from diallel._formula.dropin import DropIn, bind, read_columns
from diallel._terms.definitions import Definition

_TERMS: dict[str, Callable[..., Any]] = {}


class _Contrasts:
    """statsmodels orders terms as patsy does only for factors whose state has one of these."""

    def __init__(self, term: DropIn) -> None:
        self._term = term

    def get_coding_matrix(self, reduced_rank: bool = True) -> pd.DataFrame:
        matrix, names = self._term.coding(reduced_rank)
        return pd.DataFrame(matrix.toarray(), columns=names)


def factor_values(definition: Definition, args: Sequence[Any], kwargs: Mapping[str, Any], state: dict[str, Any]) -> Any:
    """The term as a categorical factor. It is learned when first encoded, from the rows that formulaic keeps."""
    from formulaic.materializers.types import FactorValues

    _publish()
    given, options = bind(definition, args, kwargs)
    data = [pd.Series(getattr(column, "__wrapped__", column)) for column in given]
    usable = state["term"].cells(data) >= 0 if "term" in state else read_columns(definition, data)[1]

    def encoder(values: Any, reduced_rank: bool, drop_rows: Any, encoder_state: dict[str, Any], model_spec: Any) -> Any:
        kept = np.delete(np.arange(len(usable)), list(drop_rows))
        rows = [column.iloc[kept[usable[kept]]] for column in data]
        if "term" not in state:
            state["term"] = DropIn(definition, rows, options)
        term = state["term"]
        encoder_state["contrasts"] = _Contrasts(term)
        cells = np.zeros(len(kept), dtype=int)
        cells[usable[kept]] = term.cells(rows)
        matrix, names = term.coding(reduced_rank)
        matrix = matrix[cells].tocsc()
        if model_spec.output == "sparse":
            columns = {name: csc_matrix(matrix[:, [k]]) for k, name in enumerate(names)}
        else:
            columns = dict(zip(names, np.where(usable[kept], matrix.toarray().T, np.nan), strict=True))
        name_format = "{name}[{field}]" if any(names) else "{name}"
        return FactorValues(columns, kind="categorical", spans_intercept=False, format=name_format, encoded=True)

    marker = pd.Series(np.where(usable, 0.0, np.nan))
    return FactorValues(marker, kind="categorical", spans_intercept=True, encoder=encoder)


def _publish() -> None:
    """List the terms where predict() will look for them."""
    from formulaic.transforms import TRANSFORMS

    TRANSFORMS.update(_TERMS | TRANSFORMS)


def register(name: str, function: Callable[..., Any]) -> None:
    """Mark a function as a stateful transform."""
    vars(function).update(__is_stateful_transform__=True, get_required_variables=lambda *args, **kwargs: ())
    _TERMS[name] = function
    if "formulaic" in sys.modules:
        _publish()

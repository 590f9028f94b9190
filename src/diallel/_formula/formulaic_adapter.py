"""Everything that touches formulaic's internals. It is slow to import, so that waits until it is in use."""

from __future__ import annotations

import sys
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.sparse import csc_matrix

from diallel._formula import callers
from diallel._formula.dropin import DropIn, bind, read_columns
from diallel._formula.frames import to_pandas
from diallel._terms.definitions import Definition

if TYPE_CHECKING:
    from formulaic import ModelSpec
    from formulaic.materializers.types import FactorValues

_TERMS: dict[str, Callable[..., Any]] = {}


class _Contrasts:
    """statsmodels orders terms as patsy does only for factors whose state has one of these.

    Its t_test_pairwise compares the rows of the matrix, which are the term's effects.
    """

    def __init__(self, term: DropIn) -> None:
        self._term = term

    def get_coding_matrix(self, reduced_rank: bool = True) -> pd.DataFrame:
        matrix, names = self._term.effect_coding(reduced_rank)
        return pd.DataFrame(matrix.toarray(), self._term.effect_labels, names)


def factor_values(
    definition: Definition, args: Sequence[object], kwargs: Mapping[str, object], state: dict[str, DropIn]
) -> FactorValues:
    """The term as a categorical factor. It is learned when first encoded, from the rows that formulaic keeps."""
    from formulaic.materializers.types import FactorValues

    _publish()
    callers.check_reloaded_design()
    given, options = bind(definition, args, kwargs)
    data = [pd.Series(to_pandas(getattr(column, "__wrapped__", column))) for column in given]
    usable = state["term"].cells(data) >= 0 if "term" in state else read_columns(definition, data)[1]

    def encoder(
        values: object,
        reduced_rank: bool,
        drop_rows: Sequence[int],
        encoder_state: dict[str, object],
        model_spec: ModelSpec,
    ) -> FactorValues:
        kept = np.delete(np.arange(len(usable)), list(drop_rows))
        rows = [column.iloc[kept[usable[kept]]] for column in data]
        if "term" not in state:
            state["term"] = DropIn(definition, rows, options)
        term = state["term"]
        encoder_state.update(contrasts=_Contrasts(term), categories=term.effect_labels)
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


def learned_terms(spec: ModelSpec) -> Iterator[DropIn]:
    for state in getattr(spec, "transform_state", {}).values():
        if isinstance(state.get("term"), DropIn):
            yield state["term"]


class _WithTerms(ChainMap[str, Any]):
    """formulaic's transforms, and then the terms."""


def _publish() -> None:
    """Let a formula find a term when nothing else has its name: predict() and loading do not see the caller's names.

    Only evaluation gets the terms. The table of transforms itself stays as it is, because formulaic takes a name
    listed there never to be a column.
    """
    module: Any = sys.modules.get("formulaic.materializers.base")
    transforms = getattr(module, "TRANSFORMS", None)
    if transforms is not None and not isinstance(transforms, _WithTerms):
        module.TRANSFORMS = _WithTerms(transforms, _TERMS)


def register(name: str, function: Callable[..., Any]) -> None:
    """Mark a function as a stateful transform."""
    vars(function).update(__is_stateful_transform__=True, get_required_variables=lambda *args, **kwargs: ())
    _TERMS[name] = function
    _publish()

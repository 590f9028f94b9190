"""Everything that touches patsy's internals."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.categorical import _CategoricalBox
from patsy.contrasts import code_contrast_matrix

from diallel._errors import DiallelError
from diallel._formula.dropin import DropIn, bind
from diallel._terms.definitions import Definition
from diallel._typing import Array

BUILTINS = frozenset(patsy.builtins.__all__)


def split_terms(right: str) -> list[tuple[str, ...]]:
    """Each term's factors as written, with the terms in the order written."""
    try:
        terms = patsy.ModelDesc.from_formula(right).rhs_termlist
    except patsy.PatsyError as error:
        raise DiallelError(error.message) from None
    written = {factor: factor.origin.relevant_code() for term in reversed(terms) for factor in term.factors}
    return [tuple(_balanced(written[factor], factor.code) for factor in term.factors) for term in terms]


def _balanced(written: str, normalised: str) -> str:
    return written if "".join(written.split()) == "".join(normalised.split()) else normalised


def learn_expression(code: str, data: Mapping[str, Any], context: Mapping[str, Any]) -> Callable[[Any], Any]:
    """A function that evaluates `code` on any data, with transforms such as center() fixed from these."""
    factor, state = patsy.EvalFactor(code), dict[str, Any]()
    for k in range(factor.memorize_passes_needed(state, patsy.EvalEnvironment([context]))):
        factor.memorize_chunk(state, k, data)
        factor.memorize_finish(state, k)
    return lambda new: factor.eval(state, new)


def unbox(value: Any) -> tuple[Any, Any, Sequence[Any] | None] | None:
    """The data, contrast and levels of what C() returned; None for anything else."""
    return (value.data, value.contrast, value.levels) if isinstance(value, _CategoricalBox) else None


def contrast_coding(levels: Sequence[Any], contrast: Any, reduced: bool) -> tuple[Array, list[str]]:
    """The coding of an ordinary factor's main effect, and its column suffixes."""
    if reduced and len(levels) < 2:
        return np.zeros((len(levels), 0)), []
    try:
        coded = code_contrast_matrix(not reduced, list(levels), contrast, default=patsy.Treatment)
    except patsy.PatsyError as error:
        raise DiallelError(f"Cannot code the levels {list(levels)[:8]}: {error.message}.") from None
    return np.asarray(coded.matrix, dtype=float), list(coded.column_suffixes)


def linear_constraint(names: Sequence[str], constraint: Any) -> tuple[Array, Array]:
    """R and q of Rβ = q, from anything that statsmodels' t_test accepts."""
    try:
        parsed = patsy.DesignInfo(list(names)).linear_constraint(constraint)
    except patsy.PatsyError as error:
        example = f"{names[-1]} = 0"
        raise DiallelError(f"Cannot read the hypothesis: {error.message}. Write it as in {example!r}.") from None
    return parsed.coefs, parsed.constants[:, 0]


class _Contrast:
    def __init__(self, term: DropIn) -> None:
        self._term = term

    def _coding(self, reduced: bool) -> Any:
        matrix, names = self._term.coding(reduced)
        return patsy.ContrastMatrix(matrix.toarray(), [f"[{name}]" if name else "" for name in names])

    def code_with_intercept(self, levels: Any) -> Any:
        return self._coding(False)

    def code_without_intercept(self, levels: Any) -> Any:
        return self._coding(True)


def stateful_transform(definition: Definition) -> type:
    """The class through which patsy learns a term and then applies it."""

    class Transform:
        def __init__(self) -> None:
            self._chunks: list[list[Any]] = []
            self._options: dict[str, Any] = {}

        def memorize_chunk(self, *args: Any, **kwargs: Any) -> None:
            columns, self._options = bind(definition, args, kwargs)
            self._chunks.append(_unboxed(columns))

        def memorize_finish(self) -> None:
            joined = [pd.concat(map(pd.Series, parts)) for parts in zip(*self._chunks, strict=True)]
            self._term, self._chunks = DropIn(definition, joined, self._options), []

        def transform(self, *args: Any, **kwargs: Any) -> Any:
            columns = _unboxed(bind(definition, args, kwargs)[0])
            levels = range(self._term.size)
            cells = pd.Series(pd.Categorical.from_codes(self._term.cells(columns), levels))
            if isinstance(columns[0], pd.Series):
                cells.index = columns[0].index
            return patsy.builtins.C(cells, _Contrast(self._term), levels=list(levels))

    return Transform


def register(name: str, function: Callable[..., Any]) -> None:
    """List a term where every formula can find it: statsmodels 0.14's mixedlm does not see its caller's names."""
    patsy.eval._builtins_dict.setdefault(name, function)


def _unboxed(columns: Sequence[Any]) -> list[Any]:
    return [(unbox(column) or [column])[0] for column in columns]


class SpecTerm(patsy.Term):
    """A term as statsmodels' anova_lm reads one, under either engine. As a subclass, its equality goes first."""

    def __init__(self, name: str, factors: frozenset[str]) -> None:
        self._name, self.factors = name, tuple(factors)

    def name(self) -> str:
        return self._name

    def __str__(self) -> str:
        return self._name

    __repr__ = __str__

    def __hash__(self) -> int:
        return hash(self._name)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, SpecTerm):
            return self._name == other._name
        return not self.factors and (other is patsy.INTERCEPT or str(other) == "1")


class ModelSpec:
    """Stands in for patsy's DesignInfo and formulaic's ModelSpec on the library's own models."""

    def __init__(self, terms: Mapping[SpecTerm, slice], column_names: Sequence[str]) -> None:
        self.terms, self.column_names = list(terms), list(column_names)
        self.term_names = [str(term) for term in terms]
        self.term_name_slices = self.term_slices = {str(term): part for term, part in terms.items()}
        self.design_info = self.model_spec = self

    def slice(self, term: object) -> Any:
        return self.term_name_slices[str(term)]

    get_slice = slice

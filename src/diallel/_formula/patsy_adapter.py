"""Everything that touches patsy's internals."""

from __future__ import annotations

import builtins
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from diallel._errors import DiallelError
from diallel._formula import callers, formulaic_adapter
from diallel._formula.dropin import DropIn, bind
from diallel._formula.frames import to_pandas
from diallel._terms.definitions import Definition
from diallel._typing import Array

BUILTINS = frozenset(patsy.builtins.__all__)

Expression = Callable[[Mapping[str, pd.Series]], Any]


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


def learn_expression(code: str, data: Mapping[str, pd.Series], context: Mapping[str, object]) -> Expression:
    """A function that evaluates `code` on any data, with transforms such as center() fixed from these."""
    factor = patsy.EvalFactor(code)
    state = dict[str, Any]()
    for k in range(factor.memorize_passes_needed(state, patsy.EvalEnvironment([context]))):
        factor.memorize_chunk(state, k, data)
        factor.memorize_finish(state, k)
    return lambda new: factor.eval(state, new)


def unbox(value: Any) -> tuple[Any, Any, Sequence[Any] | None] | None:
    """The data, contrast and levels of what C() returned; None for anything else."""
    from_patsy = type(value).__module__.startswith("patsy.")
    if from_patsy and all(hasattr(value, name) for name in ("data", "contrast", "levels")):
        return value.data, value.contrast, value.levels
    return None


def _contrast_matrix(levels: list[object], contrast: Any, reduced: bool) -> patsy.ContrastMatrix:
    """Apply anything that C() accepts as a contrast."""
    if contrast is None:
        contrast = patsy.Treatment
    if callable(contrast):
        contrast = contrast()
    if isinstance(contrast, patsy.ContrastMatrix):
        return contrast
    if hasattr(contrast, "code_without_intercept"):
        return contrast.code_without_intercept(levels) if reduced else contrast.code_with_intercept(levels)
    matrix = np.asarray(contrast)
    if matrix.ndim != 2 or matrix.dtype.kind not in "fiu":
        raise patsy.PatsyError("a contrast is a coding such as Treatment or Sum, or a matrix of numbers")
    return patsy.ContrastMatrix(matrix, [f"[custom{k}]" for k in range(matrix.shape[1])])


def contrast_coding(levels: Sequence[object], contrast: object, reduced: bool) -> tuple[Array, list[str]]:
    """The coding of an ordinary factor, and its column suffixes."""
    if reduced and len(levels) < 2:
        return np.zeros((len(levels), 0)), []
    try:
        coded = _contrast_matrix(list(levels), contrast, reduced)
        if len(coded.matrix) != len(levels):
            raise patsy.PatsyError(f"the contrast has {len(coded.matrix)} rows, and needs one for each level")
    except patsy.PatsyError as error:
        raise DiallelError(f"Cannot code the levels {list(levels)[:8]}: {error.message}.") from None
    return np.asarray(coded.matrix, dtype=float), list(coded.column_suffixes)


def linear_constraint(names: Sequence[str], constraint: object) -> tuple[Array, Array]:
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

    def _coding(self, reduced: bool) -> patsy.ContrastMatrix:
        matrix, names = self._term.coding(reduced)
        return patsy.ContrastMatrix(matrix.toarray(), [f"[{name}]" if name else "" for name in names])

    def code_with_intercept(self, levels: Sequence[str]) -> patsy.ContrastMatrix:
        return self._coding(False)

    def code_without_intercept(self, levels: Sequence[str]) -> patsy.ContrastMatrix:
        return self._coding(True)


def _learned_terms(design_info: patsy.DesignInfo) -> Iterator[DropIn]:
    for info in design_info.factor_infos.values():
        for transform in info.state.get("transforms", {}).values():
            if isinstance(getattr(transform, "term", None), DropIn):
                yield transform.term


def _learn(definition: Definition, data: Sequence[pd.Series], options: Mapping[str, object]) -> DropIn:
    """The term of these data; or, for a grid of marginaleffects, that of the fit."""
    spec = callers.spec_behind_marginaleffects()
    if spec is not None:
        fitted = _learned_terms(spec) if isinstance(spec, patsy.DesignInfo) else formulaic_adapter.learned_terms(spec)
        for term in fitted:
            if term.answers_to(definition, data, options):
                return term
    return DropIn(definition, data, options)


def stateful_transform(definition: Definition) -> type:
    """The class through which patsy learns a term and then applies it."""

    class Transform:
        def __init__(self) -> None:
            self._chunks: list[list[pd.Series]] = []
            self._options: dict[str, Any] = {}

        def memorize_chunk(self, *args: Any, **kwargs: Any) -> None:
            callers.check_reloaded_design()
            columns, self._options = bind(definition, args, kwargs)
            self._chunks.append([pd.Series(column) for column in _unboxed(columns)])

        def memorize_finish(self) -> None:
            joined = [pd.concat(parts) for parts in zip(*self._chunks, strict=True)]
            self.term = _learn(definition, joined, self._options)
            self._chunks = []

        def transform(self, *args: Any, **kwargs: Any) -> Any:
            columns = _unboxed(bind(definition, args, kwargs)[0])
            levels = self.term.cell_labels
            cells = pd.Series(pd.Categorical.from_codes(self.term.cells(columns), pd.Index(levels, dtype=object)))
            if isinstance(columns[0], pd.Series):
                cells.index = columns[0].index
            return patsy.builtins.C(cells, _Contrast(self.term), levels=levels)

    return Transform


def register(name: str, function: Callable[..., Any]) -> None:
    """Let a formula find a term when nothing else has its name.

    A model that is being loaded or copied does not see its caller's names, nor does statsmodels 0.14's mixedlm.
    With a patsy that has no such list, the terms work wherever they are imported.
    """
    last_resort = getattr(getattr(patsy, "eval", None), "_builtins_dict", None)
    if isinstance(last_resort, dict):
        last_resort.setdefault(name, function)


def _unboxed(columns: Sequence[object]) -> list[Any]:
    return [bare(column) for column in columns]


def bare(value: object) -> Any:
    """The data without any C() around them, and as pandas if they are another library's."""
    boxed = unbox(value)
    return to_pandas(boxed[0] if boxed else value)


class SpecTerm(patsy.Term):
    """A term as statsmodels' anova_lm reads one, under either engine. As a subclass, its equality goes first."""

    def __init__(self, name: str, factors: frozenset[str]) -> None:
        self._name = name
        self.factors = tuple(factors)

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
        self.terms = list(terms)
        self.column_names = list(column_names)
        self.term_names = [str(term) for term in terms]
        self.term_name_slices = self.term_slices = {str(term): part for term, part in terms.items()}
        self.design_info = self.model_spec = self

    def slice(self, term: object) -> builtins.slice:
        return self.term_name_slices[str(term)]

    get_slice = slice

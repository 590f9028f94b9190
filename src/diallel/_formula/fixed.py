"""The fixed part of a model: its coded terms, and the columns that survive aliasing."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from diallel._errors import DiallelError, TooLargeError
from diallel._formula.patsy_adapter import ModelSpec, SpecTerm, contrast_coding
from diallel._solver.dense import ColumnBasis, gram_of
from diallel._sparse import hstack_csc
from diallel._terms.blocks import Block
from diallel._terms.coding import Coding, code, margins_of
from diallel._terms.factors import Categorical, Numeric
from diallel._typing import Array, Sparse

EFFECT_LIMIT = 15_000
"""Most fixed effects, counted before side conditions."""
ENTRY_LIMIT = 500_000_000
"""Most rows × fixed effects, since statsmodels needs the design matrix dense."""


def _check_size(blocks: Sequence[Block], nobs: int) -> None:
    total = sum(map(len, blocks))
    if total > EFFECT_LIMIT or total * nobs > ENTRY_LIMIT:
        largest = max(blocks, key=len)
        raise TooLargeError(
            f"The model has {total:,} fixed effects on {nobs:,} rows; the limits are {EFFECT_LIMIT:,} effects and "
            f"{ENTRY_LIMIT:,} rows × effects. The term {largest.name} brings {len(largest):,}. "
            "Make it random, with dl.mixed(..., random=...), or leave it out."
        )


def _code_all(blocks: Sequence[Block]) -> list[Coding]:
    """Code each term beside the others. A margin that no term names goes to the first term that spans it."""
    present = {block.keys for block in blocks}
    codings = {}
    for k in sorted(range(len(blocks)), key=lambda k: len(blocks[k].factors)):
        block = blocks[k]
        if len(block.factors) == 1 and isinstance(factor := block.factors[0], Categorical):
            matrix, suffixes = contrast_coding(list(factor.levels.values), factor.contrast, frozenset() in present)
            codings[k] = Coding(sparse.csr_array(matrix), [block.name + s for s in suffixes], np.zeros(len(block)))
        else:
            codings[k] = code(block, present)
        present |= {margin for margin, _ in margins_of(block)}
    return [codings[k] for k in range(len(blocks))]


def _signature(block: Block) -> frozenset[str]:
    """A term's factors and those that they contain, so that containment of terms is inclusion of sets."""
    keys = {factor.kind if factor in block.genetic else factor.key for factor in block.factors}
    for factor in block.genetic:
        keys |= {*factor.definition.contains, *factor.columns[2:]}
    return frozenset(keys)


class FixedDesign:
    """The P coded columns of the terms, in the order written, of which p are independent and get parameters."""

    def __init__(self, blocks: Sequence[Block], weights: Array) -> None:
        _check_size(blocks, len(weights))
        self.blocks, self.codings = list(blocks), _code_all(blocks)
        self.bounds = np.cumsum([0, *(len(coding.names) for coding in self.codings)])
        parts = [(block.matrix @ coding.matrix).tocsc() for block, coding in zip(blocks, self.codings, strict=True)]
        full = hstack_csc(parts or [sparse.csc_array((len(weights), 0))])
        full.data[np.abs(full.data) < 1e-11 * np.repeat(self._is_coded, np.diff(full.indptr))] = 0.0
        full.eliminate_zeros()
        whitened = sparse.csc_array((full.data * np.sqrt(weights)[full.indices], full.indices, full.indptr), full.shape)
        self.basis = ColumnBasis.of(gram_of(whitened))
        self.matrix = full[:, self.basis.kept] if len(self.basis.dropped) else full
        names = [name for coding in self.codings for name in coding.names]
        self.names = [names[k] for k in self.basis.kept]
        self._refuse_lost_covariates(full)

    @cached_property
    def term_of(self) -> Array:
        """Each of the P columns' term."""
        return np.repeat(np.arange(len(self.blocks)), np.diff(self.bounds))

    @property
    def _is_coded(self) -> Array:
        numeric = [any(isinstance(factor, Numeric) for factor in block.factors) for block in self.blocks]
        return ~np.array(numeric, dtype=bool)[self.term_of]

    def _refuse_lost_covariates(self, full: Sparse) -> None:
        """A covariate that only rounding makes dependent must not pass for an aliased one."""
        for place, column in enumerate(self.basis.dropped):
            if not self._is_coded[column]:
                values = full[:, [column]].toarray()[:, 0]
                left = values - self.matrix @ self.basis.aliases[:, place]
                spread = np.ptp(values)
                if spread > 0 and (np.abs(left).max() > 1e-6 * spread or spread < 1e-5 * np.abs(values).max()):
                    name = self.blocks[self.term_of[column]].name
                    raise DiallelError(
                        f"{name} varies too little for its size to be fitted. Centre it, as in center(x)."
                    )

    @property
    def has_intercept(self) -> bool:
        return any(not block.factors for block in self.blocks)

    def widen(self, term: int, functions: Sparse) -> Sparse:
        """Functions of one term's effects, as functions of the P columns."""
        coded = sparse.csr_array(functions @ self.codings[term].matrix)
        shape = coded.shape[0], self.bounds[-1]
        return sparse.csr_array((coded.data, coded.indices + self.bounds[term], coded.indptr), shape)

    def adjusting_terms(self, term: int, typ: int) -> list[int]:
        """The terms that a test of this type adjusts for."""
        if typ == 1:
            return list(range(term))
        own = _signature(self.blocks[term])
        others = [k for k in range(len(self.blocks)) if k != term]
        return others if typ == 3 else [k for k in others if not own < _signature(self.blocks[k])]

    def columns_of(self, terms: Sequence[int]) -> Array:
        return np.flatnonzero(np.isin(self.term_of, terms))

    @cached_property
    def undetermined(self) -> Array:
        """Which of the p parameters depend on the choice of columns to drop."""
        return (self.basis.aliases != 0).any(axis=1)

    def notes(self) -> list[str]:
        """What a reader of the fixed effects should know."""
        notes = []
        if len(self.basis.dropped):
            terms = np.unique(self.term_of[np.r_[self.basis.kept[self.undetermined], self.basis.dropped]])
            names = ", ".join(self.blocks[k].name for k in terms)
            notes.append(f"The design cannot separate all the effects of {names}; degrees of freedom are ranks.")
        return notes

    def model_spec(self) -> ModelSpec:
        """The terms and their parameters, for statsmodels' functions."""
        bounds = np.searchsorted(self.basis.kept, self.bounds).tolist()
        terms = {
            SpecTerm(block.name, _signature(block)): slice(start, stop)
            for block, start, stop in zip(self.blocks, bounds[:-1], bounds[1:], strict=True)
            if stop > start
        }
        return ModelSpec(terms, self.names)

"""The fixed part of a model: its coded terms, and the columns that survive aliasing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from diallel._errors import DiallelError, EstimabilityWarning, TooLargeError, warn
from diallel._formula.contrasts import Interaction, has_contrast
from diallel._formula.patsy_adapter import ModelSpec, SpecTerm, contrast_coding
from diallel._formula.pooling import Coded, describe_pooling, pool, whiten
from diallel._formula.recoding import RecodedBasis, standard_parameters, substitutes
from diallel._sparse import hstack_csc
from diallel._terms.blocks import Block
from diallel._terms.coding import Coding, code, margins_of
from diallel._terms.factors import Categorical
from diallel._typing import Array, Sparse

EFFECT_LIMIT = 15_000
"""Most fixed effects, counted before side conditions."""
ENTRY_LIMIT = 500_000_000
"""Most rows × fixed effects, since statsmodels needs the design matrix dense."""
_SATURATED_ROWS = 1_000
"""Most rows of a model that has a fixed parent for every row."""


def _check_size(blocks: Sequence[Block], nobs: int) -> None:
    total = sum(map(len, blocks))
    if total > EFFECT_LIMIT or total * nobs > ENTRY_LIMIT:
        largest = max(blocks, key=len)
        raise TooLargeError(
            f"The model has {total:,} fixed effects on {nobs:,} rows; the limits are {EFFECT_LIMIT:,} effects and "
            f"{ENTRY_LIMIT:,} rows × effects. The term {largest.name} brings {len(largest):,}. "
            "Make it random, with dl.mixed(..., random=...), or leave it out."
        )
    for block in blocks:
        if block.is_parental and len(block) >= nobs > _SATURATED_ROWS:
            raise DiallelError(
                f"The term {block.name} has {len(block):,} parents for {nobs:,} rows, which leaves nothing to test "
                "them against. Check that no plot number is given as a parent, or make it random, with dl.mixed."
            )


def _check_rank(blocks: Sequence[Block], rank: int, nobs: int) -> None:
    """Rounding can hide a dependence among very many columns, and the error would then have negative df."""
    if rank > nobs:
        largest = max(blocks, key=len)
        raise DiallelError(
            f"The model has more fixed effects than its {nobs:,} rows can separate; the term {largest.name} brings "
            f"{len(largest):,}. Check that its columns are the right ones, or make it random, with dl.mixed."
        )


def _code_all(blocks: Sequence[Block], held: Mapping[int, Array]) -> tuple[list[Coding], dict[int, Interaction]]:
    """Code each term beside the others. A margin that no term names goes to the first term that spans it.

    Also returns the interactions that have an explicit contrast, by position. `held` is as in `code`.
    """
    present = {block.keys for block in blocks}
    codings = {}
    explicit = {}
    for k in sorted(range(len(blocks)), key=lambda k: len(blocks[k].factors)):
        block = blocks[k]
        for level in block.confined_by:  # a term that has every site has this one
            present |= {keys - {level.key} | {level.identity} for keys in present if level.key in keys}
        if len(block.factors) == 1 and not block.confined_by and isinstance(factor := block.factors[0], Categorical):
            matrix, suffixes = contrast_coding(list(factor.levels.values), factor.contrast, frozenset() in present)
            codings[k] = Coding(sparse.csr_array(matrix), [block.name + s for s in suffixes], np.zeros(len(block)))
        elif any(map(has_contrast, block.factors)):
            explicit[k] = Interaction(block, blocks, frozenset(present))
            restricted = explicit[k].is_restricted
            codings[k] = explicit[k].coding(centred=True) if restricted else code(block, present, held=held.get(k))
        else:
            codings[k] = code(block, present, held=held.get(k))
        present |= {margin for margin, _ in margins_of(block)}
    return [codings[k] for k in range(len(blocks))], explicit


def _signature(block: Block) -> frozenset[str]:
    """A term's factors and those that they contain, so that containment of terms is inclusion of sets."""
    return frozenset().union(*(factor.contents for factor in block.factors))


class FixedDesign:
    """The P coded columns of the terms, in the order written, of which p are independent and get parameters.

    Effects always obey the side conditions. An explicit contrast in an interaction changes `matrix` and the
    names of the parameters, and `widen` and `basis` then translate; see `recoding`.
    Reciprocal effects that other terms hold are pooled, as the text `pooling` says. `checks` is the checks' column.
    """

    def __init__(self, blocks: Sequence[Block], weights: Array, checks: str | None = None) -> None:
        _check_size(blocks, len(weights))
        self.blocks = list(blocks)
        self.weights = weights
        self.checks = checks
        codings, explicit = _code_all(blocks, {})
        written = Coded(blocks, codings, weights)
        coded = pool(written, lambda held: _code_all(blocks, held)[0])
        self.codings = list(coded.codings)
        self.basis = coded.basis
        self.term_of = coded.term_of
        self.bounds = np.cumsum([0, *(len(coding.names) for coding in self.codings)])
        full = coded.matrix
        whitened = coded.whitened
        _check_rank(blocks, len(self.basis.kept), len(weights))
        self.pooling = ""
        self._unpooled: tuple[Array, Array] | None = None
        if coded is not written:
            self.pooling = describe_pooling(written, coded)
            products = (whitened[:, self.basis.kept].T @ written.whitened).toarray()
            self._unpooled = self.basis.solve(products), written.term_of
            warn(self.pooling, EstimabilityWarning)
        self.matrix = full[:, self.basis.kept] if len(self.basis.dropped) else full
        self._refuse_lost_covariates(full, coded.is_coded)
        self._recoded: list[int] = []
        self._to_standard: Sparse | None = None
        for term in sorted(explicit):
            self._obey_contrasts(term, explicit[term], weights)
        if self._recoded:
            chosen = whiten(self.matrix, weights)
            changed = np.flatnonzero(np.isin(self.term_of[self.basis.kept], self._recoded))
            self._to_standard = standard_parameters(whitened, self.basis, chosen, changed)
            self.basis = RecodedBasis.between(whitened, self.basis.kept, chosen)
        names = [name for coding in self.codings for name in coding.names]
        self.names = [names[k] for k in self.basis.kept]

    def _obey_contrasts(self, term: int, interaction: Interaction, weights: Array) -> None:
        """Put the columns and names that the user's contrasts give in place of a term's kept ones."""
        start, stop = np.searchsorted(self.basis.kept, self.bounds[term : term + 2])
        if start == stop:
            return
        block = self.blocks[term]
        coding = interaction.coding()
        candidates = (block.matrix @ coding.matrix).tocsc()
        before = self.matrix[:, :start]
        own = self.matrix[:, start:stop]
        after = self.matrix[:, stop:]
        picked = substitutes(whiten(before, weights), whiten(own, weights), whiten(candidates, weights))
        if picked is None:
            warn(
                f"The contrast in {block.name} would change the model or its sequential tests, so the term's params "
                "sum to zero instead. Write every term that it contains, and write them before it.",
                EstimabilityWarning,
            )
            return
        self.matrix = hstack_csc([before, candidates[:, picked], after])
        names = list(self.codings[term].names)
        for column, candidate in zip(self.basis.kept[start:stop], picked, strict=True):
            names[column - self.bounds[term]] = coding.names[candidate]
        self.codings[term] = replace(self.codings[term], names=names)
        self._recoded.append(term)

    def _refuse_lost_covariates(self, full: Sparse, is_coded: Array) -> None:
        """A covariate that only rounding makes dependent must not pass for an aliased one."""
        for place, column in enumerate(self.basis.dropped):
            if not is_coded[column]:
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
        standard = self._place(term, functions)
        return standard if self._to_standard is None else standard @ self._to_standard

    def widen_as_named(self, term: int, functions: Sparse) -> Sparse:
        """As `widen`, for effects named beside params: under Treatment, every gca is then that at the reference."""
        return self.widen(term, functions) if term in self._recoded else self._place(term, functions)

    def _place(self, term: int, functions: Sparse) -> Sparse:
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

    def rank_of(self, block: Block) -> int:
        """The number of a term's parameters."""
        return int((self.term_of[self.basis.kept] == self.blocks.index(block)).sum())

    def as_written(self, root: Array) -> tuple[Array, Array]:
        """From a matrix over the P columns, that over the columns before any pooling; and the term of each.

        Pooling is a side condition, and sequential tests do not depend on those.
        """
        if self._unpooled is None:
            return root, self.term_of
        return root[:, self.basis.kept] @ self._unpooled[0], self._unpooled[1]

    @cached_property
    def undetermined(self) -> Array:
        """Which of the p parameters depend on the choice of columns to drop."""
        return (self.basis.aliases != 0).any(axis=1)

    def notes(self) -> list[str]:
        """What a reader of the fixed effects should know."""
        notes = [self.pooling] if self.pooling else []
        if len(self.basis.dropped):
            terms = np.unique(self.term_of[np.r_[self.basis.kept[self.undetermined], self.basis.dropped]])
            names = ", ".join(self.blocks[k].name for k in terms)
            notes.append(f"The design cannot separate all the effects of {names}; degrees of freedom are ranks.")
        return notes

    def coding_notes(self) -> list[str]:
        """What a reader of params should know, where a name means something else in plain statsmodels."""
        terms = {block.keys for block in self.blocks}
        averaged = [
            factor.name
            for k, block in enumerate(self.blocks)
            for factor in block.factors
            if isinstance(factor, Categorical)
            and len(block.factors) > 1
            and block.keys - {factor.key} in terms
            and not (has_contrast(factor) and k in self._recoded)
        ]
        if not averaged:
            return []
        return [
            f"Interactions sum to zero over {', '.join(dict.fromkeys(averaged))}, so a main effect in params is an "
            "average over the levels, and not the effect at the first level as in smf.ols."
        ]

    def model_spec(self) -> ModelSpec:
        """The terms and their parameters, for statsmodels' functions."""
        bounds = np.searchsorted(self.basis.kept, self.bounds).tolist()
        terms = {
            SpecTerm(block.name, _signature(block)): slice(start, stop)
            for block, start, stop in zip(self.blocks, bounds[:-1], bounds[1:], strict=True)
            if stop > start
        }
        return ModelSpec(terms, self.names)

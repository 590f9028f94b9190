"""Reciprocal effects that other fixed terms hold are pooled, so that they do not take gca with them.

A pair grown one way round at one site and the other way at the next has a reciprocal effect that is also its env:sca.
Through the side conditions, that one alias reaches every gca. Pooling gives the difference to the other terms: it
is one more side condition, and leaves the fitted values as they were.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from diallel._errors import listing
from diallel._solver.dense import RANK_TOLERANCE, ColumnBasis, gram_of
from diallel._sparse import hstack_csc
from diallel._terms.blocks import Block
from diallel._terms.coding import Coding
from diallel._terms.factors import Numeric
from diallel._typing import Array, Sparse

_OF_PARENTS = {"rgca", "maternal", "paternal"}
_RECIPROCAL = {*_OF_PARENTS, "recip", "rsca"}


def whiten(columns: Sparse, weights: Array) -> Sparse:
    scaled = columns.data * np.sqrt(weights)[columns.indices]
    return sparse.csc_array((scaled, columns.indices, columns.indptr), columns.shape)


@dataclass(frozen=True, eq=False)
class Coded:
    """Coded terms side by side."""

    blocks: Sequence[Block]
    codings: Sequence[Coding]
    weights: Array

    @cached_property
    def term_of(self) -> Array:
        return np.repeat(np.arange(len(self.blocks)), [len(coding.names) for coding in self.codings])

    @cached_property
    def is_coded(self) -> Array:
        """Which columns hold no covariate."""
        numeric = [any(isinstance(factor, Numeric) for factor in block.factors) for block in self.blocks]
        return ~np.array(numeric, dtype=bool)[self.term_of]

    @cached_property
    def matrix(self) -> Sparse:
        parts = [(b.matrix @ coding.matrix).tocsc() for b, coding in zip(self.blocks, self.codings, strict=True)]
        full = hstack_csc(parts or [sparse.csc_array((len(self.weights), 0))])
        full.data[np.abs(full.data) < 1e-11 * np.repeat(self.is_coded, np.diff(full.indptr))] = 0.0
        full.eliminate_zeros()
        return full

    @cached_property
    def whitened(self) -> Sparse:
        return whiten(self.matrix, self.weights)

    @cached_property
    def basis(self) -> ColumnBasis:
        return ColumnBasis.of(gram_of(self.whitened))

    def only(self, terms: Sequence[int]) -> Coded:
        return Coded([self.blocks[k] for k in terms], [self.codings[k] for k in terms], self.weights)

    def aliases_in(self, terms: Sequence[int]) -> int:
        """How many combinations of these terms' effects cannot be estimated."""
        null = self.basis.null_space[np.isin(self.term_of, terms)]
        return int(np.linalg.matrix_rank(null, tol=1e-9 * np.abs(null).max())) if null.any() else 0

    def spans(self, columns: Sparse) -> Array:
        """Which of these columns the terms can fit exactly."""
        white = whiten(columns, self.weights)
        products = (self.whitened[:, self.basis.kept].T @ white).toarray()
        fitted = (linalg.solve_triangular(self.basis.root, products, trans="T") ** 2).sum(axis=0)
        return fitted >= (1 - RANK_TOLERANCE) * np.asarray((white * white).sum(axis=0)).ravel()


def _kinds(block: Block) -> set[str]:
    return {factor.kind for factor in block.genetic}


def _is_signed(block: Block) -> bool:
    return any(factor.signed for factor in block.factors)


def _overlap_by_definition(kinds: set[str]) -> bool:
    """Whether these reciprocal terms repeat one another in any design, so that no pair is to blame."""
    return len(kinds & _OF_PARENTS) > 1 or ("recip" in kinds and len(kinds) > 1)


def _centred(coded: Coded, others: list[int], reciprocal: list[int]) -> Coded:
    """With each reciprocal term orthogonal to what the others, and the simpler reciprocal terms, fit of it."""
    order = others + sorted(reciprocal, key=lambda k: (len(coded.blocks[k].factors), _is_signed(coded.blocks[k])))
    ordered = coded.only(order)
    codings = list(coded.codings)
    for place, term in enumerate(order):
        own = ordered.term_of == place
        if term in reciprocal and own[ordered.basis.dropped].any():
            codings[term] = codings[term].orthogonal_to(ordered.basis.null_space[own][:, own[ordered.basis.dropped]])
    return Coded(coded.blocks, codings, coded.weights)


def pool(coded: Coded, recode: Callable[[Mapping[int, Array]], Sequence[Coding]]) -> Coded:
    """The same model with its confounded reciprocal effects pooled; or `coded` itself, where that gains nothing.

    `recode` codes the terms again, given the cells of each that have no effect.
    """
    blocks = coded.blocks
    reciprocal = [k for k, block in enumerate(blocks) if _kinds(block) & _RECIPROCAL]
    others = [k for k in range(len(blocks)) if k not in reciprocal]
    genetic = [k for k in others if blocks[k].genetic]
    kinds = {kind for k in reciprocal for kind in _kinds(blocks[k])} & _RECIPROCAL
    if _overlap_by_definition(kinds) or not coded.aliases_in(reciprocal) or not coded.aliases_in(genetic):
        return coded
    rest = coded.only(others)
    held = {k: rest.spans(blocks[k].matrix) for k in reciprocal if _is_signed(blocks[k])}
    pooled = Coded(blocks, recode(held), coded.weights)
    if len(pooled.basis.kept) != len(coded.basis.kept):
        pooled = coded
    if pooled.aliases_in(reciprocal):
        pooled = _centred(pooled, others, reciprocal)
    return pooled if pooled.aliases_in(genetic) < coded.aliases_in(genetic) else coded


def _pairs(block: Block, cells: Array) -> list[tuple[object, ...]]:
    factor = next(factor for factor in block.genetic if factor.signed)
    keys = np.unique(block.levels[block.factors.index(factor)][cells])
    return list(zip(*(labels for _, labels in factor.labels(keys)), strict=True))


def describe_pooling(written: Coded, pooled: Coded) -> str:
    """What `pool` did, and why."""
    pairs: list[tuple[object, ...]] = []
    centred = []
    alone = []
    for block, before, after in zip(written.blocks, written.codings, pooled.codings, strict=True):
        lost = np.flatnonzero(np.isnan(after.one_way))
        if _is_signed(block) and len(lost):
            pairs += _pairs(block, lost)
        elif len(after.names) < len(before.names):
            centred.append(block.name)
            alone += list(block.index[lost]) if len(block.factors) == 1 else []
    parts = []
    if pairs:
        parts.append(
            f"The reciprocals of {listing(dict.fromkeys(pairs), 12)} are pooled: the two ways round were never grown "
            "together, so their difference cannot be told from the other fixed terms, such as sca by environment."
        )
    if centred:
        both = [f.crosses.both_ways() for block in written.blocks for f in block.genetic if len(f.columns) > 1][:1]
        named = f" (only {listing(both[0])})" if both and 0 < len(both[0]) <= 6 else ""
        parts.append(
            f"The pairs grown both ways round together{named} do not link all the parents, so part of "
            f"{', '.join(centred)} cannot be told from gca and sca, and is pooled with them. The effects left are "
            "centred within each linked group of parents, and do not compare the groups."
        )
    if alone:
        parts.append(f"There is none for {listing(dict.fromkeys(alone), 12)}.")
    return " ".join(parts)

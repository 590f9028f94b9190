"""Fixed terms: side conditions over the cells observed, and a sparse basis of the effects that obey them."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import linalg, sparse

from diallel._errors import DiallelError
from diallel._sparse import hstack_csc, identity, picks
from diallel._terms.blocks import Block, compress
from diallel._terms.factors import Conditions, Slots
from diallel._typing import Array, Sparse


@dataclass(frozen=True)
class Coding:
    """`matrix` (cells, parameters) turns parameters into effects.

    `one_way` is the only sign in which a reciprocal cell was seen, or 0. Such a cell cannot be told from
    the pair's sca, so it has no effect of its own. Nor has a cell that is pooled, which is marked NaN.
    """

    matrix: Sparse
    names: list[str]
    one_way: Array

    def unseen_direction(self, incidence: Sparse) -> Array:
        """Which new rows are the missing reciprocal of a one-way cell."""
        signs = np.nan_to_num(self.one_way)
        return np.abs(abs(incidence) @ np.abs(signs) - incidence @ signs) > 1e-12

    def orthogonal_to(self, parameters: Array) -> Coding:
        """With the effects orthogonal to those that the independent columns of `parameters` give."""
        conditions = np.linalg.qr(self.matrix.T @ (self.matrix @ parameters))[0]
        free, basis = _null_basis(sparse.csc_array(conditions), np.zeros(len(self.names), dtype=bool))
        matrix = sparse.csr_array(self.matrix @ basis)
        matrix.data[np.abs(matrix.data) < 1e-9] = 0.0
        matrix.eliminate_zeros()
        emptied = (np.diff(matrix.indptr) == 0) & (abs(self.matrix) @ np.ones(len(self.names)) > 1e-9)
        return Coding(matrix, [self.names[k] for k in free], np.where(emptied, np.nan, self.one_way))


def margins_of(block: Block) -> Iterator[tuple[frozenset[str], Sequence[Conditions | None]]]:
    """Each term that this one contains, with the conditions, factor by factor, that exclude it."""
    options = [[(factor.identity, None), *factor.margins()] for factor in block.factors]
    for choice in itertools.islice(itertools.product(*options), 1, None):
        yield frozenset(key for key, _ in choice if key is not None), [conditions for _, conditions in choice]


def one_way_signs(block: Block) -> Array:
    """See `Coding.one_way`."""
    if not any(factor.signed for factor in block.factors):
        return np.zeros(len(block))
    cell = np.repeat(np.arange(len(block)), np.diff(block.matrix.indptr))
    forward, backward = (np.bincount(cell, side * block.matrix.data > 0, len(block)) > 0 for side in (1, -1))
    return forward.astype(float) - backward


def _side_conditions(block: Block, cells: Array, present: Collection[frozenset[str]]) -> Sparse:
    choices = [conditions for margin, conditions in margins_of(block) if margin in present]
    for k, factor in enumerate(block.factors):
        if factor.conditions():
            choices.append([factor.conditions() if j == k else None for j in range(len(block.factors))])
    matrices = [sparse.csc_array((len(cells), 0))]
    for choice in choices:
        parts = [
            conditions(keys[cells]) if conditions else Slots.of(factor.space, (keys[cells], 1.0))
            for factor, keys, conditions in zip(block.factors, block.levels, choice, strict=True)
        ]
        matrices.append(compress(reduce(operator.mul, parts))[1])
    return hstack_csc(matrices)


def _null_basis(conditions: Sparse, preferred: Array) -> tuple[Array, Sparse]:
    """The free cells, and a basis of the effects orthogonal to the columns of `conditions`: 1 in one free cell each.

    The conditions determine the `preferred` cells where they can, and otherwise the last ones.
    """
    size = conditions.shape[0]
    rank = 0
    if size and conditions.shape[1]:
        gram = (conditions.T @ conditions).toarray()
        _, order, rank, _ = linalg.lapack.dpstrf(gram, tol=1e-9 * gram.max())
    if not rank:
        return np.arange(size), identity(size)
    dense = conditions[:, order[:rank] - 1].toarray()
    priority = (1 + 1e-3 * np.arange(size) / size) * np.where(preferred, 4.0, 1.0)
    cells = np.arange(size)
    for k, swap in enumerate(linalg.lapack.dgetrf(dense * priority[:, None])[1]):
        cells[[k, swap]] = cells[[swap, k]]
    bound = cells[:rank]
    free = np.sort(cells[rank:])
    solved = -np.linalg.solve(dense[bound].T, dense[free].T)
    rows, columns = np.nonzero(np.abs(solved) > 1e-11)
    entries = np.r_[np.ones(len(free)), solved[rows, columns]]
    positions = np.r_[free, bound[rows]], np.r_[np.arange(len(free)), columns]
    return free, sparse.csr_array((entries, positions), shape=(size, len(free)))


def code(
    block: Block, present: Collection[frozenset[str]], *, identify: bool = False, held: Array | None = None
) -> Coding:
    """Code a fixed term beside the terms `present` (as sets of factor keys; the empty set is the mean).

    With `identify`, effects are also made orthogonal to whatever their incidence cannot see, which
    centres gca within lines and within testers. That is for engines that cannot drop aliased columns.
    `held` marks the cells that other terms hold, which are pooled.
    """
    one_way = one_way_signs(block)
    if held is not None:
        one_way[held & (one_way == 0)] = np.nan
    cells = np.flatnonzero(one_way == 0)
    conditions = _side_conditions(block, cells, present)
    if identify and len(cells) and all(factor.definition.unit != "pair" for factor in block.genetic):
        unseen = linalg.null_space((block.matrix.T @ block.matrix).toarray(), rcond=1e-10)
        conditions = hstack_csc([conditions, sparse.csc_array(unseen)])
    preferred = np.zeros(len(cells), dtype=bool)
    for factor, keys in zip(block.factors, block.levels, strict=True):
        preferred |= factor.preference(keys[cells])
    free, basis = _null_basis(conditions, preferred)
    matrix = picks(cells, len(block)).T.tocsr() @ basis
    if len(block.factors) == len(block.genetic) == 1 and frozenset() in present and held is None:
        _require_variation(block, block.matrix @ matrix)
    return Coding(matrix, block.suffixes(cells[free]), one_way)


def _require_variation(block: Block, columns: Sparse) -> None:
    if columns.shape[1] > 1 or (columns.shape[1] and np.ptp(columns.toarray()) > 1e-12):
        return
    (factor,) = block.genetic
    found = factor.crosses.describe() if len(factor.columns) > 1 else f"{len(factor.parents)} parent"
    raise DiallelError(
        f"Too few parents or crosses for {block.name}: it needs {factor.definition.needs}. "
        f"The data have {found}. Leave the term out."
    )

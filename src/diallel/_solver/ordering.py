"""Finds, from the sparsity pattern alone, which equations can be eliminated in small blocks.

A stage is a set of terms whose equations fall into unconnected blocks. Eliminating it links
each block's neighbours (its border), and the search repeats on what is left. Whatever no
stage takes is the dense core.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from diallel._errors import TooLargeError
from diallel._solver.memory import require_memory
from diallel._typing import Array, Sparse

CORE_LIMIT = 15_000
"""Most equations in the dense core."""
FRONT_LIMIT = CORE_LIMIT**2
"""Most numbers in all the blocks with their borders."""

_SMALL_BLOCK = 64
_BATCH_ENTRIES = 250_000
# Costs in dense floating-point operations: of moving one border entry, and of having a stage at all.
_ENTRY_COST = 500.0
_STAGE_COST = 3e7


@dataclass(frozen=True)
class Batch:
    """n blocks of similar shape: their `own` (n, b) and `border` (n, m) equations, padded with -1."""

    own: Array
    border: Array


def _padded(rows: Sparse, names: Array) -> Array:
    counts = np.diff(rows.indptr)
    table = np.full((len(counts), counts.max()), -1)
    table[np.arange(table.shape[1]) < counts[:, None]] = names[rows.indices]
    return table


def _batches(members: Sparse, borders: Sparse, names: Array) -> list[Batch]:
    """Group a stage's blocks by size, so that little is padding, and cut the groups to fit the cache."""
    width = np.diff(members.indptr) + np.diff(borders.indptr)
    size_class = np.floor(np.log(width.max() / width) / np.log(1.5))
    batches = []
    for value in np.unique(size_class):
        blocks = np.flatnonzero(size_class == value)
        own = _padded(members[blocks], names)
        border = _padded(borders[blocks], names)
        step = max(1, _BATCH_ENTRIES // (own.shape[1] + border.shape[1]) ** 2)
        batches += [Batch(own[k : k + step], border[k : k + step]) for k in range(0, len(blocks), step)]
    return batches


def _next_stage(pattern: Sparse, term_of: Array, candidates: list[int]) -> tuple[Array, Array] | None:
    """The equations of as many terms as keep the blocks small, with each one's block."""
    chosen = np.zeros(len(term_of), dtype=bool)
    stage = None
    for term in candidates:
        trial = chosen | (term_of == term)
        index = np.flatnonzero(trial)
        # The pattern is symmetric, so strong components are the components, and need no transpose.
        _, block = connected_components(pattern[index][:, index], connection="strong")
        if np.bincount(block).max() <= (len(term_of) / 2 if stage is None else _SMALL_BLOCK):
            chosen = trial
            stage = (index, block)
    return stage


def _peak_numbers(batches: Sequence[Batch], core: int) -> float:
    """What one factorisation and its inverse hold at once, with the positions of the borders and one batch's work."""
    panels = sum(batch.own.size * (batch.own.shape[1] + batch.border.shape[1]) for batch in batches)
    borders = [batch.border.size * batch.border.shape[1] for batch in batches]
    return 2.4 * core**2 + 5.0 * panels + sum(borders) + 4.0 * max(borders, default=0)


def plan_elimination(
    pattern: Sparse, term_of: Array, movable: Sequence[int], names: Sequence[str]
) -> tuple[list[Batch], Array]:
    """Split the equations of a symmetric CSR `pattern` into batches, in order, and the core.

    Only the `movable` terms may leave the core. `names` label the terms in the size error.
    """
    counts = np.bincount(term_of, minlength=len(names))
    candidates = sorted(movable, key=lambda term: -counts[term])
    left = np.arange(len(term_of))
    batches: list[Batch] = []
    budget = float(FRONT_LIMIT)
    fronts = np.zeros(len(names))
    while candidates and len(left) ** 3.0 > _STAGE_COST:
        stage = _next_stage(pattern, term_of[left], candidates)
        if stage is None:
            break
        index, block = stage
        members = sparse.csr_array((np.ones(len(index)), (block, index)), shape=(block.max() + 1, len(left)))
        outside = np.ones(len(left), dtype=bool)
        outside[index] = False
        borders = members @ pattern
        borders.data = outside[borders.indices].astype(float)
        borders.eliminate_zeros()
        borders.sort_indices()
        own = np.diff(members.indptr).astype(float)
        around = np.diff(borders.indptr).astype(float)
        entries = ((own + around) ** 2).sum()
        cost = _STAGE_COST + _ENTRY_COST * entries + 4 * (own * (own + around) ** 2).sum()
        if entries > budget or cost > len(left) ** 3.0 - float(outside.sum()) ** 3:
            candidates.remove(next(term for term in candidates if term in term_of[left[index]]))
            continue
        budget -= entries
        fronts[np.bincount(term_of[left[index]]).argmax()] += entries
        batches += _batches(members, borders, left)
        rest = np.flatnonzero(outside)
        left = left[rest]
        candidates = [term for term in candidates if term in term_of[left]]
        if candidates and len(left) ** 3.0 > _STAGE_COST:
            links = borders[:, rest]
            pattern = (pattern[rest][:, rest] + links.T.tocsr() @ links).tocsr()
    if len(left) > CORE_LIMIT:
        shares = np.bincount(term_of[left])
        raise TooLargeError(
            f"The model needs {len(left):,} equations solved as one dense system, and the limit is {CORE_LIMIT:,}. "
            f"The term {names[int(shares.argmax())]} brings {shares.max():,} of them. "
            "Leave that term out, or analyse the trial in parts."
        )
    largest = names[int((np.bincount(term_of[left], minlength=len(names)) ** 2.0 + fronts).argmax())]
    remedy = f"The term {largest} takes the most. Leave that term out, or analyse the trial in parts."
    require_memory(_peak_numbers(batches, len(left)), "The fit", remedy)
    return batches, left

"""Additive relationships among some members of a pedigree, on arrays and without the whole matrix.

Only the wanted individuals and their ancestors take part. They are numbered from 1, parents before offspring, and 0
is an unknown parent, related to nobody. They come in batches, within which none descends from another.

The tabular method needs a row only until an individual's last offspring is done, so it is linear in the depth, but
its memory is the square of the pedigree's width. A wider pedigree is done by A = TDT' instead, some columns at a time
(Colleau's indirect method), where T holds the share of its genes that each individual has from each ancestor.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from diallel._typing import Array

_BATCH = 128
_WIDEST = 6000  # rows that the tabular method may hold at once: 290 MB


def heights(parents: Array) -> Array:
    """Each individual's longest line of descendants; -1 if it is in a loop or an ancestor of one.

    `parents` has a row for each individual, with its parents' rows or -1.
    """
    waiting = np.bincount(parents[parents >= 0], minlength=len(parents)).tolist()
    pairs = parents.tolist()
    height = [0] * len(parents)
    ready = [k for k, count in enumerate(waiting) if not count]
    while ready:
        child = ready.pop()
        for parent in pairs[child]:
            if parent >= 0:
                height[parent] = max(height[parent], height[child] + 1)
                waiting[parent] -= 1
                if not waiting[parent]:
                    ready.append(parent)
    return np.where(np.array(waiting) > 0, -1, height)


def _with_ancestors(parents: Array, start: Array) -> Array:
    """The rows of these individuals and of all their ancestors, in order."""
    found = np.zeros(len(parents) + 1, dtype=bool)
    found[-1] = True
    while len(start := np.unique(start[~found[start]])):
        found[start] = True
        start = parents[start].ravel()
    return np.flatnonzero(found[:-1])


@dataclass(frozen=True)
class _Lineage:
    """Sorted individuals. `rows` gives their rows in the pedigree that they were taken from."""

    rows: Array
    parents: Array
    height: Array

    @classmethod
    def of(cls, parents: Array, rows: Array, height: Array) -> tuple[_Lineage, Array]:
        """These rows, which include their ancestors, and each row's new number."""
        order = np.argsort(-height, kind="stable")
        rows = np.r_[-1, rows[order]]
        number = np.zeros(len(parents) + 1, dtype=int)
        number[rows[1:]] = np.arange(1, len(rows))
        return cls(rows, np.vstack([[0, 0], number[parents[rows[1:]]]]), np.r_[-1, height[order]]), number

    def generations(self) -> list[slice]:
        edges = [*(np.flatnonzero(np.diff(self.height)) + 1).tolist(), len(self.rows)]
        return [slice(start, stop) for start, stop in pairwise(edges)]

    def batches(self) -> list[slice]:
        return [
            slice(start, min(start + _BATCH, each.stop))
            for each in self.generations()
            for start in range(each.start, each.stop, _BATCH)
        ]


def relationships(parents: Array, stated: Array, wanted: Array) -> tuple[Array, Array]:
    """The matrix of the `wanted`, and the inbreeding that each one's parents imply (0 for those that took no part).

    `stated` holds coefficients of inbreeding that replace the implied ones, and NaN elsewhere.
    """
    rows = _with_ancestors(parents, wanted)
    within = np.where(parents[rows] < 0, -1, np.searchsorted(rows, parents[rows]))
    lineage, number = _Lineage.of(parents, rows, heights(within))
    batches = lineage.batches()
    stated = stated[lineage.rows]
    wanted = number[wanted]
    slots = _slots(lineage, batches, wanted)
    if slots.max() <= max(_WIDEST, 1.2 * len(wanted)):
        matrix, implied = _tabular(lineage, batches, slots, stated, wanted)
    else:
        matrix, implied = _indirect(lineage, batches, stated, wanted)
    return matrix, implied[number[:-1]]


def _slots(lineage: _Lineage, batches: list[slice], wanted: Array) -> Array:
    """Each individual's row of the table. It passes to another once the last offspring is done."""
    waiting = np.bincount(np.r_[0, lineage.parents.ravel(), wanted], minlength=len(lineage.rows)).tolist()
    pairs = lineage.parents.tolist()
    slots = [0]
    width = 0
    free: list[int] = []
    for batch in batches:
        for _ in pairs[batch]:
            if not free:
                width += 1
                free.append(width)
            slots.append(free.pop())
        for pair in pairs[batch]:
            for parent in pair:
                waiting[parent] -= 1
                if not waiting[parent]:
                    free.append(slots[parent])
    return np.array(slots)


def _tabular(
    lineage: _Lineage, batches: list[slice], slots: Array, stated: Array, wanted: Array
) -> tuple[Array, Array]:
    table = np.zeros((slots.max() + 1, slots.max() + 1))
    implied = np.zeros(len(slots))
    dams, sires = slots[lineage.parents].T
    for batch in batches:
        own = slots[batch]
        dam = dams[batch]
        sire = sires[batch]
        implied[batch] = table[dam, sire] / 2
        rows = table[dam]
        rows += table[sire]
        rows /= 2
        among = rows[:, dam] + rows[:, sire]
        rows[:, own] = (among + among.T) / 4  # symmetric to the last digit
        table[own] = rows
        table[:, own] = rows.T
        table[own, own] = 1 + np.fmax(stated[batch], implied[batch])
    return table[np.ix_(slots[wanted], slots[wanted])], implied


def _indirect(lineage: _Lineage, batches: list[slice], stated: Array, wanted: Array) -> tuple[Array, Array]:
    implied, diagonal, mendelian = np.zeros((3, len(stated)))
    for batch in batches:
        dam, sire = lineage.parents[batch].T
        both = np.flatnonzero((dam > 0) & (sire > 0))
        if len(both):
            distinct, column = np.unique(sire[both], return_inverse=True)
            between = _block(lineage, mendelian, dam[both], distinct)
            implied[batch.start + both] = between[np.arange(len(both)), column] / 2
        diagonal[batch] = 1 + np.fmax(stated[batch], implied[batch])
        mendelian[batch] = diagonal[batch] - (diagonal[dam] + diagonal[sire]) / 4 - implied[batch]
    matrix = np.empty((len(wanted), len(wanted)))
    for start in range(0, len(wanted), _BATCH):
        part = slice(start, start + _BATCH)
        matrix[start:, part] = _block(lineage, mendelian, wanted[start:], wanted[part])
        matrix[part, start:] = matrix[start:, part].T
    return matrix, implied


def _block(lineage: _Lineage, mendelian: Array, rows: Array, columns: Array) -> Array:
    """A block of TDT': genes are traced up to the ancestors of the columns, and then down to the rows."""
    parents = np.where(lineage.parents > 0, lineage.parents, -1)
    members = _with_ancestors(parents, np.r_[rows, columns])
    part, number = _Lineage.of(parents, members, lineage.height[members])
    values = np.zeros((len(part.rows), len(columns)))
    values[number[columns], np.arange(len(columns))] = 1
    steps = []
    for generation in part.generations():
        sources, position = np.unique(part.parents[generation].ravel(), return_inverse=True)
        halves = sparse.csr_array((np.full(len(position), 0.5), position, np.arange(0, len(position) + 1, 2)))
        steps.append((generation, sources, halves))
    for generation, sources, halves in reversed(steps):
        values[sources] += halves.T @ values[generation]
    values[0] = 0
    values *= mendelian[part.rows, None]
    for generation, sources, halves in steps:
        values[generation] += halves @ values[sources]
    return values[number[rows]]

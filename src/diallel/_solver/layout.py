"""Where each entry of a symmetric matrix lives while it is eliminated block by block.

One flat vector holds, for each batch, an (n, b, b + m) panel of its own rows, and then the
square core. Entry (u, v) is kept once, in the row of whichever equation is eliminated first.
Position 0 takes whatever is addressed to padding.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from diallel._solver.ordering import Batch
from diallel._typing import Array, Sparse


class Layout:
    """Positions for `size` equations. Vectors over equations have one more element, which index -1 reaches."""

    def __init__(self, size: int, batches: Sequence[Batch], core: Array) -> None:
        self.size = size
        self.batches = list(batches)
        self.core = core
        self._row_start = np.zeros(size + 1, dtype=np.intp)
        self._block = np.zeros(size + 1, dtype=np.intp)
        self._offsets = [1]
        fronts = [np.hstack([batch.own, batch.border]) for batch in batches]
        blocks = 0
        for batch, front in zip(batches, fronts, strict=True):
            rows = np.arange(batch.own.size).reshape(batch.own.shape)
            self._row_start[batch.own] = self._offsets[-1] + rows * front.shape[1]
            self._block[batch.own] = blocks + np.arange(len(front))[:, None]
            self._offsets.append(self._offsets[-1] + rows.size * front.shape[1])
            blocks += len(front)
        self.length = self._offsets[-1] + len(core) ** 2
        self._row_start[core] = self._offsets[-1] + np.arange(len(core)) * len(core)
        self._row_start[-1] = self.length
        self.core_column = np.zeros(size + 1, dtype=np.intp)
        self.core_column[core] = np.arange(len(core))
        if fronts:
            columns = np.concatenate([np.nonzero(front >= 0)[1] for front in fronts])
            equations = np.concatenate([front[front >= 0] for front in fronts])
            starts = np.r_[0, np.cumsum(np.concatenate([(front >= 0).sum(axis=1) for front in fronts]))]
            self._front_column = sparse.csr_matrix((columns, equations, starts), shape=(blocks, size))
            self._front_column.sort_indices()
        self._border_positions = [self._square_positions(batch.border) for batch in batches]

    def locate(self, rows: Array, columns: Array) -> Array:
        """The positions of entries (rows, columns)."""
        first = np.where(self._row_start[rows] <= self._row_start[columns], rows, columns)
        second = rows + columns - first
        start = self._row_start[first]
        positions = start + self.core_column[second]
        padding = second < 0
        early = (start < self._offsets[-1]) & ~padding
        if early.any():
            found = self._front_column[self._block[first[early]], second[early]]
            positions[early] = start[early] + np.asarray(found).ravel()
        positions[padding] = 0
        return positions

    def holds(self, rows: Array, columns: Array) -> Array:
        """Which entries have a position. The others are zero in the matrix and its factor, but not in its inverse."""
        first = np.where(self._row_start[rows] <= self._row_start[columns], rows, columns)
        early = (self._row_start[first] < self._offsets[-1]) & (rows != columns)
        held = ~early
        if early.any():  # column 0 of a front is its first equation, which is never the later of two
            found = self._front_column[self._block[first[early]], (rows + columns - first)[early]]
            held[early] = np.asarray(found).ravel() > 0
        return held

    def first_batch(self, equations: Array) -> int:
        """The earliest that eliminates any of these; the number of batches if all are in the core."""
        return int(np.searchsorted(self._offsets, self._row_start[equations].min(initial=self.length - 1), "right")) - 1

    def _square_positions(self, border: Array) -> Array:
        if (self._row_start[border] >= self._offsets[-1]).all():  # all in the core, so nothing need be looked up
            places = np.where(border < 0, self.length, self.core_column[border])
            start = self._row_start[border][:, :, None] + places[:, None, :]
            positions = np.minimum(start, start.transpose(0, 2, 1))
            return np.where(positions < self.length, positions, 0)
        rows, columns = np.triu_indices(border.shape[1])
        packed = np.zeros((border.shape[1],) * 2, dtype=np.intp)
        packed[rows, columns] = packed[columns, rows] = np.arange(len(rows))
        return self.locate(border[:, rows], border[:, columns]).take(packed, axis=1)

    def panel(self, values: Array, k: int) -> tuple[Array, Array]:
        """Views of batch k's rows: on its own equations (upper triangle) and on its border."""
        count, width = self.batches[k].own.shape
        panel = values[self._offsets[k] : self._offsets[k + 1]].reshape(count, width, -1)
        return panel[:, :, :width], panel[:, :, width:]

    def core_of(self, values: Array) -> Array:
        """A view of the core (upper triangle)."""
        return values[self._offsets[-1] :].reshape(len(self.core), len(self.core))

    def gather(self, values: Array, k: int) -> Array:
        """The (n, m, m) entries among each block's border."""
        return values.take(self._border_positions[k])

    def add_product(self, values: Array, k: int, left: Array, right: Array) -> None:
        """Add the symmetric part of left' right, each (n, b, m), among each block's border."""
        update = left.transpose(0, 2, 1) @ (0.5 * right)  # (u, v) and (v, u) share a position
        np.einsum("nii->ni", update)[...] *= 2
        np.add.at(values, self._border_positions[k].ravel(), update.ravel())

    @cached_property
    def border_sums(self) -> list[tuple[Array, Sparse]]:
        """For each batch, the equations on its borders, and the matrix that sums (n * m) rows into them."""
        sums = []
        for batch in self.batches:
            equations, target = np.unique(batch.border.ravel(), return_inverse=True)
            entries = (np.ones(len(target)), target, np.arange(len(target) + 1))
            sums.append((equations, sparse.csc_array(entries, shape=(len(equations), len(target)))))
        return sums

    @cached_property
    def doubled(self) -> Layout:
        """The layout in which equation u has a twin, u + size, in the same block."""

        def twice(index: Array) -> Array:
            return np.concatenate([index, np.where(index < 0, -1, index + self.size)], axis=-1)

        return Layout(2 * self.size, [Batch(twice(b.own), twice(b.border)) for b in self.batches], twice(self.core))


def symmetric(upper: Array) -> Array:
    """A stack of symmetric matrices from their upper triangles; the lower ones must hold zeros."""
    full = upper + upper.transpose(0, 2, 1)
    np.einsum("nii->ni", full)[...] *= 0.5
    return full

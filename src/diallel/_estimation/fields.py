"""Residuals that are correlated along the rows and the columns of a field: AR1 × AR1."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from diallel._estimation.residuals import Entries, Independent, Precision, Residual, joined_entries
from diallel._estimation.shapes import Autocorrelation, Diagonal, FieldVariance, Shape
from diallel._typing import Array


class Axis:
    """AR1 along sorted whole-number `positions`. Its inverse is tridiagonal, whatever their spacing.

    A class of its entries is the distances to the neighbours before and after (0 for none), or to the next one.
    """

    def __init__(self, positions: Array) -> None:
        self.positions = positions
        self._steps = np.diff(positions)
        size = len(positions)
        padded = np.r_[0, self._steps, 0]
        on = np.arange(size)
        off = np.arange(size - 1)
        self.first = np.r_[on, off, off + 1]
        self.second = np.r_[on, off + 1, off]
        kinds = np.c_[np.r_[padded[:-1], np.full(2 * size - 2, -1)], np.r_[padded[1:], self._steps, self._steps]]
        self._kinds, classes = np.unique(kinds, axis=0, return_inverse=True)
        self.classes = classes.ravel()

    def __len__(self) -> int:
        return len(self._kinds)

    def precision(self, rho: float) -> Precision:
        def links(steps: Array) -> tuple[Array, Array]:
            """The correlation over each distance, and its derivative."""
            steps = np.maximum(steps, 0)
            return np.where(steps > 0, rho**steps, 0.0), steps * rho ** np.maximum(steps - 1, 0)

        (before, d_before), (after, d_after) = (links(steps) for steps in self._kinds.T)
        left = 1 - before**2
        right = 1 - after**2
        is_off = self._kinds[:, 0] < 0
        values = np.where(is_off, -after / right, 1 / left + 1 / right - 1)
        on_slopes = 2 * before * d_before / left**2 + 2 * after * d_after / right**2
        slopes = np.where(is_off, -(1 + after**2) * d_after / right**2, on_slopes)
        link, d_link = links(self._steps)
        return Precision(values, slopes, np.log1p(-(link**2)).sum(), (-2 * link * d_link / (1 - link**2)).sum())

    def matrix(self, rho: float, root: bool) -> Array:
        matrix = rho ** np.abs(np.subtract.outer(self.positions, self.positions))
        return np.linalg.cholesky(matrix) if root else matrix


class Patch:
    """Some `rows` of one group, on a `grid` whose empty cells become rows of their own, numbered from `first_gap`.

    `places` holds the positions in θ of its variance and two autocorrelations; -1 for one that is zero.
    """

    def __init__(self, rows: Array, positions: Array, places: Array, first_gap: int) -> None:
        down, row = np.unique(positions[:, 0], return_inverse=True)
        across, column = np.unique(positions[:, 1], return_inverse=True)
        self.places = places
        self.axes = Axis(down), Axis(across)
        self.grid = np.full((len(down), len(across)), -1)
        self.grid[row, column] = rows
        self.is_gap = self.grid < 0
        self.grid[self.is_gap] = first_gap + np.arange(self.is_gap.sum())

    def entries(self, first_class: int) -> Entries:
        down, across = self.axes
        left = self.grid[np.ix_(down.first, across.first)]
        right = self.grid[np.ix_(down.second, across.second)]
        classes = first_class + down.classes[:, None] * len(across) + across.classes
        upper = left <= right
        upper &= (self.places[1] >= 0) | (down.first == down.second)[:, None]
        upper &= (self.places[2] >= 0) | (across.first == across.second)
        return Entries(left[upper], right[upper], classes[upper])

    def precision(self, theta: Array) -> Precision:
        variance, *rhos = np.append(theta, 0.0)[self.places]
        down, across = (axis.precision(rho) for axis, rho in zip(self.axes, rhos, strict=True))
        values = np.outer(down.values, across.values).ravel() / variance
        own = [-values, np.outer(down.slopes, across.values).ravel(), np.outer(down.values, across.slopes).ravel()]
        slopes = np.zeros((len(values), len(theta) + 1))
        slopes[:, self.places] = np.column_stack(own) / variance
        rows, columns = self.grid.shape
        logdet = self.grid.size * np.log(variance) + columns * down.logdet + rows * across.logdet
        logdet_slopes = np.zeros(len(theta) + 1)
        logdet_slopes[self.places] = (
            self.grid.size / variance,
            columns * down.logdet_slopes,
            rows * across.logdet_slopes,
        )
        return Precision(values, slopes[:, :-1], logdet, logdet_slopes[:-1])

    def times(self, theta: Array, vectors: Array, root: bool) -> Array:
        variance, down, across = np.append(theta, 0.0)[self.places]
        values = vectors[self.grid]
        if down:
            values = np.tensordot(self.axes[0].matrix(down, root), values, 1)
        if across:
            values = self.axes[1].matrix(across, root) @ values
        return (np.sqrt(variance) if root else variance) * values


class Fields(Residual):
    """Each group is a field with a variance near its `units`², and an autocorrelation in its `correlated` directions.

    A row whose (rows, 2) `positions` are NaN is independent of the others. The equations fit a grid's gaps exactly.
    """

    def __init__(self, units: Array, positions: Array, groups: Array, correlated: Array) -> None:
        self.groups = groups
        self.size = len(groups)
        self.correlated = correlated
        self.patches: list[Patch] = []
        self._units = units
        self._positions = positions
        shapes: list[Shape] = []
        for group, directions in enumerate(correlated):
            places = np.where(np.r_[True, directions], len(shapes) + np.r_[0, np.cumsum(directions)], -1)
            shapes.append((FieldVariance if directions.any() else Diagonal)(units[[group]], definite=True))
            shapes += [Autocorrelation()] * directions.sum()
            is_placed = np.isfinite(positions).all(axis=1) & directions.any()
            placed = np.flatnonzero((groups == group) & is_placed)
            others = np.flatnonzero((groups == group) & ~is_placed)
            self._add(placed, positions[placed].astype(np.intp), places)
            self._add(others, np.c_[np.arange(len(others)), 0 * others], np.r_[places[0], -1, -1])
        self.shapes = shapes

    def _add(self, rows: Array, positions: Array, places: Array) -> None:
        if len(rows):
            self.patches.append(Patch(rows, positions, places, self.size))
            self.size += int(self.patches[-1].is_gap.sum())

    @cached_property
    def entries(self) -> Entries:
        firsts = np.cumsum([0, *(len(patch.axes[0]) * len(patch.axes[1]) for patch in self.patches)])
        return joined_entries([patch.entries(first) for patch, first in zip(self.patches, firsts, strict=False)])

    @property
    def independent(self) -> Independent:
        """The residual with no correlation between plots."""
        return Independent([Diagonal(np.array([unit]), definite=True) for unit in self._units], self.groups)

    def precision(self, theta: Array) -> Precision:
        values, slopes, logdets, logdet_slopes = zip(*(patch.precision(theta) for patch in self.patches), strict=True)
        return Precision(np.concatenate(values), np.vstack(slopes), sum(logdets), np.sum(logdet_slopes, axis=0))

    def times(self, theta: Array, vectors: Array, root: bool = False) -> Array:
        result = np.empty_like(vectors)
        for patch in self.patches:
            result[patch.grid] = patch.times(theta, vectors, root)
        return result

    def on_rows(self, rows: Array) -> tuple[Residual, Sequence[int]]:
        kept, groups = np.unique(self.groups[rows], return_inverse=True)
        owners = np.repeat(np.arange(len(self.correlated)), 1 + self.correlated.sum(axis=1))
        fields = Fields(self._units[kept], self._positions[rows], groups, self.correlated[kept])
        return fields, np.flatnonzero(np.isin(owners, kept)).tolist()

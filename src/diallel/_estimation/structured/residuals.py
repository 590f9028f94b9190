"""Residual covariances with a sparse inverse Q, whose entries fall into a few classes of equal value."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from diallel._estimation.structured.shapes import Correlation, Matrix, Shape
from diallel._typing import Array


class Entries(NamedTuple):
    """Each entry of Q in one triangle, and its class."""

    rows: Array
    columns: Array
    classes: Array


class Precision(NamedTuple):
    """Each class's value, with its (classes, len θ) derivatives; and log|R|, with its own."""

    values: Array
    slopes: Array
    logdet: float
    logdet_slopes: Array


class Residual(Protocol):
    """Over `size` rows: those observed, and then any gaps that fill a field's grid."""

    shapes: Sequence[Shape]
    size: int
    entries: Entries

    def precision(self, theta: Array) -> Precision: ...

    def times(self, theta: Array, vectors: Array, root: bool = False) -> Array:
        """R vectors; or with `root`, a factor of R in its place."""


def _joined(parts: Sequence[Entries]) -> Entries:
    return Entries(*(np.concatenate(each) for each in zip(*parts, strict=True)))


@dataclass(frozen=True)
class _Pattern:
    """The (plots, traits) rows of the plots in one group that have just these traits."""

    group: int
    traits: Array
    rows: Array


class BetweenTraits:
    """Plots are independent, and each group of them has a covariance between traits; with one trait, a variance."""

    def __init__(self, shapes: Sequence[Matrix], plots: Array, traits: Array, groups: Array) -> None:
        self.shapes: Sequence[Shape] = shapes
        self._shape, self.size = shapes[0], len(plots)
        table = np.full((plots.max() + 1, shapes[0].size + 1), -1)
        table[plots, traits], table[plots, -1] = np.arange(len(plots)), groups
        kinds = pd.DataFrame(np.c_[table[:, :-1] >= 0, table[:, -1]])
        self._patterns, parts, count = [], [], 0
        for own in kinds.groupby(list(kinds.columns)).indices.values():
            present = np.flatnonzero(table[own[0], :-1] >= 0)
            rows = table[np.ix_(own, present)]
            self._patterns.append(_Pattern(table[own[0], -1], present, rows))
            first, second = np.triu_indices(len(present))
            classes = np.tile(count + np.arange(len(first)), len(own))
            parts.append(Entries(rows[:, first].ravel(), rows[:, second].ravel(), classes))
            count += len(first)
        self.entries = _joined(parts)

    def _covariance(self, theta: Array, pattern: _Pattern) -> Array:
        own = theta.reshape(len(self.shapes), -1)[pattern.group]
        return self._shape.matrix(own)[np.ix_(pattern.traits, pattern.traits)]

    def precision(self, theta: Array) -> Precision:
        shape, values, slopes = self._shape, [], []
        logdet, logdet_slopes = 0.0, np.zeros((len(self.shapes), len(shape)))
        for pattern in self._patterns:
            covariance, inverse = self._covariance(theta, pattern), np.zeros((shape.size, shape.size))
            inverse[np.ix_(pattern.traits, pattern.traits)] = np.linalg.inv(covariance)
            first, second = (pattern.traits[each] for each in np.triu_indices(len(pattern.traits)))
            outer = inverse[first][:, :, None] * inverse[second][:, None, :]
            own = np.zeros((len(first), *logdet_slopes.shape))
            own[:, pattern.group] = -shape.slopes(outer + outer.transpose(0, 2, 1)) / 2
            values.append(inverse[first, second])
            slopes.append(own.reshape(len(first), -1))
            logdet += 2 * len(pattern.rows) * np.log(np.diagonal(np.linalg.cholesky(covariance))).sum()
            logdet_slopes[pattern.group] += len(pattern.rows) * shape.slopes(inverse)
        return Precision(np.concatenate(values), np.vstack(slopes), logdet, logdet_slopes.ravel())

    def times(self, theta: Array, vectors: Array, root: bool = False) -> Array:
        result = np.empty_like(vectors)
        for pattern in self._patterns:
            covariance = self._covariance(theta, pattern)
            result[pattern.rows] = (np.linalg.cholesky(covariance) if root else covariance) @ vectors[pattern.rows]
        return result


class _Axis:
    """AR1 along sorted whole-number `positions`. Its inverse is tridiagonal, whatever their spacing.

    A class of its entries is the distances to the neighbours before and after (0 for none), or to the next one.
    """

    def __init__(self, positions: Array) -> None:
        self.positions, self._steps = positions, np.diff(positions)
        size, padded = len(positions), np.r_[0, self._steps, 0]
        on, off = np.arange(size), np.arange(size - 1)
        self.first, self.second = np.r_[on, off, off + 1], np.r_[on, off + 1, off]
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
        left, right, is_off = 1 - before**2, 1 - after**2, self._kinds[:, 0] < 0
        values = np.where(is_off, -after / right, 1 / left + 1 / right - 1)
        on_slopes = 2 * before * d_before / left**2 + 2 * after * d_after / right**2
        slopes = np.where(is_off, -(1 + after**2) * d_after / right**2, on_slopes)
        link, d_link = links(self._steps)
        return Precision(values, slopes, np.log1p(-(link**2)).sum(), (-2 * link * d_link / (1 - link**2)).sum())

    def matrix(self, rho: float, root: bool) -> Array:
        matrix = rho ** np.abs(np.subtract.outer(self.positions, self.positions))
        return np.linalg.cholesky(matrix) if root else matrix


class Fields:
    """AR1 × AR1 in each group's field, with a variance and a correlation for each `correlated` direction.

    Empty cells of a field's grid become rows of their own, which the equations fit exactly.
    """

    def __init__(self, variances: Sequence[Matrix], positions: Array, groups: Array, correlated: Array) -> None:
        self._correlated, self.size = correlated, len(groups)
        correlations: list[Shape] = [Correlation()] * correlated.sum()
        self.shapes: Sequence[Shape] = [shape for own in variances for shape in [own, *correlations]]
        self._fields: list[tuple[_Axis, _Axis, Array]] = []
        parts, count = [], 0
        for group in range(len(variances)):
            rows = np.flatnonzero(groups == group)
            (down, row), (across, column) = (np.unique(each, return_inverse=True) for each in positions[rows].T)
            grid = np.full((len(down), len(across)), -1)
            grid[row, column] = rows
            gaps = int((grid < 0).sum())
            grid[grid < 0] = self.size + np.arange(gaps)
            first, second = _Axis(down), _Axis(across)
            left, right = grid[np.ix_(first.first, second.first)], grid[np.ix_(first.second, second.second)]
            classes, upper = count + first.classes[:, None] * len(second) + second.classes, left <= right
            for axis, is_correlated, shape in zip((first, second), correlated, ((-1, 1), (1, -1)), strict=True):
                upper &= is_correlated | (axis.first == axis.second).reshape(shape)
            parts.append(Entries(left[upper], right[upper], classes[upper]))
            self._fields.append((first, second, grid))
            self.size, count = self.size + gaps, count + len(first) * len(second)
        self.entries = _joined(parts)

    def _parameters(self, theta: Array) -> Array:
        """(groups, 3): the variance and both correlations."""
        full = np.zeros((len(self._fields), 3))
        full[:, np.r_[True, self._correlated]] = theta.reshape(len(full), -1)
        return full

    def precision(self, theta: Array) -> Precision:
        values, slopes, logdet = [], [], 0.0
        logdet_slopes, free = np.zeros((len(self._fields), 3)), np.r_[True, self._correlated]
        for k, ((first, second, grid), (variance, *rhos)) in enumerate(
            zip(self._fields, self._parameters(theta), strict=True)
        ):
            down, across = first.precision(rhos[0]), second.precision(rhos[1])
            values.append(np.outer(down.values, across.values).ravel() / variance)
            own = np.zeros((len(values[-1]), len(self._fields), 3))
            own[:, k, 0] = -values[-1] / variance
            own[:, k, 1] = np.outer(down.slopes, across.values).ravel() / variance
            own[:, k, 2] = np.outer(down.values, across.slopes).ravel() / variance
            slopes.append(own[:, :, free].reshape(len(own), -1))
            rows, columns = grid.shape
            logdet += grid.size * np.log(variance) + columns * down.logdet + rows * across.logdet
            logdet_slopes[k] = grid.size / variance, columns * down.logdet_slopes, rows * across.logdet_slopes
        return Precision(np.concatenate(values), np.vstack(slopes), logdet, logdet_slopes[:, free].ravel())

    def times(self, theta: Array, vectors: Array, root: bool = False) -> Array:
        result = np.empty_like(vectors)
        for (first, second, grid), (variance, *rhos) in zip(self._fields, self._parameters(theta), strict=True):
            down = np.tensordot(first.matrix(rhos[0], root), vectors[grid], 1)
            result[grid] = (np.sqrt(variance) if root else variance) * (second.matrix(rhos[1], root) @ down)
        return result

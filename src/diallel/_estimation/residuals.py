"""Residual covariances with a sparse inverse Q, whose entries fall into a few classes of equal value."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from diallel._estimation.shapes import Covariance, Shape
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


class Residual:
    """Over `size` rows: those observed, each in one of the `groups`, and then any gaps that fill a field's grid."""

    shapes: Sequence[Shape]
    groups: Array
    size: int

    @property
    def entries(self) -> Entries:
        raise NotImplementedError

    def precision(self, theta: Array) -> Precision:
        raise NotImplementedError

    def times(self, theta: Array, vectors: Array, root: bool = False) -> Array:
        """R vectors; or with `root`, a factor of R in its place."""
        raise NotImplementedError

    def on_rows(self, rows: Array) -> tuple[Residual, Sequence[int]]:
        """And the places of its shapes among these; a group without rows loses its own."""
        raise NotImplementedError


class Independent(Residual):
    """A variance for each group."""

    def __init__(self, shapes: Sequence[Shape], groups: Array) -> None:
        self.shapes = shapes
        self.groups = groups
        self.size = len(groups)

    @cached_property
    def entries(self) -> Entries:
        return Entries(np.arange(self.size), np.arange(self.size), self.groups)

    def precision(self, theta: Array) -> Precision:
        sizes = np.bincount(self.groups)
        return Precision(1 / theta, np.diag(-1 / theta**2), float(sizes @ np.log(theta)), sizes / theta)

    def times(self, theta: Array, vectors: Array, root: bool = False) -> Array:
        return (np.sqrt(theta) if root else theta)[self.groups, None] * vectors

    def on_rows(self, rows: Array) -> tuple[Residual, Sequence[int]]:
        kept, groups = np.unique(self.groups[rows], return_inverse=True)
        return Independent([self.shapes[k] for k in kept], groups), kept.tolist()


class WorkingWeights(Residual):
    """Each row has a precision of its own, which is given with θ and is no parameter."""

    def __init__(self, size: int) -> None:
        self.shapes = []
        self.groups = np.zeros(size, dtype=np.intp)
        self.size = size

    @cached_property
    def entries(self) -> Entries:
        return Entries(*[np.arange(self.size)] * 3)


def joined_entries(parts: Sequence[Entries]) -> Entries:
    return Entries(*(np.concatenate(each) for each in zip(*parts, strict=True)))


@dataclass(frozen=True)
class _Measured:
    """The (plots, traits) rows of the plots in one group that have just these traits."""

    group: int
    traits: Array
    rows: Array


class BetweenTraits(Residual):
    """Plots are independent, and each group of them has a covariance between traits."""

    def __init__(self, shapes: Sequence[Covariance], plots: Array, traits: Array, groups: Array) -> None:
        self.shapes = self._matrices = shapes
        self.groups = groups
        self.size = len(plots)
        self._shape = shapes[0]
        self._plots = plots
        self._traits = traits
        table = np.full((plots.max() + 1, shapes[0].size + 1), -1)
        table[plots, traits] = np.arange(len(plots))
        table[plots, -1] = groups
        kinds = pd.DataFrame(np.c_[table[:, :-1] >= 0, table[:, -1]])
        self._patterns = []
        parts = []
        count = 0
        for own in kinds.groupby(list(kinds.columns)).indices.values():
            present = np.flatnonzero(table[own[0], :-1] >= 0)
            rows = table[np.ix_(own, present)]
            self._patterns.append(_Measured(table[own[0], -1], present, rows))
            first, second = np.triu_indices(len(present))
            classes = np.tile(count + np.arange(len(first)), len(own))
            parts.append(Entries(rows[:, first].ravel(), rows[:, second].ravel(), classes))
            count += len(first)
        self._entries = joined_entries(parts)

    @property
    def entries(self) -> Entries:
        return self._entries

    def on_rows(self, rows: Array) -> tuple[Residual, Sequence[int]]:
        kept, groups = np.unique(self.groups[rows], return_inverse=True)
        plots = np.unique(self._plots[rows], return_inverse=True)[1]
        return BetweenTraits([self._matrices[k] for k in kept], plots, self._traits[rows], groups), kept.tolist()

    def _covariance(self, theta: Array, pattern: _Measured) -> Array:
        own = theta.reshape(len(self.shapes), -1)[pattern.group]
        return self._shape.matrix(own)[np.ix_(pattern.traits, pattern.traits)]

    def precision(self, theta: Array) -> Precision:
        shape = self._shape
        values = []
        slopes = []
        logdet = 0.0
        logdet_slopes = np.zeros((len(self.shapes), len(shape)))
        for pattern in self._patterns:
            covariance = self._covariance(theta, pattern)
            inverse = np.zeros((shape.size, shape.size))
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

"""Structures with one row for each effect, as in a table of means, whose variances cannot be told from the residual's.

The residual variance is then held near zero, so that the structure estimates their sums. Predictions need the two
apart. As in a plain model, the residual takes all that it can: that leaves V as it is, and shrinks the most.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from diallel._estimation.shapes import FactorAnalytic, Values, theta_of
from diallel._estimation.system import System
from diallel._typing import Array, Sparse

LEFT_TO_RESIDUAL = 1e-5
"""The share of its first estimate at which the residual variance is held."""


@dataclass(frozen=True)
class Unreplicated:
    """A residual variance of 1 in group g is the same as a variance of `multiples[a, g]` in level a of the `term`."""

    term: int
    multiples: Array

    @classmethod
    def find(cls, term: int, levels: Sequence[Sparse], weights: Array, groups: Array) -> Unreplicated | None:
        """For a term with no relationship; None if its levels mimic no residual group."""
        multiples = np.zeros((len(levels), groups.max() + 1))
        covered = np.zeros(len(groups))
        for a, level in enumerate(levels):
            entries = level.tocoo()
            own = 1 / (entries.data**2 * weights[entries.row])
            is_single = len(set(entries.row)) == len(set(entries.col)) == entries.nnz > 0
            if is_single and not np.ptp(groups[entries.row]) and np.ptp(own) <= 1e-6 * own[0]:
                multiples[a, groups[entries.row[0]]] = own[0]
                covered[entries.row] += 1
        multiples[:, np.bincount(groups, covered != 1) > 0] = 0.0
        return cls(term, multiples) if multiples.any() else None

    @property
    def groups(self) -> Array:
        return np.flatnonzero(self.multiples.any(axis=0))

    @property
    def levels(self) -> Array:
        return np.flatnonzero(self.multiples.any(axis=1))

    def apart(self, system: System, values: Values) -> Array:
        """θ with the same V, and the largest residual variances."""
        shape = system.terms[self.term].shape
        theta = theta_of(system.shapes, values)
        place = system.places[self.term]
        matrix = shape.matrix(theta[place])
        own = shape.holdable(values[self.term]) if isinstance(shape, FactorAnalytic) else np.diagonal(matrix)
        moved = np.array([(own[each > 0] / each[each > 0]).min() if each.any() else 0.0 for each in self.multiples.T])
        if shape.kind == "us" and moved.any():
            ridge = 1e-12 * np.diag(shape.unit**2)
            moved /= linalg.eigh(np.diag(self.multiples @ moved), matrix + ridge, eigvals_only=True)[-1]
        theta[place][: shape.size] = np.maximum(np.diagonal(matrix) - self.multiples @ moved, 0)
        theta[len(theta) - len(moved) :] += moved
        return theta

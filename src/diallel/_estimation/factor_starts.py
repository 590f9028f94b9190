"""Starts for a factor-analytic term, from a likelihood that costs no equations.

In a balanced trial the term's q effects have means in the t environments with covariance V = Σ + D, where D is their
error. If S is their sample covariance, the log-likelihood is -q (log|V| + tr(V⁻¹S)) / 2. Its derivative by Σ is
(B - A) / 2, with A = qV⁻¹ and B = qV⁻¹SV⁻¹. Any trial has an A and a B, and so a D and an S that give it the same
derivative. The peaks of that likelihood are found from many starts, and the real search climbs from the highest.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from diallel._estimation.normal import NormalPoint
from diallel._estimation.shapes import FactorAnalytic
from diallel._typing import Array

_RANDOM_STARTS = 12
_MOST_RIVALS = 5
_MARGIN = 4.0  # a peak that is lower by more than this in the balanced likelihood is not tried
_SAME = 2e-3


def _at_least(matrix: Array, least: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, least)) @ vectors.T


class _BalancedLikelihood:
    """In units in which V has a unit diagonal. The loadings are at their best for the specific variances."""

    def __init__(self, point: NormalPoint, place: slice, shape: FactorAnalytic) -> None:
        traces = shape.derivative(point.traces[place])
        forms = shape.derivative(point.forms[place])
        information = np.maximum(np.diagonal(point.information)[place][: shape.size], 1e-300)
        self._df = max(float(np.mean(np.diagonal(traces) * np.diagonal(forms) / (2 * information))), 2.0)
        total = self._df * np.linalg.pinv(traces * np.outer(shape.unit, shape.unit), 1e-10, hermitian=True)
        total = _at_least(total, 1e-6) * np.outer(shape.unit, shape.unit)
        self.unit = np.sqrt(np.diagonal(total))
        scale = np.outer(self.unit, self.unit)
        self._factors = shape.factors
        self._error = _at_least((total - shape.matrix(point.theta[place])) / scale, 1e-3)
        self.sample = total @ forms @ total / self._df / scale

    def loadings(self, specific: Array) -> Array:
        root = np.linalg.cholesky(self._error + np.diag(specific))
        inverse = np.linalg.inv(root)
        values, vectors = np.linalg.eigh(inverse @ self.sample @ inverse.T)
        return (root @ vectors * np.sqrt(np.maximum(values - 1, 0)))[:, -self._factors :]

    def _loss(self, specific: Array) -> tuple[float, Array]:
        loadings = self.loadings(specific)
        total = self._error + np.diag(specific) + loadings @ loadings.T
        inverse = np.linalg.inv(total)
        product = inverse @ self.sample
        value = np.linalg.slogdet(total)[1] + np.trace(product)
        return 0.5 * self._df * value, 0.5 * self._df * np.diagonal(inverse - product @ inverse)

    def peak(self, start: Array) -> tuple[float, Array]:
        """Minus its height, and its specific variances."""
        found = optimize.minimize(self._loss, start, jac=True, method="L-BFGS-B", bounds=[(0, None)] * len(start))
        return float(found.fun), found.x


def rival_factors(point: NormalPoint, term: int, visited: Sequence[Array]) -> list[Array]:
    """Values at the highest peaks, but for those that the `visited` values lead to.

    Peaks differ mostly in which environments a factor explains wholly, so each environment has such a start.
    """
    shape = point.system.shapes[term]
    assert isinstance(shape, FactorAnalytic)
    balanced = _BalancedLikelihood(point, point.system.places[term], shape)
    shares = np.random.default_rng(0).uniform(-0.4, 1, (_RANDOM_STARTS * shape.factors, shape.size))
    starts = np.maximum(np.vstack([0.9 * (1 - np.eye(shape.size)), shares]), 0) * np.diagonal(balanced.sample)
    known = [balanced.peak(shape.holdable(value) / balanced.unit**2)[0] for value in visited]
    rivals = []
    for loss, specific in sorted(map(balanced.peak, starts), key=lambda peak: peak[0]):
        if np.abs(np.subtract(known, loss)).min() > _SAME and loss < min(known) + _MARGIN:
            known.append(loss)
            rivals.append(balanced.unit[:, None] * shape.from_parts(balanced.loadings(specific), specific))
    return rivals[:_MOST_RIVALS]

"""Generalised confidence intervals (Weerahandi 1993) for any function of the variances.

In a balanced design the variances are linear in independent mean squares, each a multiple of χ². Replacing
each by mean square × df / χ² gives draws of the variances whose quantiles are confidence limits. In any other
design, the Cholesky factor of the information gives mean squares that are nearly so.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.stats import qmc

from diallel._estimation.equations import Equations
from diallel._typing import Array

_DRAWS_POWER = 11


@functools.cache
def _uniform(dimensions: int) -> Array:
    """The same well-spread points every time, so that an interval needs no seed."""
    return qmc.Sobol(dimensions, scramble=False).random_base2(_DRAWS_POWER) + 0.5 ** (_DRAWS_POWER + 1)


@dataclass(frozen=True)
class MeanSquares:
    """Observed mean squares with their df, and the matrix that takes θ to their expectations."""

    observed: Array
    df: Array
    coefficients: Array

    @classmethod
    def from_information(cls, equations: Equations, response: Array) -> MeanSquares:
        """One scoring step from the equations' variances, which undoes their truncation at zero."""
        theta = equations.theta
        information = 0.5 * equations.information / np.outer(theta, theta)
        score = 0.5 * (equations.solve(response[:, None]).forms[:, 0] - equations.traces) / theta
        unit = np.sqrt(np.diagonal(information))
        order = np.argsort(np.round(equations.traces / theta / unit, 8), kind="stable")  # the fewest df first
        scaled = (information / np.outer(unit, unit))[np.ix_(order, order)]
        root = np.zeros_like(scaled)
        root[:, order] = np.linalg.cholesky(scaled + 1e-12 * np.eye(len(order))).T * unit[order]
        # In these units a mean square has variance 1, and so expectation √(df / 2).
        expected = root @ theta
        df = np.maximum(2 * np.maximum(expected, 0) ** 2, 1.0)
        observed = np.maximum(np.sqrt(df / 2) + np.linalg.solve(root.T, score), 1e-3 * np.sqrt(df / 2))
        return cls(observed, df, root)

    def draws(self, estimate: Array, alpha: float) -> Array:
        """(len θ, draws), around variances `estimate` of which none is negative.

        A mean square far below its expectation there is raised a little, or its interval would have no width.
        """
        expected = self.coefficients @ estimate
        lowest = expected * special.chdtri(self.df, 1 - min(2 * alpha, 0.5)) / self.df
        pivots = self.df / special.chdtri(self.df, _uniform(len(self.df)))
        return np.linalg.solve(self.coefficients, (np.maximum(self.observed, lowest) * pivots).T)


def limits(estimate: Array, draws: Array, alpha: float) -> tuple[Array, Array]:
    """From (r, draws) values of a function; NaN draws, where it is undefined, are passed over."""
    ordered, counts = np.sort(draws, axis=1), np.count_nonzero(~np.isnan(draws), axis=1)
    rows, tail = np.arange(len(draws)), (alpha / 2 * counts).astype(int)
    return np.minimum(ordered[rows, tail], estimate), np.maximum(ordered[rows, counts - 1 - tail], estimate)

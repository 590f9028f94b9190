"""Plausible values of a covariance matrix, from normal errors about its estimate.

A variance among few effects is skewed as χ² is, so normal errors put its upper limit too low. Each variance is taken as
a mean square less a constant, and its error is moved to the matching quantile of that mean square's pivot.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from diallel._inference.pivots import normal_scores
from diallel._typing import Array


def skewed_draws(estimate: Array, errors: Array, df: Array, basis: Array) -> Array:
    """(draws, t, t) matrices from such normal `errors`. The variances along `basis` rest on at most `df` each."""
    inverse = np.linalg.inv(basis)
    levels = np.arange(len(estimate))
    centre = inverse @ estimate @ inverse.T
    errors = inverse @ errors @ inverse.T
    variances = np.maximum(np.diagonal(centre), 0)
    moves = errors[:, levels, levels]
    spread = np.maximum(moves.std(axis=0), 1e-12 * variances.max() + 1e-300)
    mean_square = np.maximum(variances, spread * np.sqrt(df / 2))
    own_df = np.clip(2 * (mean_square / spread) ** 2, 1, 1e9)
    ratios = own_df / special.chdtri(own_df, special.ndtr(np.clip(moves / spread, -4, 4)))
    draws = (centre + errors) * np.sqrt(ratios[:, :, None] * ratios[:, None, :])
    draws[:, levels, levels] = variances + mean_square * (ratios - 1)
    return basis @ draws @ basis.T


def correlation_limits(estimate: Array, covariance: Array, df: float, alpha: float) -> tuple[float, float]:
    """From two variances and their covariance, with the 3 × 3 `covariance` of those estimates.

    They are taken as a matrix of mean squares and products on at most `df`, less a constant. Bartlett's decomposition
    gives that matrix's pivot, which is exact for the correlation of a normal sample.
    """
    variances = estimate[:2]
    errors = np.sqrt(np.diagonal(covariance)[:2])
    if not (errors > 0).all():
        return -1.0, 1.0
    df = max(df, 2.0, 2 * max(float((variances / errors).min()), 0.0) ** 2)
    squares = errors * np.sqrt(df / 2)
    product = df * (covariance[0, 2] / squares[0] + covariance[1, 2] / squares[1]) / 4
    r = np.clip(product / np.sqrt(squares.prod()), -1, 1)
    scores = normal_scores(3).T
    first, second = np.sqrt(special.chdtri([[df], [df - 1]], special.ndtr(scores[:2])) / df)
    along = (r - np.sqrt(1 - r**2) * scores[2] / second / np.sqrt(df)) / first
    across = np.sqrt(1 - r**2) / second
    moves = np.array([1 / first**2 - 1, along**2 + across**2 - 1, along / first - r])
    draws = estimate[:, None] + np.r_[squares, np.sqrt(squares.prod())][:, None] * moves
    scale = np.sqrt(np.maximum(draws[:2], 0).prod(axis=0))
    values = np.clip(np.divide(draws[2], scale, out=np.sign(draws[2]), where=scale > 0), -1, 1)
    lower, upper = np.quantile(values, [alpha / 2, 1 - alpha / 2])
    return float(lower), float(upper)

"""Plausible values of a covariance matrix, from normal errors about its estimate.

A variance among few effects is skewed as χ² is, so normal errors put its upper limit too low. Each variance is taken as
a mean square less a constant, and its error is moved to the matching quantile of that mean square's pivot.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from diallel._typing import Array


def skewed_draws(estimate: Array, errors: Array, df: float, basis: Array) -> Array:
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

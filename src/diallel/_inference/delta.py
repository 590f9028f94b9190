"""The delta method."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from diallel._typing import Array


def delta_method(function: Callable[[Array], Array], point: Array, covariance: Array) -> tuple[Array, Array]:
    """A vector function's value and standard errors, by central differences.

    An input with no variance is held fixed. One whose variance is NaN spoils only what depends on it.
    """
    values, errors = delta_methods(
        lambda own: np.reshape(function(own[:, 0]), (-1, 1)), point[:, None], covariance[None]
    )
    return values[:, 0], errors[:, 0]


def delta_methods(function: Callable[[Array], Array], points: Array, covariances: Array) -> tuple[Array, Array]:
    """The same at each column of `points`, for a function that takes them all at once."""
    with np.errstate(divide="ignore", invalid="ignore"):
        values = np.asarray(function(points), dtype=float)
        spread = np.sqrt(np.abs(np.einsum("tii->it", covariances)))
        jacobian = np.zeros((len(points), *values.shape))
        for i in np.flatnonzero((spread != 0).any(axis=1)):
            step = np.zeros(points.shape)
            step[i] = 1e-5 * np.where(points[i] != 0, np.abs(points[i]), np.nan_to_num(spread[i], nan=1.0))
            slopes = (np.asarray(function(points + step)) - np.asarray(function(points - step))) / (2 * step[i])
            jacobian[i] = np.where(spread[i] != 0, slopes, 0.0)
        rows = jacobian.transpose(2, 1, 0)
        variances = np.einsum("tri,tri->rt", rows @ np.nan_to_num(covariances), rows)
        variances[((jacobian != 0) & np.isnan(spread)[:, None]).any(axis=0) | ~np.isfinite(values)] = np.nan
        return np.where(np.isfinite(values), values, np.nan), np.sqrt(variances)

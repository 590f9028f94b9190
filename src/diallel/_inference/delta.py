"""The delta method."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from diallel._typing import Array


def delta_method(function: Callable[[Array], Array], point: Array, covariance: Array) -> tuple[Array, Array]:
    """A vector function's value and standard errors, by central differences.

    An input with no variance is held fixed. One whose variance is NaN spoils only what depends on it.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        value = np.atleast_1d(np.asarray(function(point), dtype=float))
        spread = np.sqrt(np.abs(np.diagonal(covariance)))
        jacobian = np.zeros((len(value), len(point)))
        for i in np.flatnonzero(spread != 0):
            step = np.zeros(len(point))
            step[i] = 1e-5 * (abs(point[i]) or np.nan_to_num(spread[i], nan=1.0))
            jacobian[:, i] = (np.asarray(function(point + step)) - np.asarray(function(point - step))) / (2 * step[i])
        variance = np.einsum("ri,ij,rj->r", jacobian, np.nan_to_num(covariance), jacobian)
        variance[(jacobian[:, np.isnan(spread)] != 0).any(axis=1) | ~np.isfinite(value)] = np.nan
        return np.where(np.isfinite(value), value, np.nan), np.sqrt(variance)

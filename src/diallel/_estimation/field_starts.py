"""Starts for the trend of a field.

With a nugget, a field can be read as patchy or as smooth, in each direction, and each reading is a peak of the
likelihood. On a full grid the eigenvectors of the two AR1 matrices diagonalise the covariance, so the likelihood of
the current residuals is cheap for every pair of autocorrelations. Gaps are filled with zeros, which only adds noise.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from diallel._estimation.fields import Axis, Fields, Patch
from diallel._estimation.normal import NormalPoint
from diallel._estimation.shapes import Values
from diallel._typing import Array

NUGGET = "nugget"
"""The name of the term, which is the last, and has a level for each field with a trend."""

_CORRELATIONS = np.array([-0.9, -0.6, -0.3, 0.0, 0.3, 0.55, 0.72, 0.84, 0.91, 0.95, 0.975, 0.99, 0.997])
_RATIOS = np.logspace(-2, 2.5, 10)  # of the trend's variance to the nugget's
_MOST_RIVALS = 4
_MARGIN = 5.0  # a peak that is lower by more than this in the scan is not tried
_SAME = 0.35  # in the inverse tanh of the autocorrelations


class _Peak(NamedTuple):
    height: float
    variance: float
    nugget: float
    correlations: Array


def _spacing(axis: Axis) -> int:
    """The least difference between the numbers of neighbours."""
    return int(np.diff(axis.positions).min()) if len(axis.positions) > 1 else 1


def _per_step(correlations: Array, axis: Axis) -> Array:
    """From those between neighbours."""
    spacing = _spacing(axis)
    return correlations if spacing == 1 else np.minimum(np.maximum(correlations, 0.2) ** (1 / spacing), 0.998)


def _on_grid(patch: Patch, residuals: Array) -> Array:
    values = np.zeros(patch.grid.shape)
    own = residuals[patch.grid[~patch.is_gap]]
    values[~patch.is_gap] = own - own.mean()
    return values


def first_trends(fields: Fields, residuals: Array, has_nugget: bool) -> Array:
    """The residual's θ, from the correlations of neighbours' `residuals` in a fit without a trend."""
    share = 0.5 if has_nugget else 1.0
    theta = np.concatenate([shape.units for shape in fields.shapes])
    for patch in fields.patches:
        values = _on_grid(patch, residuals)
        variance = max(float(np.mean(values[~patch.is_gap] ** 2)), 1e-300)
        for direction in np.flatnonzero(patch.places[1:] >= 0):
            own, gaps = (np.moveaxis(each, direction, 0) for each in (values, patch.is_gap))
            products = (own[1:] * own[:-1])[~gaps[1:] & ~gaps[:-1]]
            seen = 1.15 * products.mean() / variance / share if len(products) else 0.3
            theta[patch.places[1 + direction]] = _per_step(np.clip(seen, -0.8, 0.8), patch.axes[direction])
        theta[patch.places[0]] *= share if patch.places[1:].max() >= 0 else 1.0
    return theta


def _scan(patch: Patch, values: Array) -> list[_Peak]:
    """The peaks of the REML likelihood of a grid with one mean, highest first."""
    tried = [
        np.unique(_per_step(_CORRELATIONS, axis)) if place >= 0 else np.zeros(1)
        for axis, place in zip(patch.axes, patch.places[1:], strict=True)
    ]
    spectra = [
        [np.linalg.eigh(axis.matrix(rho, False)) for rho in own] for axis, own in zip(patch.axes, tried, strict=True)
    ]
    heights = np.zeros((len(tried[0]), len(tried[1]), len(_RATIOS)))
    noises = np.zeros(heights.shape)
    for i, (down, left) in enumerate(spectra[0]):
        turned = left.T @ values
        for j, (across, right) in enumerate(spectra[1]):
            data = (turned @ right).ravel()
            mean = np.outer(left.sum(axis=0), right.sum(axis=0)).ravel()
            weights = 1 / (1 + _RATIOS[:, None] * np.outer(down, across).ravel())
            precision = weights @ mean**2
            noises[i, j] = (
                np.maximum(weights @ data**2 - (weights @ (mean * data)) ** 2 / precision, 1e-300) / data.size
            )
            heights[i, j] = np.log(weights).sum(axis=1) - np.log(precision) - (data.size - 1) * np.log(noises[i, j])
    filled = 1 - patch.is_gap.mean()
    total = np.mean(values**2) / filled
    peaks = []
    for i, j, k in np.argwhere(heights == ndimage.maximum_filter(heights, 3, mode="nearest")):
        variance = _RATIOS[k] * noises[i, j, k] / filled**2
        noise = noises[i, j, k] / filled
        nugget = max(noise - (1 - filled) * min(variance, total), 0.1 * noise)
        peaks.append(_Peak(0.5 * heights[i, j, k], variance, nugget, np.array([tried[0][i], tried[1][j]])))
    return sorted(peaks, key=lambda peak: -peak.height)


def rival_trends(point: NormalPoint, visited: Sequence[Values]) -> Iterator[tuple[str, dict[int, Array]]]:
    """For each field, the highest peaks that were not `visited`: a name, and the changes to the shapes' values."""
    system = point.system
    count = len(system.terms)
    assert isinstance(system.residual, Fields)
    if not count or system.terms[-1].name != NUGGET:
        return
    nugget = slice(system.bounds[count - 1], system.bounds[count])
    residuals = point.solution.residuals[:, 0] + system.matrix[:, nugget] @ point.solution.effects[nugget, 0]
    for number, patch in enumerate((patch for patch in system.residual.patches if patch.places[1:].max() >= 0), 1):
        is_correlated = patch.places[1:] >= 0
        places = count + patch.places[1:][is_correlated]
        row = patch.grid[~patch.is_gap][:1]
        is_own = np.array([level[row].nnz > 0 for level in system.terms[-1].levels])
        known = np.arctanh([[values[k][0] for k in places] for values in visited])
        peaks = _scan(patch, _on_grid(patch, residuals))
        for peak in [peak for peak in peaks if peak.height > peaks[0].height - _MARGIN][:_MOST_RIVALS]:
            correlations = peak.correlations[is_correlated]
            if np.abs(known - np.arctanh(correlations)).max(axis=1).min() > _SAME:
                changes = {
                    count - 1: np.where(is_own, peak.nugget, np.nan),
                    count + patch.places[0]: np.array([peak.variance]),
                }
                changes |= dict(zip(places, correlations[:, None], strict=True))
                yield (
                    f"autocorrelations {' and '.join(f'{rho:.3g}' for rho in correlations)} in field {number}",
                    changes,
                )

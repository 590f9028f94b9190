"""The best step under a quadratic model of the likelihood, among the values that the shapes allow.

That needs no equations, so the shapes' limits and curves cost the search no factorisations.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from diallel._estimation.information import FLAT
from diallel._estimation.problem import slices_between
from diallel._estimation.shapes import Covariance, Shape, Values
from diallel._typing import Array

_INNER_STEPS = 200


def _made_definite(matrix: Array) -> Array:
    """A matrix with a unit diagonal, changed so that Newton's step is finite, and uphill even at a saddle."""
    ridged = matrix + 1e-12 * np.eye(len(matrix))
    if not linalg.lapack.dpotrf(ridged)[1]:
        return ridged
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(np.abs(values), 1e-6)) @ vectors.T


def bounded_step(matrix: Array, gradient: Array, lower: Array, upper: Array) -> Array:
    """The step d that maximises g'd - d'Hd/2 between limits that allow d = 0, by the method of active sets."""
    diagonal = np.abs(np.diagonal(matrix))
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))  # variances differ by orders of magnitude
    movable = lower < upper
    matrix = _made_definite(np.where(np.outer(movable, movable), matrix / np.outer(scale, scale), np.eye(len(scale))))
    gradient = gradient / scale
    least = lower * scale
    most = upper * scale
    step = np.zeros(len(scale))
    moving = np.where(gradient > 0, most > 0, least < 0) | ((least < 0) & (most > 0))
    for _ in range(4 * np.isfinite(lower).sum() + 4):
        change = np.zeros(len(step))
        change[moving] = np.linalg.solve(matrix[np.ix_(moving, moving)], (gradient - matrix @ step)[moving])
        ends = np.where(change < 0, least, most)
        room = np.divide(ends - step, change, out=np.full(len(step), np.inf), where=change != 0)
        first = int(room.argmin())
        step += min(room[first], 1.0) * change
        if room[first] < 1:
            step[first] = ends[first]
            moving[first] = False
            continue
        slope = gradient - matrix @ step
        pulls = np.abs(slope) * (~moving & np.where(slope > 0, step < most, step > least))
        if not pulls.any():
            break
        moving[pulls.argmax()] = True
    return np.where(step <= least, lower, np.where(step >= most, upper, step / scale))


class Charts:
    """Coordinates φ for all of θ: those of each curved shape's chart, and each other shape's straightened ones."""

    def __init__(self, shapes: Sequence[Shape], values: Values, moving: bool) -> None:
        self._shapes = shapes
        self._charts = {
            k: shape.chart(value, moving)
            for k, (shape, value) in enumerate(zip(shapes, values, strict=True))
            if isinstance(shape, Covariance) and shape.is_curved
        }
        starts = [
            self._charts[k].start if k in self._charts else shape.straighten(values[k])[0]
            for k, shape in enumerate(shapes)
        ]
        self.start = np.concatenate(starts)
        self._phi = slices_between(np.cumsum([0, *map(len, starts)]))
        self._theta = slices_between(np.cumsum([0, *map(len, shapes)]))
        is_flat = [not shape.is_curved for shape in shapes]
        self.flat_phi = np.repeat(is_flat, list(map(len, starts)))
        self.flat_theta = np.repeat(is_flat, list(map(len, shapes)))

    def straightened(self, phi: Array) -> Array:
        """θ, in its straightened coordinates."""
        theta = np.zeros(len(self.flat_theta))
        theta[self.flat_theta] = phi[self.flat_phi]
        for k, chart in self._charts.items():
            theta[self._theta[k]] = chart.theta(phi[self._phi[k]])
        return theta

    def values(self, phi: Array) -> list[Array]:
        return [
            self._charts[k].value(phi[own]) if k in self._charts else shape.unstraighten(phi[own])
            for k, (shape, own) in enumerate(zip(self._shapes, self._phi, strict=True))
        ]

    def jacobian(self, phi: Array) -> Array:
        """Of `straightened`."""
        matrix = np.zeros((len(self.flat_theta), len(phi)))
        matrix[self.flat_theta, self.flat_phi] = 1.0
        for k, chart in self._charts.items():
            matrix[self._theta[k], self._phi[k]] = chart.jacobian(phi[self._phi[k]])
        return matrix

    def bend(self, gradient: Array) -> Array:
        """What the charts' curves add to the information on φ. A tiny ridge stills their flat directions."""
        matrix = np.diag(FLAT * ~self.flat_phi)
        for k, chart in self._charts.items():
            matrix[self._phi[k], self._phi[k]] -= chart.curvature(gradient[self._theta[k]])
        return matrix


def best_step(
    charts: Charts, theta: Array, gradient: Array, information: Array, limits: tuple[Array, Array]
) -> tuple[list[Array], float]:
    """The new values, and the rise in 2 log L that the model predicts. All is in straightened coordinates."""

    def model(phi: Array) -> tuple[float, Array]:
        step = charts.straightened(phi) - theta
        fall = information @ step
        return float(step @ (2 * gradient - fall)), gradient - fall

    if charts.flat_phi.all():
        phi = np.clip(theta + bounded_step(information, gradient, limits[0] - theta, limits[1] - theta), *limits)
        return charts.values(phi), model(phi)[0]
    phi = charts.start
    lower = np.full(len(phi), -np.inf)
    upper = np.full(len(phi), np.inf)
    lower[charts.flat_phi] = limits[0][charts.flat_theta]
    upper[charts.flat_phi] = limits[1][charts.flat_theta]
    gain, slope = model(phi)
    for _ in range(_INNER_STEPS):
        jacobian = charts.jacobian(phi)
        uphill = jacobian.T @ slope
        curvature = jacobian.T @ information @ jacobian + charts.bend(slope)
        step = bounded_step(
            curvature + FLAT * np.diag(np.abs(np.diagonal(curvature))), uphill, lower - phi, upper - phi
        )
        for length in 0.5 ** np.arange(30):
            trial = np.clip(phi + length * step, lower, upper)
            if model(trial)[0] >= gain:
                break
        else:
            break
        phi = trial
        gain, slope = model(phi)
        if uphill @ step < 1e-12 + 1e-7 * min(abs(gain), 1.0) ** 2 + 1e-5 * max(gain - 1, 0):
            break
    return charts.values(phi), gain


def free_directions(shapes: Sequence[Shape], values: Values, free: Array, off_boundary: bool = False) -> Array:
    """(len θ, directions) in which the estimates can move: the `free` elements, and each matrix within its rank.

    With `off_boundary`, a matrix can gain rank too.
    """
    charts = Charts(shapes, values, moving=off_boundary)
    kept = np.ones(len(charts.start), dtype=bool)
    kept[charts.flat_phi] = free[charts.flat_theta]
    jacobian = charts.jacobian(charts.start)[:, kept]
    jacobian[np.abs(jacobian) < 1e-12 * np.abs(jacobian).max(axis=1, keepdims=True, initial=0)] = 0.0
    return jacobian

"""The best step under a quadratic model of the likelihood, among the values that the shapes allow.

That needs no equations, so the shapes' bounds and bends cost the search no factorisations.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from diallel._estimation.problem import slices_between
from diallel._estimation.structured.shapes import Shape
from diallel._typing import Array

_INNER_STEPS = 200
_FLAT = 1e-9


class Charts:
    """Every shape's chart, end to end."""

    def __init__(self, shapes: Sequence[Shape], values: Sequence[Array], moving: bool) -> None:
        self._charts = [shape.chart(value, moving) for shape, value in zip(shapes, values, strict=True)]
        self.start = np.concatenate([np.zeros(0), *(chart.start for chart in self._charts)])
        self._phi = _slices([len(chart.start) for chart in self._charts])
        self._theta, self._size = _slices([len(shape) for shape in shapes]), sum(map(len, shapes))

    def theta(self, phi: Array) -> Array:
        parts = (chart.theta(phi[own]) for chart, own in zip(self._charts, self._phi, strict=True))
        return np.concatenate([np.zeros(0), *parts])

    def values(self, phi: Array) -> list[Array]:
        return [chart.value(phi[own]) for chart, own in zip(self._charts, self._phi, strict=True)]

    def jacobian(self, phi: Array) -> Array:
        matrix = np.zeros((self._size, len(phi)))
        for chart, own, theta in zip(self._charts, self._phi, self._theta, strict=True):
            matrix[theta, own] = chart.jacobian(phi[own])
        return matrix

    def curvature(self, phi: Array, gradient: Array) -> Array:
        matrix = np.zeros((len(phi), len(phi)))
        for chart, own, theta in zip(self._charts, self._phi, self._theta, strict=True):
            matrix[own, own] = chart.curvature(phi[own], gradient[theta])
        return matrix


def _slices(sizes: Sequence[int]) -> list[slice]:
    return slices_between(np.cumsum([0, *sizes]))


def scaled_spectrum(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues of the matrix scaled to a unit diagonal, and its eigenvectors scaled back."""
    diagonal = np.abs(np.diagonal(matrix))
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return values, vectors / scale[:, None]


def _newton(matrix: Array, gradient: Array) -> Array:
    """Uphill even at a saddle. The charts' coordinates are near 1, so a tiny ridge stills the flat ones."""
    matrix = matrix + np.diag(_FLAT * (1 + np.abs(np.diagonal(matrix))))
    root, info = linalg.lapack.dpotrf(matrix)
    if not info:
        return linalg.lapack.dpotrs(root, gradient)[0]
    values, vectors = scaled_spectrum(matrix)
    return vectors @ (vectors.T @ gradient / np.maximum(np.abs(values), 1e-6))


def best_step(
    shapes: Sequence[Shape], values: Sequence[Array], theta: Array, gradient: Array, information: Array
) -> tuple[list[Array], float]:
    """The new values, and the rise in 2 log L that the model predicts."""
    charts = Charts(shapes, values, moving=True)

    def model(phi: Array) -> tuple[float, Array]:
        step = charts.theta(phi) - theta
        bend = information @ step
        return float(step @ (2 * gradient - bend)), gradient - bend

    phi = charts.start
    gain, slope = model(phi)
    for _ in range(_INNER_STEPS):
        jacobian = charts.jacobian(phi)
        uphill = jacobian.T @ slope
        step = _newton(jacobian.T @ information @ jacobian - charts.curvature(phi, slope), uphill)
        for length in 0.5 ** np.arange(30):
            higher, new_slope = model(phi + length * step)
            if higher >= gain:
                break
        else:
            break
        phi, gain, slope = phi + length * step, higher, new_slope
        if uphill @ step < 1e-12 + 1e-7 * min(abs(gain), 1.0) ** 2 + 1e-5 * max(gain - 1, 0):
            break
    return charts.values(phi), gain


def sampling_covariance(shapes: Sequence[Shape], values: Sequence[Array], information: Array) -> Array:
    """Of θ, with each matrix held at its rank."""
    charts = Charts(shapes, values, moving=False)
    jacobian = charts.jacobian(charts.start)
    jacobian[np.abs(jacobian) < 1e-12 * np.abs(jacobian).max(axis=1, keepdims=True)] = 0.0
    return jacobian @ pseudo_inverse(jacobian.T @ information @ jacobian) @ jacobian.T


def pseudo_inverse(matrix: Array) -> Array:
    values, vectors = scaled_spectrum(matrix)
    return (vectors[:, values > _FLAT] / values[values > _FLAT]) @ vectors[:, values > _FLAT].T

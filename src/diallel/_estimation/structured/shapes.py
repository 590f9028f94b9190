"""What values a block of θ may take. Each shape has a *value*, and a chart around it that has no bounds.

A covariance matrix is kept as a factor F, with Σ = FF'. So it is never indefinite, and may well be singular.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from diallel._typing import Array

ZERO = 1e-10
"""A variance or an eigenvalue below this share of its starting size is zero."""
_LIFT = 1e-2  # a zero in a factor is a stationary point, so each search starts a little off it
_KEPT = 0.05  # a step leaves this share of a residual covariance, which the equations invert
LEAST = 1e-7  # and no less than this share of its starting size
LARGEST_CORRELATION, _CORRELATION_STEP = 0.999, 0.4
_SWEEPS = 30

Kind = Literal["diag", "us", "fa"]


class Chart(Protocol):
    """θ as a smooth function of free coordinates φ, which begin at `start`."""

    start: Array

    def theta(self, phi: Array) -> Array: ...

    def jacobian(self, phi: Array) -> Array: ...

    def curvature(self, phi: Array, gradient: Array) -> Array:
        """Σ_i gradient_i ∂²θ_i/∂φ²."""

    def value(self, phi: Array) -> Array: ...


def scaled_eigen(matrix: Array, unit: Array) -> tuple[Array, Array]:
    """d, largest first and none negative, and B with matrix = B diag(d) B'; whatever the levels' units."""
    values, vectors = np.linalg.eigh(matrix / np.outer(unit, unit))
    return np.maximum(values[::-1], 0), unit[:, None] * vectors[:, ::-1]


@dataclass(frozen=True, eq=False)
class Matrix:
    """A covariance between levels whose standard deviations are near `unit`. One variance is a "diag" of one level.

    Its value is F: diagonal, square, or for "fa" the `factors` loadings beside a diagonal.
    """

    kind: Kind
    unit: Array
    factors: int = 0
    definite: bool = False

    def __len__(self) -> int:
        return len(self.pairs[0])

    @property
    def size(self) -> int:
        return len(self.unit)

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """The entry of Σ that each element of θ is: the variances, and then the covariances."""
        levels = np.arange(self.size)
        first, second = np.triu_indices(self.size if self.kind != "diag" else 0, 1)
        return np.r_[levels, first], np.r_[levels, second]

    @property
    def count(self) -> int:
        """Of free parameters. A rotation of the loadings changes nothing."""
        k = self.factors
        return self.size * (k + 1) - k * (k - 1) // 2 if self.kind == "fa" else len(self)

    def theta(self, value: Array) -> Array:
        return (value @ value.T)[self.pairs]

    def matrix(self, theta: Array) -> Array:
        """Σ; or a stack of them, from a row of θ for each."""
        (first, second), matrix = self.pairs, np.zeros((*theta.shape[:-1], self.size, self.size))
        matrix[..., first, second] = matrix[..., second, first] = theta
        return matrix

    def completed(self, theta: Array, unknown: Array) -> Array:
        """The value whose `unknown` covariances make their two levels independent, given the other levels."""
        scale = np.outer(self.unit, self.unit)
        matrix = self.matrix(theta) / scale
        pairs = [(a, b) for a, b in np.transpose(self.pairs)[unknown] if a != b]
        for a, b in pairs * _SWEEPS:
            rest = np.delete(np.arange(self.size), [a, b])
            slopes = np.linalg.lstsq(matrix[np.ix_(rest, rest)], matrix[rest, b], rcond=1e-12)[0] if len(rest) else rest
            matrix[a, b] = matrix[b, a] = matrix[a, rest] @ slopes
        return self.root((matrix * scale)[self.pairs])

    def eigen(self, theta: Array) -> tuple[Array, Array]:
        """As `scaled_eigen`; a diagonal matrix keeps its order."""
        if self.kind == "diag":
            return np.maximum(theta, 0) / self.unit**2, np.diag(self.unit)
        return scaled_eigen(self.matrix(theta), self.unit)

    def rank(self, theta: Array) -> int:
        return int((self.eigen(theta)[0] > ZERO).sum())

    def root(self, theta: Array) -> Array:
        values, basis = self.eigen(theta)
        return basis * np.sqrt(values)

    def nearest(self, thetas: Array) -> Array:
        """For each row of θ, that of the nearest positive semi-definite matrix."""
        if self.kind == "diag":
            return np.maximum(thetas, 0)
        (first, second), scale = self.pairs, np.outer(self.unit, self.unit)
        values, vectors = np.linalg.eigh(self.matrix(thetas) / scale)
        return (scale * ((vectors * np.maximum(values, 0)[:, None]) @ vectors.transpose(0, 2, 1)))[:, first, second]

    def slopes(self, derivative: Array) -> Array:
        """By θ, from the symmetric derivative by Σ."""
        first, second = self.pairs
        return derivative[..., first, second] * np.where(first == second, 1.0, 2.0)

    def chart(self, value: Array, moving: bool) -> Chart:
        """For a step if `moving`; otherwise for the errors, with the rank and any zeros held."""
        size, levels = self.size, np.arange(self.size)
        floor, theta = np.zeros((size, size)), self.theta(value)
        if self.definite and moving:
            floor = _KEPT * self.matrix(theta) + LEAST * np.diag(self.unit**2)
            theta = theta - floor[self.pairs]
        if self.kind == "fa":
            basis, inner = np.diag(self.unit), value / self.unit[:, None]
            free = np.hstack([np.ones((size, self.factors), dtype=bool), np.eye(size, dtype=bool)])
            if moving:
                inner[levels, self.factors + levels] = np.maximum(np.abs(inner[levels, self.factors + levels]), _LIFT)
                empty = np.flatnonzero(np.abs(inner[:, : self.factors]).max(axis=0) < _LIFT)
                inner[:, empty] = _LIFT * np.cos(np.outer(levels + 0.5, empty + 1))
        else:
            values, basis = self.eigen(theta)
            roots = np.sqrt(np.where(values > ZERO, values, 0.0))
            inner = np.diag(np.where(roots > 0, roots, _LIFT) if moving else roots)
            free = np.eye(size, dtype=bool) if self.kind == "diag" else np.tri(size, dtype=bool)
        return _FactorChart(self, basis, floor, np.nonzero(free), inner)


class _FactorChart:
    """Σ = floor + FF' with F = basis T, and φ the `free` entries of T."""

    def __init__(self, shape: Matrix, basis: Array, floor: Array, free: tuple[Array, ...], inner: Array) -> None:
        self._shape, self._basis, self._floor, self._free = shape, basis, floor, free
        self._width, self.start = inner.shape[1], inner[free]

    def _factor(self, phi: Array) -> Array:
        inner = np.zeros((self._shape.size, self._width))
        inner[self._free] = phi
        return self._basis @ inner

    def theta(self, phi: Array) -> Array:
        return self._floor[self._shape.pairs] + self._shape.theta(self._factor(phi))

    def jacobian(self, phi: Array) -> Array:
        (first, second), (rows, columns) = self._shape.pairs, self._free
        basis, factor = self._basis[:, rows], self._factor(phi)[:, columns]
        return basis[first] * factor[second] + factor[first] * basis[second]

    def curvature(self, phi: Array, gradient: Array) -> Array:
        (first, second), (rows, columns) = self._shape.pairs, self._free
        derivative = self._shape.matrix(gradient * np.where(first == second, 1.0, 0.5))
        return 2 * (self._basis.T @ derivative @ self._basis)[np.ix_(rows, rows)] * (columns[:, None] == columns)

    def value(self, phi: Array) -> Array:
        shape = self._shape
        if shape.kind == "fa":
            return self._factor(np.where(phi**2 > ZERO, phi, 0.0))
        values, basis = shape.eigen(self.theta(phi))
        return basis * np.sqrt(np.where(values > ZERO, values, 0.0))


class Correlation:
    """An autocorrelation, whose value is itself."""

    count = 1

    def __len__(self) -> int:
        return 1

    def theta(self, value: Array) -> Array:
        return value

    def chart(self, value: Array, moving: bool) -> Chart:
        return _SineChart(float(value[0]), moving)


class _SineChart:
    """Between bounds that keep a step where the quadratic model of the likelihood holds."""

    def __init__(self, now: float, moving: bool) -> None:
        low = max(now - min(_CORRELATION_STEP, 0.7 * (1 + now)), -LARGEST_CORRELATION)
        high = min(now + min(_CORRELATION_STEP, 0.7 * (1 - now)), LARGEST_CORRELATION)
        self._middle, self._reach = (high + low) / 2, (high - low) / 2
        edge = 1 - _LIFT * moving
        self.start = np.arcsin(np.clip([(now - self._middle) / self._reach], -edge, edge))

    def theta(self, phi: Array) -> Array:
        return self._middle + self._reach * np.sin(phi)

    value = theta

    def jacobian(self, phi: Array) -> Array:
        return self._reach * np.cos(phi)[None]

    def curvature(self, phi: Array, gradient: Array) -> Array:
        return -self._reach * (gradient * np.sin(phi))[None]


Shape = Matrix | Correlation

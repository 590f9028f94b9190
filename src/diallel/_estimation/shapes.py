"""What values a block of θ may take.

Variances, autocorrelations and coefficients each lie between two limits. A covariance matrix lies on a curved set, and
has a *chart*: free coordinates in which Σ = FF', so that it is never indefinite, and may well be singular.
A shape's *value* is its part of θ; except that a factor-analytic one keeps F, which θ does not determine.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from diallel._typing import Array

ZERO = 1e-10
"""An eigenvalue below this share of its starting size is zero."""
LARGEST_CORRELATION = 0.999

_LIFT = 1e-2  # a zero in a factor is a stationary point, so each step starts a little off it
_KEPT = 0.05  # a step leaves this share of a residual covariance, which the equations invert
_LEAST = 1e-7  # and no less than this share of its starting size
_CORRELATION_STEP = 0.8  # in its inverse tanh
_SWEEPS = 30

Kind = Literal["diag", "us", "fa"]
Values = Sequence[Array]
"""A value for each shape of a model."""


@dataclass(frozen=True, eq=False)
class Shape:
    """A search leaves the `held` parameters where they start."""

    held: frozenset[int] = field(default=frozenset(), kw_only=True)
    is_curved: ClassVar[bool] = False

    def __len__(self) -> int:
        """The number of elements of θ."""
        raise NotImplementedError

    @property
    def count(self) -> int:
        """The number of free parameters."""
        return len(self) - len(self.held)

    @property
    def units(self) -> Array:
        """A typical size of each element of θ."""
        return np.ones(len(self))

    def theta(self, value: Array) -> Array:
        return value

    def limits(self, theta: Array) -> tuple[Array, Array]:
        """The least and the greatest θ that one step from here may reach."""
        return np.full(len(self), -np.inf), np.full(len(self), np.inf)

    def is_interior(self, theta: Array) -> Array:
        """Which elements are off the boundary, and so have a standard error."""
        return np.ones(len(self), dtype=bool)

    def straighten(self, theta: Array) -> tuple[Array, Array]:
        """The coordinates in which the likelihood is nearest to a quadratic, and the derivative of θ by them."""
        return theta, np.ones(len(self))

    def unstraighten(self, coordinates: Array) -> Array:
        return coordinates

    def holdable(self, value: Array) -> Array:
        """The parameters that can be held, and so profiled."""
        return value

    def holding(self, value: Array, index: int, at: float) -> tuple[Shape, Array]:
        """The shape with one of those held, and the value with that one moved."""
        return replace(self, held=self.held | {index}), self._moved(value, index, at)

    def _moved(self, value: Array, index: int, at: float) -> Array:
        return np.where(np.arange(len(value)) == index, at, value)


@dataclass(frozen=True, eq=False)
class Coefficients(Shape):
    """Numbers with no bounds."""

    size: int

    def __len__(self) -> int:
        return self.size

    @classmethod
    def constant(cls, size: int) -> Coefficients:
        return cls(size, held=frozenset(range(size)))


class Autocorrelation(Shape):
    """A smooth trend has a ridge of likelihood, along which its variance grows as its autocorrelations approach 1.

    The ridge is nearly straight in their inverse tanh and the log of the variance, so the search uses those.
    """

    def __len__(self) -> int:
        return 1

    def limits(self, theta: Array) -> tuple[Array, Array]:
        ends = np.tanh(np.arctanh(theta) + np.array([[-_CORRELATION_STEP], [_CORRELATION_STEP]]))
        lower, upper = np.clip(ends, -LARGEST_CORRELATION, LARGEST_CORRELATION)
        return lower, upper

    def is_interior(self, theta: Array) -> Array:
        return np.abs(theta) < LARGEST_CORRELATION - 1e-9

    def straighten(self, theta: Array) -> tuple[Array, Array]:
        return np.arctanh(theta), 1 - theta**2

    def unstraighten(self, coordinates: Array) -> Array:
        return np.tanh(coordinates)


@dataclass(frozen=True, eq=False)
class Covariance(Shape):
    """Σ between levels whose standard deviations are near `unit`. A residual's must stay `definite`."""

    unit: Array
    definite: bool = False
    kind: ClassVar[Kind]

    def __len__(self) -> int:
        return len(self.pairs[0])

    @property
    def size(self) -> int:
        return len(self.unit)

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """The entry of Σ that each element of θ is: the variances, and then the covariances."""
        levels = np.arange(self.size)
        if not self.is_curved:
            return levels, levels
        first, second = np.triu_indices(self.size, 1)
        return np.r_[levels, first], np.r_[levels, second]

    @property
    def units(self) -> Array:
        return self.unit[self.pairs[0]] * self.unit[self.pairs[1]]

    def matrix(self, theta: Array) -> Array:
        """Σ; or a stack of them, from a row of θ for each."""
        first, second = self.pairs
        matrix = np.zeros((*theta.shape[:-1], self.size, self.size))
        matrix[..., first, second] = matrix[..., second, first] = theta
        return matrix

    def slopes(self, derivative: Array) -> Array:
        """By θ, from the symmetric derivative by Σ."""
        first, second = self.pairs
        return derivative[..., first, second] * np.where(first == second, 1.0, 2.0)

    def derivative(self, slopes: Array) -> Array:
        """The reverse of `slopes`."""
        return self.matrix(slopes * np.where(np.equal(*self.pairs), 1.0, 0.5))

    def value_of(self, matrix: Array) -> Array:
        """The value whose Σ is this matrix, or as near to it as the shape allows."""
        return matrix[self.pairs]

    def eigen(self, theta: Array) -> tuple[Array, Array]:
        """d, none negative, and B with Σ = B diag(d) B'; whatever the levels' units."""
        return _scaled_eigen(self.matrix(theta), self.unit)

    def rank(self, theta: Array) -> int:
        return int((self.eigen(theta)[0] > ZERO).sum())

    def root(self, theta: Array) -> Array:
        values, basis = self.eigen(theta)
        return basis * np.sqrt(values)

    def nearest(self, thetas: Array) -> Array:
        """For each row of θ, that of the nearest positive semi-definite matrix."""
        scale = np.outer(self.unit, self.unit)
        values, vectors = np.linalg.eigh(self.matrix(thetas) / scale)
        matrices = scale * ((vectors * np.maximum(values, 0)[:, None]) @ vectors.transpose(0, 2, 1))
        return matrices[:, self.pairs[0], self.pairs[1]]

    def chart(self, value: Array, moving: bool) -> Chart:
        """Of a curved shape: for a step if `moving`; otherwise for the errors, with the rank and any zeros held."""
        raise NotImplementedError

    def from_factor(self, factor: Array) -> Array:
        """The value with Σ = FF'."""
        return (factor @ factor.T)[self.pairs]


def _scaled_eigen(matrix: Array, unit: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(matrix / np.outer(unit, unit))
    return np.maximum(values[::-1], 0), unit[:, None] * vectors[:, ::-1]


class Diagonal(Covariance):
    """A variance for each level. A single variance is the case of one level."""

    kind = "diag"

    def limits(self, theta: Array) -> tuple[Array, Array]:
        lower = np.maximum(_KEPT * theta, _LEAST * self.units) if self.definite else np.zeros(len(self))
        return np.minimum(lower, theta), np.full(len(self), np.inf)

    def is_interior(self, theta: Array) -> Array:
        return theta > 0

    def eigen(self, theta: Array) -> tuple[Array, Array]:
        return np.maximum(theta, 0) / self.units, np.diag(self.unit)


class FieldVariance(Diagonal):
    """The variance of autocorrelated residuals, which is searched in logs; see `Autocorrelation`."""

    def limits(self, theta: Array) -> tuple[Array, Array]:
        return super().limits(theta)[0], theta / _KEPT

    def straighten(self, theta: Array) -> tuple[Array, Array]:
        return np.log(theta), theta

    def unstraighten(self, coordinates: Array) -> Array:
        return np.exp(coordinates)


class Unstructured(Covariance):
    """Any positive semi-definite matrix. One variance can be held."""

    kind = "us"
    is_curved = True

    def holdable(self, value: Array) -> Array:
        return value[: self.size]

    def _moved(self, value: Array, index: int, at: float) -> Array:
        scale = np.where(np.arange(self.size) == index, np.sqrt(at / value[index]) if value[index] else 0.0, 1.0)
        return super()._moved(value * np.outer(scale, scale)[self.pairs], index, at)

    def completed(self, theta: Array, unknown: Array) -> Array:
        """The value whose `unknown` covariances make their two levels independent, given the other levels."""
        scale = np.outer(self.unit, self.unit)
        matrix = self.matrix(theta) / scale
        pairs = [(a, b) for a, b in np.transpose(self.pairs)[unknown] if a != b]
        for a, b in pairs * _SWEEPS:
            rest = np.delete(np.arange(self.size), [a, b])
            slopes = np.linalg.lstsq(matrix[np.ix_(rest, rest)], matrix[rest, b], rcond=1e-12)[0] if len(rest) else rest
            matrix[a, b] = matrix[b, a] = matrix[a, rest] @ slopes
        return self.from_factor(self.root((matrix * scale)[self.pairs]))

    def chart(self, value: Array, moving: bool) -> Chart:
        """F is lower triangular in a basis that starts with the held level, and goes on with the eigenvectors."""
        matrix = self.matrix(value)
        floor = np.zeros_like(matrix)
        if self.definite and moving:
            floor = _KEPT * matrix + _LEAST * np.diag(self.unit**2)
        matrix = matrix - floor
        held = sorted(self.held)
        rest = np.delete(np.arange(self.size), held)
        column = matrix[:, held] / np.sqrt(np.maximum(matrix[held, held], 1e-300))
        values, vectors = _scaled_eigen((matrix - column @ column.T)[np.ix_(rest, rest)], self.unit[rest])
        basis = np.diag(self.unit)[:, [*held, *rest]]
        basis[rest, len(held) :] = vectors
        roots = np.where(values > ZERO, np.sqrt(values), _LIFT * moving)
        inner = np.diag(np.r_[np.zeros(len(held)), roots])
        inner[:, : len(held)] = np.linalg.solve(basis, column)
        free = np.tri(self.size, dtype=bool)
        free[: len(held)] = False
        return Chart(self, basis, floor, inner, free)


@dataclass(frozen=True, eq=False)
class FactorAnalytic(Covariance):
    """Its value is F: the loadings on the `factors`, beside the roots of the specific variances, which can be held."""

    factors: int = 1
    kind = "fa"
    is_curved = True

    @property
    def count(self) -> int:
        """A rotation of the loadings changes nothing."""
        return self.size * (self.factors + 1) - self.factors * (self.factors - 1) // 2 - len(self.held)

    def theta(self, value: Array) -> Array:
        return (value @ value.T)[self.pairs]

    def from_factor(self, factor: Array) -> Array:
        return factor

    def from_parts(self, loadings: Array, specific: Array) -> Array:
        return np.hstack([loadings, np.diag(np.sqrt(specific))])

    def value_of(self, matrix: Array) -> Array:
        """By iterated principal axes."""
        specific = np.diagonal(matrix) / 2
        for _ in range(10 * _SWEEPS):
            values, basis = _scaled_eigen(matrix - np.diag(specific), self.unit)
            loadings = (basis * np.sqrt(values))[:, : self.factors]
            specific = np.maximum(np.diagonal(matrix) - (loadings**2).sum(axis=1), 0)
        return self.from_parts(loadings, specific)

    def holdable(self, value: Array) -> Array:
        return np.diagonal(value[:, self.factors :]) ** 2

    def _moved(self, value: Array, index: int, at: float) -> Array:
        return self.from_parts(value[:, : self.factors], super()._moved(self.holdable(value), index, at))

    def chart(self, value: Array, moving: bool) -> Chart:
        inner = value / self.unit[:, None]
        levels = np.delete(np.arange(self.size), sorted(self.held))
        specific = levels, self.factors + levels
        free = np.zeros(inner.shape, dtype=bool)
        free[:, : self.factors] = free[specific] = True
        if moving:
            inner[specific] = np.maximum(np.abs(inner[specific]), _LIFT)
            empty = np.flatnonzero(np.abs(inner[:, : self.factors]).max(axis=0) < _LIFT)
            inner[:, empty] = _LIFT * np.cos(np.outer(np.arange(self.size) + 0.5, empty + 1))
        return Chart(self, np.diag(self.unit), np.zeros((self.size, self.size)), inner, free)


def covariance_shape(kind: Kind, unit: Array, factors: int = 0, definite: bool = False) -> Covariance:
    if kind == "fa":
        return FactorAnalytic(unit, definite, factors)
    return Diagonal(unit, definite) if kind == "diag" else Unstructured(unit, definite)


class Chart:
    """Σ = floor + FF' with F = basis T. The coordinates φ are the `free` entries of T, which begins as `inner`."""

    def __init__(self, shape: Covariance, basis: Array, floor: Array, inner: Array, free: Array) -> None:
        self._shape = shape
        self._basis = basis
        self._floor = floor
        self._inner = inner
        self._free = np.nonzero(free)
        self.start = inner[self._free]

    def _factor(self, phi: Array) -> Array:
        inner = self._inner.copy()
        inner[self._free] = phi
        return self._basis @ inner

    def theta(self, phi: Array) -> Array:
        factor = self._factor(phi)
        return (self._floor + factor @ factor.T)[self._shape.pairs]

    def jacobian(self, phi: Array) -> Array:
        first, second = self._shape.pairs
        rows, columns = self._free
        basis = self._basis[:, rows]
        factor = self._factor(phi)[:, columns]
        return basis[first] * factor[second] + factor[first] * basis[second]

    def curvature(self, gradient: Array) -> Array:
        """Σ_i gradient_i ∂²θ_i/∂φ²."""
        rows, columns = self._free
        derivative = self._basis.T @ self._shape.derivative(gradient) @ self._basis
        return 2 * derivative[np.ix_(rows, rows)] * (columns[:, None] == columns)

    def value(self, phi: Array) -> Array:
        """With what is negligible put at zero."""
        shape = self._shape
        if isinstance(shape, FactorAnalytic):
            return self._factor(np.where(phi**2 > ZERO, phi, 0.0))
        values, basis = shape.eigen(self.theta(phi))
        return self.theta(phi) if shape.held else shape.from_factor(basis * np.sqrt(values * (values > ZERO)))


def theta_of(shapes: Sequence[Shape], values: Values) -> Array:
    return np.concatenate([shape.theta(value) for shape, value in zip(shapes, values, strict=True)])


def split(shapes: Sequence[Shape], theta: Array) -> list[Array]:
    """Each shape's part of θ."""
    return np.split(theta, np.cumsum([len(shape) for shape in shapes])[:-1])


def is_held(shapes: Sequence[Shape]) -> Array:
    """Which elements of θ are held between their limits. A curved shape's chart holds its own."""
    return np.array([k in shape.held and not shape.is_curved for shape in shapes for k in range(len(shape))])

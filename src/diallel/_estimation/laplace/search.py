"""The search for the maximum, and the curvature there.

Variances are searched on their own scale, where zero is an ordinary point with a gradient, so the search leaves
zero again if the likelihood rises from it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import linalg

from diallel._estimation.laplace.point import Point, System
from diallel._estimation.likelihood import inverse_information
from diallel._estimation.starts import mean_diagonal
from diallel._progress import track
from diallel._typing import Array

_TOLERANCE, _ROUNDING = 1e-7, 1e-6
"""Of the log-likelihood: the rise foreseen at convergence, and the fall that a step is forgiven."""
_LONGEST_STEP = 4.0
"""In the fixed part of any row's η."""
_RIDGE, _DIFFERENCE = 1e-13, 1e-4
DIFFERENCED = 50
"""Up to so many fixed parameters, their own curvature is exact. Each costs one more point."""


def starting_point(system: System, alpha: float | None) -> Point:
    """Least squares on the rows' own η, with what is left shared among the terms. α is given, or gets a share."""
    rough = system.family.rough_predictor()
    beta, residuals = system.problem.detrend(rough - system.offset)
    share = max(float(np.mean(residuals**2)), 1e-4) / (system.count + 1)
    theta = share / mean_diagonal(system.problem)[: system.count]
    return Point(system, np.r_[theta, share if alpha is None else alpha, beta], rough)


def _solved(matrix: Array, right: Array) -> Array:
    scale = np.sqrt(np.maximum(np.abs(np.diagonal(matrix)), 1e-200))
    return np.linalg.solve(matrix / np.outer(scale, scale) + _RIDGE * np.eye(len(scale)), right / scale) / scale


def _bounded_step(curvature: Array, gradient: Array, free: Array, least: Array) -> Array:
    """The maximum of the quadratic over steps of the `free` parameters that are at least `least`, by active sets."""
    step, moving = np.zeros(len(gradient)), free & ((least < 0) | (gradient > 0))
    for _ in range(4 * np.isfinite(least).sum() + 4):
        more = np.zeros(len(step))
        more[moving] = _solved(curvature[np.ix_(moving, moving)], (gradient - curvature @ step)[moving])
        room = np.divide(least - step, more, out=np.full(len(step), np.inf), where=more < 0)
        first = int(room.argmin())
        step += min(room[first], 1.0) * more
        if room[first] < 1:
            step[first], moving[first] = least[first], False
            continue
        rising = np.flatnonzero(free & ~moving & (gradient > curvature @ step))
        if not len(rising):
            break
        moving[rising[0]] = True
    return step


def _least_step(point: Point) -> Array:
    """A variance may fall to a tenth, or to zero once it shrinks its effects hard: the climb back from zero is slow."""
    shares = np.r_[point.traces / np.diff(point.system.random.bounds), point.alpha * point.weights.mean()]
    variances = point.parameters[: len(shares)]
    return np.r_[np.where(shares < 0.1, -variances, -0.9 * variances), np.full(len(point.beta), -np.inf)]


def _corrected(curvature: Array, recent: Sequence[tuple[Array, Array]]) -> Array:
    """BFGS updates by the latest parameters and gradients, for what the normal model's information leaves out."""
    for (start, slope), (end, later) in pairwise(recent):
        step, fall = end - start, slope - later
        expected = curvature @ step
        if 0 < 0.05 * (step @ expected) < step @ fall < 1:
            curvature = (
                curvature + np.outer(fall, fall) / (step @ fall) - np.outer(expected, expected) / (step @ expected)
            )
    return curvature


def _uphill(point: Point, step: Array) -> Point | None:
    system = point.system
    reach = np.abs(system.fixed @ step[system.count + 1 :]).max()
    for share in 0.5 ** np.arange(25) / max(reach / _LONGEST_STEP, 1):
        try:
            trial = Point(system, point.parameters + share * step, point.eta)
        except np.linalg.LinAlgError:
            continue
        if trial.llf > point.llf - _ROUNDING:
            return trial
    return None


@dataclass(frozen=True, eq=False)
class Maximum:
    """Where a search over the `free` parameters ended."""

    point: Point
    free: Array
    converged: bool
    iterations: int

    @cached_property
    def _drift(self) -> Array:
        """Newton's next step in β. At a maximum it vanishes, unless that is at infinity."""
        first = self.point.system.count + 1
        return _solved(self.point.information[first:, first:], self.point.gradient[first:]) * self.converged

    @cached_property
    def separated_rows(self) -> Array:
        """The rows that the fixed terms can fit ever better by sending η to infinity."""
        point = self.point
        return (np.abs(point.system.fixed @ self._drift) > 0.02) & (point.weights < 1e-4)

    @property
    def separated_columns(self) -> Array:
        """The columns of X whose parameters are on their way to infinity."""
        lengths = abs(self.point.system.fixed).max(axis=0).toarray().ravel()
        return (np.abs(self._drift) * lengths > 0.01) & self.separated_rows.any()

    def _axes(self) -> Array:
        """Columns of about one standard error each. Those of β are uncorrelated, or collinearity would cost digits."""
        point, first = self.point, self.point.system.count + 1
        errors = np.maximum(np.diagonal(point.information), 1e-200) ** -0.5
        scaled = (point.information * np.outer(errors, errors))[first:, first:]
        unit = np.eye(len(scaled))
        fixed = errors[first:, None] * linalg.solve_triangular(linalg.cholesky(scaled + _RIDGE * unit), unit)
        return linalg.block_diag(np.diag(np.minimum(errors[:first], 1 + point.parameters[:first])), fixed)

    @cached_property
    def covariance(self) -> Array:
        """The inverse of the observed information, from differences of the gradient. A variance at zero is held.

        Where the fixed terms separate the data, or that is not definite, β has the normal model's information.
        """
        point, axes, is_separated = self.point, self._axes(), self.separated_rows.any()
        is_fixed = np.arange(len(self.free)) > point.system.count
        varied = self.free & (is_fixed | (point.parameters > 0))
        exact = varied & ~is_fixed if is_separated or is_fixed.sum() > DIFFERENCED else varied
        observed = np.eye(len(axes))
        for k in track(np.flatnonzero(exact), "Standard errors"):
            beside = Point(point.system, point.parameters + _DIFFERENCE * axes[:, k], point.eta)
            observed[k] = observed[:, k] = (point.gradient - beside.gradient) @ axes / _DIFFERENCE
        inverse = inverse_information(observed, varied)
        if not is_separated and not np.isnan(inverse).any():
            return axes @ inverse @ axes.T
        first, lengths = point.system.count + 1, np.diagonal(axes)[~is_fixed]
        variances = inverse_information(observed[:first, :first], varied[:first]) * np.outer(lengths, lengths)
        return linalg.block_diag(variances, axes[first:, first:] @ axes[first:, first:].T)

    def holding(self, index: int, value: float) -> Maximum:
        """The maximum with one more parameter held."""
        start, free = self.point.parameters.copy(), self.free.copy()
        start[index], free[index] = value, False
        return maximise(Point(self.point.system, start, self.point.eta), free)


def maximise(point: Point, free: Array, maxiter: int = 200) -> Maximum:
    recent: list[tuple[Array, Array]] = []
    best = Maximum(point, free, False, 0)
    for iteration in track(range(maxiter + 1), "Laplace"):
        best = Maximum(point, free, False, iteration)
        recent = [*recent[-3:], (point.parameters, point.gradient * free)]
        step = _bounded_step(_corrected(point.information, recent), point.gradient, free, _least_step(point))
        rise = point.gradient @ step
        reaches_zero = ((step < 0) & (point.parameters + step == 0))[: point.system.count + 1].any()
        if abs(rise) < _TOLERANCE and not reaches_zero:
            return replace(best, converged=True)
        higher = _uphill(point, step) if iteration < maxiter else None
        if higher is None:
            return replace(best, converged=bool(abs(rise) < 100 * _TOLERANCE))
        point = higher
    return best

"""REML and ML by average information (Gilmour, Thompson and Cullis 1995), with variances kept non-negative."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from diallel._estimation.equations import Equations
from diallel._estimation.problem import Problem
from diallel._progress import track
from diallel._typing import Array

_VANISHED = 1e-6  # a residual variance counts as zero once it holds this share of its rows' degrees of freedom
_SMALLEST = 1e-13  # or is this share of the largest variance
_EXACT = 1e-8  # or this share, if the effects fit every row exactly and the likelihood has no maximum


class Point:
    """The log-likelihood, in lme4's convention, and its derivatives at θ.

    With `rescale`, θ is first multiplied by the factor that is best for its ratios.
    """

    def __init__(self, problem: Problem, response: Array, theta: Array, *, reml: bool, rescale: bool) -> None:
        self._equations = Equations(problem, theta)
        self._variance = self._equations if reml else Equations(problem, theta, marginal=True)
        self._solution = self._equations.solve(response[:, None])
        total, df = self._solution.forms.sum(), self._variance.df
        self._factor = total / df if rescale else 1.0
        self.theta, self._unit = theta * self._factor, self._equations.theta * self._factor
        self.llf = -0.5 * (self._variance.logdet + df * np.log(2 * np.pi * self._factor) + total / self._factor)

    @property
    def traces(self) -> Array:
        return self._variance.traces

    @property
    def ratios(self) -> Array:
        """Each y'PV_iPy over its expectation; 1 at an interior maximum."""
        return self._solution.forms[:, 0] / self._factor / self.traces

    @property
    def gradient(self) -> Array:
        return 0.5 * (self._solution.forms[:, 0] / self._factor - self.traces) / self._unit

    @cached_property
    def average_information(self) -> Array:
        scaled = self._equations.inner(self._equations.derivatives(self._solution))
        return 0.5 * scaled / self._factor / np.outer(self._unit, self._unit)

    @property
    def expected_information(self) -> Array:
        return 0.5 * self._variance.information / np.outer(self._unit, self._unit)

    @property
    def observed_information(self) -> Array:
        return 2 * self.average_information - self.expected_information


@dataclass(frozen=True)
class Maximum:
    """θ, which of its elements are at zero, and how the search ended.

    A residual variance at zero keeps a small positive value in `theta`, which the equations need.
    """

    theta: Array
    at_zero: Array
    llf: float
    average_information: Array
    converged: bool
    iterations: int


def is_definite(matrix: Array) -> bool:
    diagonal = np.diagonal(matrix)
    if not (diagonal > 0).all():
        return False
    return bool(np.linalg.eigvalsh(matrix / np.sqrt(np.outer(diagonal, diagonal))).min(initial=1) > 1e-9)


def _curvature(point: Point, free: Array, exact: bool) -> Array:
    """The matrix for Newton's step on the `free` components.

    Average information, divided by the ratios, estimates the expected information. That changes nothing
    at the maximum, but crosses orders of magnitude in one step where plain average information would crawl.
    """
    block = np.ix_(free, free)
    if exact and is_definite(point.observed_information[block]):
        return point.observed_information[block]
    root = np.sqrt(np.clip(point.ratios, 1e-8, None))
    matrix = (point.average_information / np.outer(root, root))[block]
    return matrix if not exact and is_definite(matrix) else point.expected_information[block]


def _bounded_step(matrix: Array, gradient: Array, lowest: Array) -> Array:
    """The step d ≥ lowest that maximises g'd - d'Hd/2."""
    scale = np.sqrt(np.maximum(np.abs(np.diagonal(matrix)), 1e-30 * np.abs(matrix).max()))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    root = np.sqrt(np.maximum(values, 1e-12))
    target = vectors.T @ (gradient / scale) / root
    step = vectors @ (target / root) / scale
    if (step >= lowest).all():
        return step
    design = root[:, None] * vectors.T
    fit = optimize.lsq_linear(design, target, bounds=(lowest * scale, np.inf), method="bvls", tol=1e-14)
    return np.where(fit.active_mask < 0, lowest, np.maximum(fit.x / scale, lowest))


def maximise(
    problem: Problem,
    response: Array,
    start: Array,
    *,
    reml: bool = True,
    held: int | None = None,
    maxiter: int = 100,
    progress: bool = False,
) -> Maximum:
    """Maximise the likelihood of a detrended response, over every variance but the one `held`."""
    count = len(problem.terms)
    movable = np.arange(len(start)) != held

    vanished = np.zeros(len(start), dtype=bool)

    def evaluate(theta: Array) -> Point:
        rescale = (held is None or start[held] == 0) and not vanished.any()
        return Point(problem, response, theta, reml=reml, rescale=rescale)

    point: Point | None = evaluate(start)
    converged, gain, iterations = False, np.inf, 0
    for _ in track(itertools.repeat(None, maxiter), "REML iteration" if reml else "ML iteration", show=progress):
        assert point is not None
        theta, llf, gradient = point.theta, point.llf, point.gradient
        share = point.traces[count:] / problem.group_sizes
        lowest = np.zeros(len(theta))
        lowest[count:] = theta[count:] * np.clip(0.5 * _VANISHED / np.maximum(share, 1e-300), 1e-3, 1)
        least = np.where(point.ratios[count:] < 1e-6, _EXACT, _SMALLEST) * theta.max()
        lowest[count:] = np.maximum(lowest[count:], np.minimum(theta[count:], 0.1 * least))
        vanished[count:] = ((share < _VANISHED) | (theta[count:] < least)) & (gradient[count:] < 0)
        free = np.flatnonzero(movable & ~vanished & ((theta > 0) | (gradient > 0)))
        step = np.zeros(len(theta))
        if len(free):
            slow = iterations >= 7 and gain < 1
            step[free] = _bounded_step(_curvature(point, free, slow), gradient[free], (lowest - theta)[free])
        gain, previous = float(gradient @ step), gain
        # Convergence is linear, so the last two gains foretell what this step will leave.
        rate = min(1.0, gain / previous) if iterations else 1.0
        settled = rate * gain < 1e-11 or (np.sqrt(rate) * np.abs(step) <= 5e-6 * theta).all()
        noise = 1e-15 * (problem.nobs + abs(llf)) * (10 + theta.max() / theta[count:].min())
        iterations += 1
        for length in 0.25 ** np.arange(10):
            point = None  # frees the last factorisation before the next is made
            try:
                point = evaluate(np.maximum(theta + length * step, lowest))
            except np.linalg.LinAlgError:
                continue
            if point.llf >= llf - noise:
                break
        else:
            point, converged = evaluate(theta), gain < 1e-4
            break
        if (settled and gain < 1e-3) or gain < 1e-3 * min(noise, 1e-3):
            converged = True
            break
    assert point is not None
    return Maximum(
        point.theta, (point.theta == 0) | vanished, point.llf, point.average_information, converged, iterations
    )


def inverse_information(information: Array, free: Array) -> Array:
    """The covariance of the `free` components' estimates, with zeros for the others."""
    block = information[np.ix_(free, free)]
    covariance = np.zeros_like(information)
    scale = np.sqrt(np.abs(np.outer(np.diagonal(block), np.diagonal(block))))
    covariance[np.ix_(free, free)] = np.linalg.inv(block / scale) / scale if is_definite(block) else np.nan
    return covariance

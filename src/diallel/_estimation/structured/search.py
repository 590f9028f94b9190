"""The search for the maximum: average information, corrected by the gradients already seen."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from diallel._estimation.structured.equations import StructuredEquations
from diallel._estimation.structured.ridges import follow_ridges
from diallel._estimation.structured.shapes import Correlation
from diallel._estimation.structured.steps import best_step
from diallel._estimation.structured.system import System
from diallel._progress import track
from diallel._typing import Array

_GAIN_LEFT = 1e-8  # the estimates are then within 1e-4 standard errors of the maximum
_GAIN_LEFT_IF_LARGE, _LARGE = 1e-5, 1_000  # and within 0.003, with so many equations that an iteration is dear
_STALLED_GAIN = 1e-3  # a point that no step improves is the maximum if it is within 0.03
_NEAR_GAIN = 1.0  # within about a standard error, a change in the gradient shows the true curvature
_FAR_GAIN = 10.0  # beyond three, even a fall does not
_PATIENCE = 25  # iterations after which a field is taken to be on a ridge
_MEMORY = 12
_DAMPING = (1.0, 2.0, 5.0, 30.0, 1e3, 1e5)
_RIDGE_CORRELATION, _RIDGE_HANDICAP = 0.98, 1.0

Secant = tuple[Array, Array]
"""A step, and the fall in the gradient over it."""


class Point:
    """The log-likelihood of a detrended response, in lme4's convention, and its derivatives."""

    def __init__(self, system: System, response: Array, theta: Array, reml: bool) -> None:
        self.theta, self.equations = theta, StructuredEquations(system, theta)
        self._variance = self.equations if reml else StructuredEquations(system, theta, marginal=True)
        self.solution = self.equations.solve(response)
        self.llf = -0.5 * (self._variance.logdet + self._variance.df * np.log(2 * np.pi) + self.solution.total)

    @property
    def gradient(self) -> Array:
        return 0.5 * (self.equations.forms(self.solution) - self._variance.traces)

    @cached_property
    def _second_order(self) -> tuple[Array, Array]:
        return self.equations.information(self.solution)

    @property
    def information(self) -> Array:
        return self._second_order[0]

    @property
    def effect_slopes(self) -> Array:
        return self._second_order[1]


@dataclass(frozen=True)
class Maximum:
    """Each shape's value, and how the search ended."""

    values: Sequence[Array]
    llf: float
    converged: bool
    iterations: int


@dataclass(frozen=True)
class _Iterate:
    """What a step needs of a point. It holds no factorisation."""

    values: list[Array]
    theta: Array
    llf: float
    gradient: Array
    information: Array


def _corrected(information: Array, secants: Sequence[Secant]) -> Array:
    """BFGS updates."""
    for step, fall in secants:
        bend = information @ step
        if step @ fall > 0.02 * (step @ bend) > 0:
            information = information - np.outer(bend, bend) / (step @ bend) + np.outer(fall, fall) / (step @ fall)
    return information


def _evaluate(system: System, response: Array, theta: Array, reml: bool) -> Point | None:
    try:
        return Point(system, response, theta, reml)
    except np.linalg.LinAlgError:
        return None


def _overshoot(step: Array, gradient: Array, information: Array, rise: float) -> Secant:
    """The curvature along a step that the likelihood's actual `rise` shows; from twice to 100 times the model's."""
    bend = information @ step
    ratio = 2 * (gradient @ step - rise) / max(step @ bend, 1e-300)
    return step, bend * np.clip(ratio, 2, 100)


def _advance(
    system: System, response: Array, reml: bool, here: _Iterate, secants: list[Secant], first: tuple[list[Array], float]
) -> tuple[list[Array], Point | None, float]:
    """The first of ever shorter steps that does not fall, from the `first` proposal; and the gain expected.

    Near the maximum, a fall shows a curvature that the model lacks, which joins the `secants`. Far from it the model is
    wrong in many directions, and is only damped.
    """
    (proposal, gain), information = first, _corrected(here.information, secants)
    is_near = gain < _FAR_GAIN
    for damping in (None, *_DAMPING[0 if is_near else 1 :]):
        if damping:
            information = _corrected(here.information, secants)
            proposal, gain = best_step(system.shapes, here.values, here.theta, here.gradient, damping * information)
        point = _evaluate(system, response, system.theta(proposal), reml)
        rise = point.llf - here.llf if point else -np.inf
        if rise >= -1e-12 * (system.nobs + abs(here.llf)):
            return proposal, point, gain if is_near else first[1]
        del point  # frees this factorisation before the next is made
        if is_near:
            secants.append(_overshoot(system.theta(proposal) - here.theta, here.gradient, information, rise))
    return here.values, None, gain


def climb(system: System, response: Array, start: Sequence[Array], reml: bool, maxiter: int) -> tuple[Maximum, Point]:
    """The maximum that is reached from one start."""
    may_have_ridges = maxiter > _PATIENCE and any(isinstance(shape, Correlation) for shape in system.shapes)
    found, point = _newton(system, response, start, reml, _PATIENCE if may_have_ridges else maxiter)
    if found.converged or not may_have_ridges:
        return found, point
    del point

    def likelihood(theta: Array) -> tuple[float, Array]:
        trial = _evaluate(system, response, theta, reml)
        return (trial.llf, trial.gradient) if trial else (found.llf - 1e3, np.zeros(len(theta)))

    values, converged = follow_ridges(system.shapes, found.values, likelihood)
    last, point = _newton(system, response, values, reml, 3)  # these put a vanishing variance at zero
    return Maximum(last.values, last.llf, converged or last.converged, found.iterations + last.iterations), point


def _newton(system: System, response: Array, start: Sequence[Array], reml: bool, maxiter: int) -> tuple[Maximum, Point]:
    values, enough = list(start), _GAIN_LEFT if system.size <= _LARGE else _GAIN_LEFT_IF_LARGE
    secants: list[Secant] = []
    point: Point | None = Point(system, response, system.theta(values), reml)
    converged, iterations, previous, before = False, 0, np.inf, None
    for _ in track(itertools.repeat(None, maxiter), "REML iteration" if reml else "ML iteration"):
        assert point is not None
        here = _Iterate(values, point.theta, point.llf, point.gradient, point.information)
        if before and previous < _NEAR_GAIN:
            secants = [*secants[-_MEMORY:], (here.theta - before.theta, before.gradient - here.gradient)]
        else:
            secants = []
        before, iterations = here, iterations + 1
        first = best_step(system.shapes, values, here.theta, here.gradient, _corrected(here.information, secants))
        gain = first[1]
        if gain < enough:
            return Maximum(values, here.llf, True, iterations), point
        point = None  # frees the last factorisation before the next is made
        values, point, expected = _advance(system, response, reml, here, secants, first)
        if point is None:
            point, converged = Point(system, response, here.theta, reml), gain < _STALLED_GAIN
            break
        # Convergence is at least linear, so the last two gains foretell what this step leaves.
        converged = (
            expected == gain and gain < 1e3 * enough and gain * min(1.0, gain / previous) < enough and iterations > 1
        )
        previous = expected
        if converged:
            break
    assert point is not None
    return Maximum(values, point.llf, converged, iterations), point


def _merit(system: System, found: Maximum) -> float:
    """Autocorrelations near 1 make a field's variance one with its mean, so such a maximum must be clearly higher."""
    pairs = zip(system.shapes, found.values, strict=True)
    on_ridge = any(isinstance(shape, Correlation) and value[0] > _RIDGE_CORRELATION for shape, value in pairs)
    return found.llf + 1e-4 * found.converged - _RIDGE_HANDICAP * on_ridge


def maximise(
    system: System, response: Array, starts: Sequence[Sequence[Array]], reml: bool, maxiter: int
) -> tuple[Maximum, Point]:
    """The best maximum from several starts."""
    if len(starts) == 1:
        return climb(system, response, starts[0], reml, maxiter)
    best = max((climb(system, response, start, reml, maxiter)[0] for start in starts), key=partial(_merit, system))
    return best, Point(system, response, system.theta(best.values), reml)


@dataclass(frozen=True, eq=False)
class Replicate:
    """Parametric bootstrap replicates from the shapes' `values`; see `resampling.Replicate`."""

    system: System
    values: Sequence[Array]
    reml: bool
    maxiter: int

    def __call__(self, seeds: Sequence[np.random.SeedSequence]) -> tuple[Array, int]:
        system, fits = self.system, []
        for seed in seeds:
            response = system.plain.detrend(system.draw(system.theta(self.values), np.random.default_rng(seed)))[1]
            fits.append(climb(system, response, self.values, self.reml, self.maxiter)[0])
        return np.array([system.theta(fit.values) for fit in fits]), sum(not fit.converged for fit in fits)

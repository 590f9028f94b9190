"""The search for the maximum of any likelihood: average information (Gilmour, Thompson and Cullis 1995), corrected by
the gradients already seen, from one start and then from any others that the data suggest.

A step's *gain* is the rise in 2 log L that it predicts. That is also its squared length in standard errors, so a
tolerance on it holds in any units.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from diallel._estimation.objective import Climb, Maximum, Objective, Point
from diallel._estimation.restarts import other_starts
from diallel._estimation.shapes import Shape, Values, is_held, split, theta_of
from diallel._estimation.steps import Charts, best_step
from diallel._progress import track
from diallel._typing import Array

_SMALL_GAIN = 1e-3  # a step of 0.03 standard errors; after a longer one the search goes on
_CHANGE_LEFT = 5e-6  # each estimate then has five significant digits
_NEAR_GAIN = 1.0  # within about a standard error, a change in the gradient shows the true curvature
_FAR_GAIN = 10.0  # beyond three, even a fall does not
_MEMORY = 12
_DAMPING = (2.0, 5.0, 30.0, 1e3, 1e5)  # each trial costs a factorisation, so the steps shorten fast
_ROUNDS = 3

SAME_HEIGHT = 1e-3
"""Two maxima that differ by less are one, reached twice."""
RIDGE_HANDICAP = 1.0
"""Autocorrelations near 1 make a field's variance one with its mean, so such a maximum must be higher by this."""

Secant = tuple[Array, Array]
"""A step, and the fall in the gradient over it."""


class _Step(NamedTuple):
    values: Values
    gain: float


def _straightened(shapes: Sequence[Shape], theta: Array) -> tuple[Array, Array]:
    parts = [shape.straighten(part) for shape, part in zip(shapes, split(shapes, theta), strict=True)]
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


class _Iterate:
    """What a step needs of a point, in straightened coordinates. It holds no factorisation."""

    def __init__(self, shapes: Sequence[Shape], values: Values, point: Point) -> None:
        self.theta = point.theta
        self.llf = point.llf
        self.noise = point.noise
        self.near = point.near
        self.position, stretch = _straightened(shapes, point.theta)
        self.gradient = point.gradient * stretch
        self.information = point.curvature * np.outer(stretch, stretch)
        ends = [shape.limits(part) for shape, part in zip(shapes, split(shapes, point.theta), strict=True)]
        lower, upper = map(np.concatenate, zip(*ends, strict=True))
        held = is_held(shapes)
        still = held | point.vanished
        lower = np.where(still, point.theta, np.minimum(point.lowest(lower), point.theta))
        upper = np.where(still, point.theta, np.maximum(upper, point.theta))
        self._limits = _straightened(shapes, lower)[0], _straightened(shapes, upper)[0]
        self._charts = Charts(shapes, values, moving=True)
        self.may_rescale = not point.theta[still].any()

    def corrected(self, secants: Sequence[Secant]) -> Array:
        """The information after BFGS updates."""
        information = self.information
        for step, fall in secants:
            expected = information @ step
            if step @ fall > 0.02 * (step @ expected) > 0:
                information = information - np.outer(expected, expected) / (step @ expected)
                information = information + np.outer(fall, fall) / (step @ fall)
        return information

    def step(self, secants: Sequence[Secant], damping: float = 1.0) -> _Step:
        information = damping * self.corrected(secants)
        return _Step(*best_step(self._charts, self.position, self.gradient, information, self._limits))

    def overshoot(self, secants: Sequence[Secant], position: Array, rise: float) -> Secant:
        """The curvature along a step that the likelihood's actual `rise` shows; from twice to 100 times the model's."""
        step = position - self.position
        expected = self.corrected(secants) @ step
        ratio = 2 * (self.gradient @ step - rise) / max(step @ expected, 1e-300)
        return step, expected * np.clip(ratio, 2, 100)


def _advance(objective: Objective, here: _Iterate, step: _Step, secants: list[Secant]) -> tuple[_Step, Point | None]:
    """The first of ever shorter steps that does not fall, and the point that it reaches.

    Near the maximum, a fall shows a curvature that the model lacks, which joins the `secants`. Far from it the model is
    wrong in many directions, and is only damped.
    """
    is_near = step.gain < _FAR_GAIN
    point: Point | None
    for damping in (None, 1.0, *_DAMPING) if is_near else (None, *_DAMPING):
        if damping:
            step = here.step(secants, damping)
        theta = theta_of(objective.shapes, step.values)
        try:
            point = objective.at(theta, here.near, here.may_rescale)
            rise = point.llf - here.llf
        except np.linalg.LinAlgError:
            rise = -np.inf
        if rise >= -here.noise:
            return step, point
        point = None  # frees this factorisation before the next is made
        if is_near:
            secants.append(here.overshoot(secants, _straightened(objective.shapes, theta)[0], rise))
    return step, None


def _values_at(shapes: Sequence[Shape], values: Values, point: Point) -> Values:
    """The values, as the point has rescaled them."""
    return values if any(shape.is_curved for shape in shapes) else split(shapes, point.theta)


def _leaves_nothing(objective: Objective, gain: float, previous: float, start: Array, end: Array) -> bool:
    """Convergence is at least linear, so the last two gains foretell what a step leaves.

    Average information nears the true curvature only as the rows grow many. A faster fall than that allows was luck.
    """
    fastest = 10 / objective.system.nobs**2
    rate = min(1.0, max(gain / previous, fastest)) if 0 < previous < np.inf else 1.0
    is_settled = bool((np.sqrt(rate) * np.abs(end - start) <= _CHANGE_LEFT * np.abs(start)).all())
    return gain < max(_SMALL_GAIN, 1e3 * objective.tolerance) and (rate * gain < objective.tolerance or is_settled)


def climb(objective: Objective, values: Values, maxiter: int = 100, start: str = "first") -> Maximum:
    """The maximum that is reached from one start."""
    shapes = objective.shapes
    theta = theta_of(shapes, values)
    point: Point | None = objective.at(theta, rescale=not theta[is_held(shapes)].any())
    secants: list[Secant] = []
    before: _Iterate | None = None
    previous = np.inf
    converged = False
    iterations = 0
    for _ in track(itertools.repeat(None, maxiter), objective.name + " iteration"):
        assert point is not None
        iterations += 1
        values = _values_at(shapes, values, point)
        here = _Iterate(shapes, values, point)
        is_near = before is not None and previous < _NEAR_GAIN
        secants = secants[-_MEMORY:] if is_near else []
        if before is not None and is_near:
            secants.append((here.position - before.position, before.gradient - here.gradient))
        whole = here.step(secants)
        proposed = theta_of(shapes, whole.values)
        reaches_zero = ((proposed == 0) & (here.theta != 0)).any()
        if whole.gain < max(objective.tolerance, 1e-3 * min(here.noise, _SMALL_GAIN)) and not reaches_zero:
            converged = True
            break
        overreach = point.overreach(proposed - here.theta)
        point = None  # frees the last factorisation before the next is made
        step, point = _advance(objective, here, here.step(secants, overreach) if overreach > 1 else whole, secants)
        if point is None:  # no step improves this point
            point = objective.at(here.theta, here.near)
            converged = whole.gain < _SMALL_GAIN
            break
        values = step.values
        converged = step is whole and _leaves_nothing(objective, whole.gain, previous, here.theta, proposed)
        if converged:
            break
        before = here
        previous = step.gain if whole.gain < _FAR_GAIN else whole.gain
    assert point is not None
    found = Maximum.at(objective, _values_at(shapes, values, point), point, start, converged, iterations)
    found.last_point = point if objective.keeps_last_point else None
    return found


def _merit(found: Climb) -> float:
    return found.llf - RIDGE_HANDICAP * found.on_ridge - SAME_HEIGHT * 2 * (not found.converged)


def maximise(objective: Objective, values: Values, maxiter: int = 100, restart: bool = True) -> Maximum:
    """The best maximum from this start and, with `restart`, from the others that the data suggest."""
    best = climb(objective, values, maxiter)
    climbs = [best.climb]
    visited = [best.values]
    for _ in range(_ROUNDS if restart and (best.converged or maxiter >= 20) else 0):
        leader = best.climb
        for name, change in other_starts(best, visited):
            if any(each.start == name for each in climbs):
                continue
            best.last_point = None
            try:
                rival = climb(objective, change(best.values), maxiter, name)
            except np.linalg.LinAlgError:
                continue
            climbs.append(rival.climb)
            visited.append(rival.values)
            if _merit(rival.climb) > _merit(best.climb) + SAME_HEIGHT / 10 and not rival.climb.is_pole:
                best = rival
            del rival
        if _merit(best.climb) < _merit(leader) + SAME_HEIGHT:
            break
    return replace(best, climbs=climbs)

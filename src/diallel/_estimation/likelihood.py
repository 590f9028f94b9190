"""REML and ML by average information (Gilmour, Thompson and Cullis 1995), with variances kept non-negative.

θ holds the random terms' variances and then the residual ones. At each iterate, g is the gradient and d is Newton's
step. The *gain* g'd is the rise in 2 log L that a full, unbounded step predicts. It is also that step's squared length
in standard errors, so a tolerance on it holds in any units.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import optimize

from diallel._estimation.equations import equations_at
from diallel._estimation.problem import Problem
from diallel._estimation.starts import may_have_another_maximum, other_starts
from diallel._progress import track
from diallel._typing import Array

# The equations divide by the residual variances, so one of those can only approach zero.
_VANISHED = 1e-6  # it counts as zero once it holds this share of its rows' degrees of freedom
_SMALLEST = 1e-13  # or is this share of the largest variance, below which rounding swamps it
_EXACT = 1e-8  # or this share, if the effects fit every row exactly and the likelihood has no maximum
_EXACT_RATIO = 1e-6  # they do so when the residual sum of squares is this share of its expectation
_STEEPEST_FALL = 1e-3  # a step leaves at least this share of a residual variance, so that an overshoot can be undone

# Average information is cheap and converges linearly. Observed information costs more and converges quadratically.
_PATIENCE = 7  # iterations after which the dearer one is worth its cost
_NEAR_GAIN = 1.0  # it is trusted only within about a standard error of the maximum

_STEP_LENGTHS = 0.25 ** np.arange(10)  # each trial costs a factorisation, so they shorten fast, to 4e-6 of the step

_SMALL_GAIN = 1e-3  # a step of 0.03 standard errors; after a longer one the search always goes on
_GAIN_LEFT = 1e-11  # the estimates are then within 3e-6 standard errors of the maximum
_CHANGE_LEFT = 5e-6  # or each has five significant digits
_STALLED_GAIN = 1e-4  # a point that no step improves is the maximum if it is within 0.01 standard errors
_HIGHER = 1e-4  # a maximum that is higher by less is the same one, reached again


class Point:
    """The log-likelihood, in lme4's convention, and its derivatives at θ.

    With `rescale`, θ is first multiplied by the factor that is best for its ratios.
    """

    def __init__(self, problem: Problem, response: Array, theta: Array, *, reml: bool, rescale: bool) -> None:
        self._equations = equations_at(problem, theta)
        self._variance = self._equations if reml else equations_at(problem, theta, marginal=True)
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


def _negligible_residuals(point: Point, count: int) -> Array:
    """For each residual variance, the value below which it counts as zero. `count` random terms precede them."""
    fits_exactly = point.ratios[count:] < _EXACT_RATIO
    return np.where(fits_exactly, _EXACT, _SMALLEST) * point.theta.max()


def _residual_shares(problem: Problem, point: Point) -> Array:
    """The share of each residual group's degrees of freedom that the effects leave to it."""
    return point.traces[len(problem.terms) :] / problem.group_sizes


def _lower_bounds(problem: Problem, point: Point) -> Array:
    """How far the next step may lower each variance: a random term's to zero, a residual one until it has vanished.

    Near zero a residual variance is proportional to its share. Its bounds lie a little beyond the two thresholds for
    vanishing (at a half and a tenth of them), so that a step to a bound crosses the threshold.
    """
    count = len(problem.terms)
    residual = point.theta[count:]
    shares = np.maximum(_residual_shares(problem, point), 1e-300)  # rounding can leave none
    by_share = residual * np.clip(0.5 * _VANISHED / shares, _STEEPEST_FALL, 1)
    by_size = np.minimum(residual, 0.1 * _negligible_residuals(point, count))
    return np.concatenate([np.zeros(count), np.maximum(by_share, by_size)])


def _vanished_residuals(problem: Problem, point: Point) -> Array:
    """Which elements of θ are residual variances that count as zero, and that the likelihood would lower further."""
    count = len(problem.terms)
    no_share = _residual_shares(problem, point) < _VANISHED
    no_size = point.theta[count:] < _negligible_residuals(point, count)
    falling = point.gradient[count:] < 0
    return np.concatenate([np.zeros(count, dtype=bool), (no_share | no_size) & falling])


def _free_variances(point: Point, vanished: Array, held: int | None) -> Array:
    """The positions of the variances that may move. One at zero may when the likelihood rises with it."""
    movable = np.arange(len(point.theta)) != held
    return np.flatnonzero(movable & ~vanished & ((point.theta > 0) | (point.gradient > 0)))


def _curvature(point: Point, free: Array, exact: bool) -> Array:
    """The matrix for Newton's step on the `free` components: observed information if `exact`, and else average.

    Average information, divided by the ratios, estimates the expected information. That changes nothing
    at the maximum, but crosses orders of magnitude in one step where plain average information would crawl.
    Expected information stands in for either where it is not positive definite.
    """
    block = np.ix_(free, free)
    if exact:
        matrix = point.observed_information[block]
    else:
        root = np.sqrt(np.clip(point.ratios, 1e-8, None))  # a ratio is zero when all of a term's predictions are
        matrix = (point.average_information / np.outer(root, root))[block]
    return matrix if is_definite(matrix) else point.expected_information[block]


def bounded_step(matrix: Array, gradient: Array, lowest: Array) -> Array:
    """The step d ≥ lowest that maximises g'd - d'Hd/2.

    H is scaled to a unit diagonal, since variances differ by orders of magnitude. The floors on its diagonal and
    its eigenvalues keep the step finite in directions where the likelihood is flat.
    """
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


def _rounding_error(problem: Problem, point: Point) -> float:
    """How far rounding may have moved the log-likelihood.

    That is a few units in the last place of a sum over the rows, times the condition of the equations, which grows
    as the largest variance over the smallest residual one.
    """
    condition = 10 + point.theta.max() / point.theta[len(problem.terms) :].min()
    return 1e-15 * (problem.nobs + abs(point.llf)) * condition


@dataclass(frozen=True)
class _Step:
    """A step of `change` from `theta`, where the log-likelihood is `llf` ± `noise`. It holds no factorisation."""

    theta: Array
    llf: float
    noise: float
    lowest: Array
    change: Array
    gain: float


def _newton_step(problem: Problem, point: Point, free: Array, *, exact: bool) -> _Step:
    """Newton's step for the `free` variances, within their bounds."""
    theta, gradient, lowest = point.theta, point.gradient, _lower_bounds(problem, point)
    change = np.zeros(len(theta))
    if len(free):
        change[free] = bounded_step(_curvature(point, free, exact), gradient[free], (lowest - theta)[free])
    return _Step(theta, point.llf, _rounding_error(problem, point), lowest, change, float(gradient @ change))


def _line_search(evaluate: Callable[[Array], Point], step: _Step) -> Point | None:
    """The first point, of ever shorter steps, whose likelihood is no lower but for rounding; None if there is none."""
    for length in _STEP_LENGTHS:
        try:
            trial = evaluate(np.maximum(step.theta + length * step.change, step.lowest))
        except np.linalg.LinAlgError:
            continue
        if trial.llf >= step.llf - step.noise:
            return trial
        del trial  # frees this factorisation before the next is made
    return None


def _has_converged(step: _Step, previous: _Step | None) -> bool:
    """Whether the step just taken leaves nothing that is worth another."""
    if step.gain < 1e-3 * min(step.noise, _SMALL_GAIN):  # far too little to be seen in the likelihood
        return True
    # Convergence is linear, so the last two gains foretell what this step leaves. A gain is a squared length.
    rate = 1.0 if previous is None else min(1.0, step.gain / previous.gain)
    settled = rate * step.gain < _GAIN_LEFT or (np.sqrt(rate) * np.abs(step.change) <= _CHANGE_LEFT * step.theta).all()
    return bool(settled and step.gain < _SMALL_GAIN)


def maximise(
    problem: Problem,
    response: Array,
    start: Array,
    *,
    reml: bool = True,
    held: int | None = None,
    maxiter: int = 100,
    progress: bool = False,
    restart: bool = True,
) -> Maximum:
    """Maximise the likelihood of a detrended response, over every variance but the one `held`.

    With `restart` and none held, a small model is searched from other starts too, and the highest maximum wins.
    """
    best = _climb(problem, response, start, reml, held, maxiter, progress)
    if restart and held is None and best.converged and may_have_another_maximum(problem):
        for other in other_starts(problem, best.theta):
            found = _climb(problem, response, other, reml, None, maxiter, False)
            if found.converged and found.llf > best.llf + _HIGHER and not _is_pole(problem, response, found, reml):
                best = found
    return best


def _is_pole(problem: Problem, response: Array, found: Maximum, reml: bool) -> bool:
    """Whether the likelihood rises without limit as a residual variance vanishes, which then keeps whole df."""
    traces = Point(problem, response, found.theta, reml=reml, rescale=False).traces
    return bool((traces[found.at_zero] > 0.5).any())


def _climb(
    problem: Problem, response: Array, start: Array, reml: bool, held: int | None, maxiter: int, progress: bool
) -> Maximum:
    """The maximum that Newton's steps reach from one start."""
    # Rescaling all of θ costs nothing, but would move a variance that is held above zero, or one that has vanished.
    may_rescale = held is None or start[held] == 0
    point: Point | None
    point = Point(problem, response, start, reml=reml, rescale=may_rescale)
    vanished = np.zeros(len(start), dtype=bool)
    previous: _Step | None = None
    converged, iterations = False, 0
    for _ in track(itertools.repeat(None, maxiter), "REML iteration" if reml else "ML iteration", show=progress):
        vanished = _vanished_residuals(problem, point)
        crawling = previous is not None and iterations >= _PATIENCE and previous.gain < _NEAR_GAIN
        step = _newton_step(problem, point, _free_variances(point, vanished, held), exact=crawling)
        iterations += 1

        del point  # frees the last factorisation before the next is made
        evaluate = partial(Point, problem, response, reml=reml, rescale=may_rescale and not vanished.any())
        point = _line_search(evaluate, step)
        if point is None:
            point, converged = evaluate(step.theta), step.gain < _STALLED_GAIN
            break
        converged = _has_converged(step, previous)
        if converged:
            break
        previous = step
    at_zero = (point.theta == 0) | vanished
    return Maximum(point.theta, at_zero, point.llf, point.average_information, converged, iterations)


def inverse_information(information: Array, free: Array) -> Array:
    """The covariance of the `free` components' estimates, with zeros for the others."""
    block = information[np.ix_(free, free)]
    covariance = np.zeros_like(information)
    scale = np.sqrt(np.abs(np.outer(np.diagonal(block), np.diagonal(block))))
    covariance[np.ix_(free, free)] = np.linalg.inv(block / scale) / scale if is_definite(block) else np.nan
    return covariance

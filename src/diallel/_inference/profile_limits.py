"""Profile-likelihood limits.

Any parameter that a shape can hold has them, by bracketing, with a whole search at each trial value. Where all the
parameters are single variances, Newton's method on all of them at once is tried first: each iteration moves the
others towards their best values, and the profiled one towards its limit, so a limit costs about one fit.
"""

from __future__ import annotations

import functools

import numpy as np
from scipy import optimize, special

from diallel._estimation.information import is_definite
from diallel._estimation.normal import Normal, NormalPoint
from diallel._estimation.objective import Maximum
from diallel._estimation.problem import Problem
from diallel._estimation.search import climb
from diallel._estimation.shapes import LARGEST_CORRELATION, Autocorrelation, Covariance, Unstructured, is_held
from diallel._estimation.steps import bounded_step
from diallel._typing import Array

_ITERATIONS = 12
_FEW_DF = 20  # a residual group with fewer can give the profile another maximum, on which these steps may settle
_GAIN_LEFT = 2e-6
_ROOT_LEFT = 1e-3  # the last step then leaves errors of about 1e-6 standard errors


class _NewtonProfile:
    """Of variance `index`, about the maximum `best`, where the variances have these `shares` of the df."""

    def __init__(self, best: Maximum, problem: Problem, shares: Array, index: int) -> None:
        self._best = best
        self._index = index
        self._is_residual = np.arange(len(best.theta)) >= len(problem.terms)
        self._information = information = best.information
        self._others = np.flatnonzero((np.arange(len(best.theta)) != index) & ~is_held(best.objective.shapes))
        free = self._others[~best.at_zero[self._others]]
        is_sparse = len(problem.group_sizes) > 1 and shares[self._is_residual].min() < _FEW_DF
        self.is_usable = not (is_sparse or best.at_zero[self._is_residual].any()) and is_definite(information)
        if self.is_usable:
            self._error = (information[index] @ self._path(information, free)) ** -0.5
            # Taken as a mean square less this constant, the variance has a profile that is nearly straight in logs.
            df = problem.terms[index].matrix.shape[1] if index < len(problem.terms) else 0
            df = min(df, shares[index] ** 2 / max(2 * information[index, index] * best.theta[index] ** 2, 1e-300))
            self._shift = max(self._error * np.sqrt(max(df, 1) / 2) - best.theta[index], 0.0)

    def _path(self, information: Array, free: Array) -> Array:
        """How θ moves with the profiled variance, if the `free` others stay at their best."""
        path = np.zeros(len(information))
        path[self._index] = 1.0
        path[free] = -np.linalg.solve(information[np.ix_(free, free)], information[free, self._index])
        return path

    def _moved(self, theta: Array, path: Array, distance: float) -> Array:
        """Along the path, by a linear `distance` that is bent as the log of the mean square is."""
        size = theta[self._index] + self._shift
        change = size * np.expm1(np.clip(distance / size, -2, 2))
        moved = theta + path * max(change, -theta[self._index])
        return np.maximum(moved, 0.1 * theta * self._is_residual)

    def limit(self, root: float) -> float | None:
        """Where the signed root of the likelihood-ratio statistic is `root`; None if the steps do not settle."""
        best = self._best
        index = self._index
        others = self._others
        theta = self._moved(
            best.theta, self._path(self._information, others[~best.at_zero[others]]), root * self._error
        )
        for _ in range(_ITERATIONS):
            point = best.objective.at(theta)
            gradient = point.gradient
            information = point.information
            llf = point.llf
            del point  # frees this factorisation before the next is made
            block = information[np.ix_(others, others)]
            if not is_definite(block):
                return None
            step = np.zeros(len(theta))
            lower = (theta * (0.1 * self._is_residual - 1))[others]
            if len(others):
                step[others] = bounded_step(block, gradient[others], lower, np.full(len(others), np.inf))
            gain = step @ (2 * gradient - information @ step)
            statistic = 2 * (best.llf - llf) - gain
            slope = gradient[index] - information[index] @ step
            theta = np.maximum(theta + step, 0)
            if gain > max(0.5 * statistic, _GAIN_LEFT):  # too far from the profile to judge it
                continue
            found = np.sign(root) * np.sqrt(max(statistic, 0))
            if theta[index] == 0 and abs(found) < abs(root):
                if gain < 0.01 * (root**2 - found**2):
                    return 0.0
                continue
            if slope * root >= 0:
                return None
            path = self._path(information, others[theta[others] > 0])
            theta = self._moved(theta, path, (found - root) * found / slope)
            if gain < _GAIN_LEFT and abs(found - root) < _ROOT_LEFT:
                return float(theta[index])
        return None


class Profile:
    """The highest log-likelihood at each value of parameter `index` of the shape in this `place`."""

    def __init__(self, best: Maximum, place: int, index: int) -> None:
        self._best = best
        self._place = place
        self._index = index
        self._shape = best.objective.shapes[place]
        self._position = sum(map(len, best.objective.shapes[:place])) + index
        self.estimate = float(self._shape.holdable(best.values[place])[index])

    def height(self, value: float) -> float:
        return climb(*self._best.objective.holding(self._best.values, self._place, self._index, value)).llf

    def _trials(self, side: float) -> Array:
        """Values ever farther from the estimate."""
        best = self._best
        if isinstance(self._shape, Autocorrelation):
            trials = np.tanh(np.arctanh(self.estimate) + side * 0.25 * 2.0 ** np.arange(7))
            return np.clip(trials, -LARGEST_CORRELATION, LARGEST_CORRELATION)
        assert isinstance(self._shape, Covariance)
        if side < 0:
            is_singular_at_zero = self._shape.definite or isinstance(self._shape, Unstructured)
            return self.estimate * np.array([0.25, 1e-5 * is_singular_at_zero])
        information = best.information[self._position, self._position]
        width = min(information**-0.5, np.abs(best.theta).max()) if information > 0 else np.abs(best.theta).max()
        return self.estimate + max(self.estimate, width) * 3.0 ** np.arange(20)

    def _bracketed(self, root: float) -> float:
        @functools.cache
        def excess(value: float) -> float:
            fall = self._best.llf - self.height(value) if value != self.estimate else 0.0
            return float(np.sqrt(max(2 * fall, 0)) - abs(root))

        inside = self.estimate
        precision = 1e-7 if self._best.objective.tolerance < 1e-10 else 1e-5
        for outside in self._trials(np.sign(root)):
            if excess(outside) > 0:
                return float(
                    optimize.brentq(
                        excess, inside, outside, xtol=precision * abs(outside - inside) / 10, rtol=precision
                    )
                )
            inside = outside
        if isinstance(self._shape, Autocorrelation):
            return float(np.sign(root))
        return 0.0 if root < 0 else np.inf

    def _limit(self, root: float) -> float:
        problem = self._best.objective.system.problem
        if problem is not None and isinstance(self._best.objective, Normal):
            point = self._best.point
            assert isinstance(point, NormalPoint)
            newton = _NewtonProfile(self._best, problem, point.traces * point.theta, self._position)
            found = newton.limit(root) if newton.is_usable else None
            if found is not None:
                return found
        return self._bracketed(root)

    def interval(self, alpha: float) -> tuple[float, float]:
        """The values that a likelihood-ratio test just rejects."""
        root = float(np.sqrt(special.chdtri(1, alpha)))
        is_zero = isinstance(self._shape, Covariance) and (not self.estimate or self._best.vanished[self._position])
        return 0.0 if is_zero else self._limit(-root), self._limit(root)

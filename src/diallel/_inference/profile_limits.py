"""Profile-likelihood limits by Newton's method on all the variances at once.

Each iteration moves the other variances towards their best values, and the profiled one towards its limit. So a limit
costs about one fit, where a search that maximises at each trial value costs several.
"""

from __future__ import annotations

import numpy as np

from diallel._estimation.likelihood import Maximum, Point, bounded_step, is_definite
from diallel._estimation.problem import Problem
from diallel._typing import Array

_ITERATIONS = 12
_FEW_DF = 20  # a residual group with fewer can give the profile another maximum, on which these steps may settle
_GAIN_LEFT, _ROOT_LEFT = 2e-6, 1e-3  # the last step then leaves errors of about 1e-6 standard errors


class Profile:
    """Of variance `index`, about the maximum `best`, where the terms have these `traces`."""

    def __init__(self, problem: Problem, response: Array, best: Maximum, traces: Array, index: int, reml: bool) -> None:
        self._problem, self._response, self._best, self._index, self._reml = problem, response, best, index, reml
        self._is_residual = np.arange(len(best.theta)) >= len(problem.terms)
        self._information = information = best.average_information
        self._others = np.flatnonzero(np.arange(len(best.theta)) != index)
        free = self._others[~best.at_zero[self._others]]
        is_sparse = len(problem.group_sizes) > 1 and traces[self._is_residual].min() < _FEW_DF
        self.is_usable = not (is_sparse or best.at_zero[self._is_residual].any()) and is_definite(information)
        if self.is_usable:
            self._error = (information[index] @ self._path(information, free)) ** -0.5
            # Taken as a mean square less this constant, the variance has a profile that is nearly straight in logs.
            df = problem.terms[index].matrix.shape[1] if index < len(problem.terms) else 0
            df = min(df, traces[index] ** 2 / max(2 * information[index, index] * best.theta[index] ** 2, 1e-300))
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
        best, index, others = self._best, self._index, self._others
        theta = self._moved(
            best.theta, self._path(self._information, others[~best.at_zero[others]]), root * self._error
        )
        for _ in range(_ITERATIONS):
            point = Point(self._problem, self._response, theta, reml=self._reml, rescale=False)
            gradient, information, llf = point.gradient, point.average_information, point.llf
            del point  # frees this factorisation before the next is made
            block = information[np.ix_(others, others)]
            if not is_definite(block):
                return None
            step = np.zeros(len(theta))
            step[others] = bounded_step(block, gradient[others], (theta * (0.1 * self._is_residual - 1))[others])
            gain = step @ (2 * gradient - information @ step)
            statistic, slope = 2 * (best.llf - llf) - gain, gradient[index] - information[index] @ step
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

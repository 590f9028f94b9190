"""Likelihood-ratio tests of variances, and the intervals that invert them."""

from __future__ import annotations

import numpy as np
from scipy import optimize, special

from diallel._estimation.likelihood import Maximum, Point, maximise
from diallel._estimation.problem import Problem
from diallel._inference.profile_limits import Profile
from diallel._typing import Array


def boundary_pvalue(statistic: float, df: int) -> float:
    """From an equal mixture of χ² on df - 1 and df: exact for one variance at zero, conservative for several."""
    return float(0.5 * (special.chdtrc(df, statistic) + (special.chdtrc(df - 1, statistic) if df > 1 else 0.0)))


def drop_term(problem: Problem, response: Array, best: Maximum, term: int, reml: bool) -> tuple[float, bool]:
    """Twice the log-likelihood lost by leaving out a random term, and whether the smaller fit converged."""
    if best.at_zero[term]:
        return 0.0, True
    others = np.delete(np.arange(len(best.theta)), term)
    smaller = problem.with_terms(others[: len(problem.terms) - 1])
    without = maximise(smaller, response, best.theta[others], reml=reml)
    return max(2 * (best.llf - without.llf), 0.0), without.converged


def _searched_limit(problem: Problem, response: Array, best: Maximum, index: int, root: float, reml: bool) -> float:
    """By bracketing, with a whole fit at each trial value. It is slow, and sure."""
    start, estimate = best.theta.copy(), best.theta[index]

    def excess(value: float) -> float:
        start[index] = value
        found = maximise(problem, response, start, reml=reml, held=index)
        return float(np.sqrt(max(2 * (best.llf - found.llf), 0)) - abs(root))

    if root < 0:
        least = 0.0 if index < len(problem.terms) else 1e-5 * estimate
        return optimize.brentq(excess, least, estimate, xtol=1e-8 * estimate, rtol=1e-7) if excess(least) > 0 else 0.0
    information = Point(problem, response, best.theta, reml=reml, rescale=False).expected_information[index, index]
    width, inside = max(estimate, information**-0.5 if information > 0 else best.theta.max()), estimate
    for outside in estimate + width * 3.0 ** np.arange(20):
        if excess(outside) > 0:
            return optimize.brentq(excess, inside, outside, xtol=1e-8 * width, rtol=1e-7)
        inside = outside
    return np.inf


def profile_interval(
    problem: Problem, response: Array, best: Maximum, traces: Array, index: int, drop: float, reml: bool
) -> list[float]:
    """The values of one variance at which twice the profile log-likelihood is `drop` below its maximum."""
    profile = Profile(problem, response, best, traces, index, reml)

    def limit(root: float) -> float:
        found = profile.limit(root) if profile.is_usable else None
        return _searched_limit(problem, response, best, index, root, reml) if found is None else found

    return [0.0 if best.at_zero[index] else limit(-np.sqrt(drop)), limit(np.sqrt(drop))]

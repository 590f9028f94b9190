"""Likelihood-ratio tests of variances, and the intervals that invert them."""

from __future__ import annotations

import numpy as np
from scipy import optimize, special

from diallel._estimation.likelihood import Maximum, Point, maximise
from diallel._estimation.problem import Problem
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


def profile_interval(problem: Problem, response: Array, best: Maximum, index: int, drop: float, reml: bool) -> Array:
    """The values of one variance at which twice the profile log-likelihood is `drop` below its maximum."""
    start = best.theta.copy()

    def excess(value: float) -> float:
        start[index] = value
        found = maximise(problem, response, start, reml=reml, held=index)
        return float(np.sqrt(max(2 * (best.llf - found.llf), 0)) - np.sqrt(drop))

    estimate = best.theta[index]
    information = Point(problem, response, best.theta, reml=reml, rescale=False).expected_information[index, index]
    width = max(estimate, information**-0.5 if information > 0 else best.theta.max())
    least = 0.0 if index < len(problem.terms) else 1e-5 * estimate
    lower = 0.0
    if not best.at_zero[index] and excess(least) > 0:
        lower = optimize.brentq(excess, least, estimate, xtol=1e-8 * estimate, rtol=1e-7)
    inside = estimate
    for outside in estimate + width * 3.0 ** np.arange(20):
        if excess(outside) > 0:
            return np.array([lower, optimize.brentq(excess, inside, outside, xtol=1e-8 * width, rtol=1e-7)])
        inside = outside
    return np.array([lower, np.inf])

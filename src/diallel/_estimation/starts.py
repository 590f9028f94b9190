"""When the search for the maximum of the likelihood starts again, and from where."""

from __future__ import annotations

import numpy as np

from diallel._estimation.problem import Problem
from diallel._typing import Array


def mean_diagonal(problem: Problem) -> Array:
    """The variance that one unit of each component adds to an average row."""
    diagonal = problem.gram.diagonal()
    for equations, factor in problem.loadings:
        diagonal[equations] *= (factor**2).sum(axis=1)
    return np.r_[problem.by_term(diagonal) / problem.nobs, np.ones(len(problem.group_sizes))]


def may_have_another_maximum(problem: Problem) -> bool:
    """Whether the df are few for the number of variances. Simulated diallels had a second maximum only then."""
    size = len(problem.terms) + len(problem.group_sizes)
    return bool(problem.terms) and problem.nobs - problem.rank <= size * min(2 * size, 12)


def other_starts(problem: Problem, theta: Array) -> list[Array]:
    """Points far from the maximum θ, since a rival gives the same variation to other components.

    They give it all to the residual; nearly all to the random terms; and half to each term that θ has at zero.
    """
    count, diagonal = len(problem.terms), mean_diagonal(problem)
    total, is_residual = theta @ diagonal, np.arange(len(theta)) >= count
    shares = [1.0 * is_residual, np.where(is_residual, 0.01, 1.0)]
    found = np.maximum(theta * diagonal / total, 0.01 * is_residual)
    shares += [found + np.eye(len(theta))[term] for term in np.flatnonzero(theta[:count] == 0)]
    return [total * share / diagonal for share in shares]

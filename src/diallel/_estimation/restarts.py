"""Where a search starts again, in the kinds of model whose likelihood often has more than one peak."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from diallel._estimation.factor_starts import rival_factors
from diallel._estimation.field_starts import rival_trends
from diallel._estimation.fields import Fields
from diallel._estimation.laplace import LaplacePoint
from diallel._estimation.normal import Normal, NormalPoint
from diallel._estimation.objective import Maximum
from diallel._estimation.residuals import BetweenTraits
from diallel._estimation.shapes import Covariance, FactorAnalytic, Values, is_held, split
from diallel._typing import Array

Start = tuple[str, Callable[[Values], Values]]
"""A name for the record, and what the start changes in the best values so far."""

_FEW_VALUES = 8


def _only(values: Values) -> Callable[[Values], Values]:
    return lambda best: values


def _replaced(values: Values, changes: dict[int, Array]) -> Values:
    """NaN in a change keeps what is there."""
    return [
        np.where(np.isnan(changes[k]), value, changes[k]) if k in changes else value for k, value in enumerate(values)
    ]


def _of_few_df(best: Maximum) -> Iterator[Start]:
    """Simulated diallels with single variances had a second maximum only where the df were few for the variances.

    A rival gives the same variation to other components. So the starts give it all to the residual; nearly all to the
    random terms; and half to each term that is at zero.
    """
    problem = best.objective.system.problem
    size = len(best.theta)
    if not problem or not problem.terms or problem.nobs - problem.rank > size * min(2 * size, 12):
        return
    diagonal = np.maximum(problem.mean_diagonals, 1e-300)
    total = best.theta @ diagonal
    is_residual = np.arange(size) >= len(problem.terms)
    shares = {"residual alone": 1.0 * is_residual, "random terms alone": np.where(is_residual, 0.01, 1.0)}
    found = np.maximum(best.theta * diagonal / total, 0.01 * is_residual)
    for term in np.flatnonzero(best.theta == 0).tolist():
        shares[f"more of {problem.terms[term].name}"] = found + np.eye(size)[term]
    for name, share in shares.items():
        theta = np.where(
            is_held(best.objective.shapes) | (problem.mean_diagonals == 0), best.theta, total * share / diagonal
        )
        yield name, _only(split(best.objective.shapes, theta))


def _of_traits(best: Maximum) -> Iterator[Start]:
    """With several traits and little data: the terms correlated one way, and the residual the other."""
    system = best.objective.system
    if not isinstance(system.residual, BetweenTraits) or system.nobs > _FEW_VALUES * len(best.theta):
        return
    for sign, name in ((1, "terms correlated positively"), (-1, "terms correlated negatively")):
        values = []
        for k, shape in enumerate(system.shapes):
            assert isinstance(shape, Covariance)
            signs = (sign if k < len(system.terms) else -sign) ** np.arange(shape.size)
            values.append(shape.units * (0.8 * np.outer(signs, signs) + 0.2 * np.eye(shape.size))[shape.pairs])
        yield name, _only(values)


def _normal_point(best: Maximum) -> NormalPoint:
    point = best.point
    if isinstance(point, LaplacePoint):
        working, theta = point.working_model
        return working.at(theta)
    assert isinstance(point, NormalPoint)
    return point


def other_starts(best: Maximum, visited: Sequence[Values]) -> list[Start]:
    """Beside the `best` maximum so far; leaving out those that would lead to one that was `visited`."""
    objective = best.objective
    starts = [*_of_few_df(best), *_of_traits(best)] if isinstance(objective, Normal) else []
    for k, shape in enumerate(objective.shapes):
        if isinstance(shape, FactorAnalytic):
            for rank, value in enumerate(rival_factors(_normal_point(best), k, [each[k] for each in visited]), 1):
                name = f"other factors for {objective.system.terms[k].name}, {len(visited) + rank - 1}"
                starts.append((name, partial(_replaced, changes={k: value})))
    if isinstance(objective.system.residual, Fields):
        trends = rival_trends(_normal_point(best), visited)
        starts += [(name, partial(_replaced, changes=changes)) for name, changes in trends]
    return starts

"""A slower search for fields, where Newton's steps crawl.

A smooth trend has a ridge of likelihood, along which its variance grows as its autocorrelations approach 1. The ridge
is bent in θ, and nearly straight in the log of the variance and the inverse tanh of the autocorrelations.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import optimize

from diallel._estimation.structured.shapes import LARGEST_CORRELATION, LEAST, Correlation, Shape
from diallel._estimation.structured.steps import Charts
from diallel._typing import Array

Likelihood = Callable[[Array], tuple[float, Array]]
"""From θ to the log-likelihood and its gradient."""


def _is_straightened(shape: Shape) -> bool:
    return isinstance(shape, Correlation) or (shape.definite and shape.size == 1)


def follow_ridges(shapes: Sequence[Shape], values: Sequence[Array], likelihood: Likelihood) -> tuple[list[Array], bool]:
    """The values that L-BFGS reaches from these, and whether it converged."""
    own = np.array([_is_straightened(shape) for shape in shapes])
    theirs, others = np.repeat(own, list(map(len, shapes))), np.flatnonzero(~own).tolist()
    charts = Charts([shapes[k] for k in others], [values[k] for k in others], moving=True)
    is_correlation = np.array([isinstance(shape, Correlation) for shape in shapes])[own]
    start, bounds, edge = [], [], np.arctanh(LARGEST_CORRELATION)
    for shape, value in ((shapes[k], values[k]) for k in np.flatnonzero(own).tolist()):
        if isinstance(shape, Correlation):
            start.append(np.arctanh(value[0]))
            bounds.append((-edge, edge))
        else:
            start.append(np.log(shape.theta(value)[0]))
            bounds.append((np.log(LEAST * shape.unit[0] ** 2), np.log(shape.unit[0] ** 2 / LEAST)))
    count = len(start)

    def straightened(phi: Array) -> Array:
        return np.where(is_correlation, np.tanh(phi[:count]), np.exp(phi[:count]))

    def objective(phi: Array) -> tuple[float, Array]:
        theta = np.zeros(len(theirs))
        theta[theirs], theta[~theirs] = straightened(phi), charts.theta(phi[count:])
        llf, gradient = likelihood(theta)
        slopes = np.where(is_correlation, 1 - theta[theirs] ** 2, theta[theirs])
        return -llf, -np.r_[slopes * gradient[theirs], gradient[~theirs] @ charts.jacobian(phi[count:])]

    bounds += [(-np.inf, np.inf)] * len(charts.start)
    options = {"maxcor": 30, "maxiter": 300, "ftol": 1e-11, "gtol": 1e-3}
    best = optimize.minimize(
        objective, np.r_[start, charts.start], jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    found = dict(zip(others, charts.values(best.x[count:]), strict=True))
    for k, correlation, theta in zip(np.flatnonzero(own).tolist(), is_correlation, straightened(best.x), strict=True):
        found[k] = np.array([theta]) if correlation else np.sqrt([[theta]])
    low, high = np.transpose(bounds)
    left = np.abs(np.clip(best.x - best.jac, low, high) - best.x).max()
    return [found[k] for k in range(len(shapes))], bool(left < 0.02)

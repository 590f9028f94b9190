"""Which parameters of covariance structures the design says nothing of, or cannot tell apart."""

from __future__ import annotations

import numpy as np

from diallel._estimation.information import FLAT, scaled_spectrum
from diallel._estimation.normal import Normal
from diallel._estimation.shapes import FactorAnalytic, Shape, Values, is_held, theta_of
from diallel._estimation.steps import free_directions
from diallel._typing import Array


def _generic(shape: Shape, value: Array) -> Array:
    """Loadings with no symmetry, which would hide some of their directions."""
    if not isinstance(shape, FactorAnalytic):
        return value
    loadings = np.random.default_rng(0).standard_normal((shape.size, shape.factors))
    return shape.unit[:, None] * shape.from_parts(loadings, np.ones(shape.size))


def unidentified(objective: Normal, start: Values, information: Array) -> tuple[Array, Array]:
    """The elements of θ that have no information; and those that are confounded. `start` is an interior point.

    The average `information` can be singular by chance; its mean over made-up responses is so only by design.
    """
    shapes = objective.shapes
    held = is_held(shapes)
    units = np.concatenate([shape.units for shape in shapes])
    jacobian = free_directions(shapes, list(map(_generic, shapes, start)), ~held, off_boundary=True)
    is_free = ~held & np.repeat([not isinstance(shape, FactorAnalytic) for shape in shapes], list(map(len, shapes)))

    def deficiency(information: Array) -> tuple[Array, Array]:
        unknown = is_free & (np.diagonal(information) * units**2 < 1e-12)
        known = jacobian[~unknown]
        values, vectors = scaled_spectrum(known.T @ information[np.ix_(~unknown, ~unknown)] @ known)
        lacking = sum(shape.count for shape in shapes) - unknown.sum() - (values > FLAT).sum()
        moved = np.abs(jacobian @ vectors[:, values <= FLAT]) / units[:, None] * ~unknown[:, None]
        return unknown, (moved > 1e-4 * moved.max(initial=0)).any(axis=1) & (lacking > 0)

    unknown, confounded = deficiency(information)
    if not unknown.any() and not confounded.any():
        return unknown, confounded
    theta = theta_of(shapes, start)
    system = objective.system
    equations = objective.at(theta).equations
    rng = np.random.default_rng(0)
    count = 2 + max((term.shape.size for term in system.terms), default=0)
    probes = (system.fixed_only.whiten(system.draw(theta, rng))[:, None] for _ in range(count))
    total = np.sum([equations.second_order(equations.solve(probe))[0] for probe in probes], axis=0)
    return deficiency(total / np.outer(equations.unit, equations.unit))

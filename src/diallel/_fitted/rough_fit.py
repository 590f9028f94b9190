"""A first fit with single variances, which gives each parameter its size and its starting value."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from diallel._errors import DiallelError, listing
from diallel._estimation.equations import Equations
from diallel._estimation.problem import Problem
from diallel._estimation.separability import starting_values
from diallel._formula.components import Components
from diallel._typing import Array


class ConstantTraitError(DiallelError):
    """Some of the traits fitted together do not vary; `traits` holds their positions in the model."""

    traits: Sequence[int] = ()


def varying_responses(components: Components, traits: Sequence[int]) -> tuple[Array, Array]:
    """The traits on the design's rows, and their least-squares residuals; an error if some have none."""
    design = components.design
    problem = components.problem
    responses = design.spec.responses[np.ix_(design.rows, np.array(traits))]
    residuals = problem.detrend(responses)[1]
    flat = np.abs(residuals).max(axis=0) <= 1e-13 * np.abs(problem.whiten(responses)).max(axis=0)
    if flat.any():
        constant = np.array(traits)[flat].tolist()
        error = ConstantTraitError(
            f"{listing(design.spec.traits[k] for k in constant)} does not vary once the fixed terms are fitted, so it "
            "has no variances. Leave it out."
        )
        error.traits = constant
        raise error
    return responses, residuals


@dataclass(frozen=True)
class RoughFit:
    """The variances θ of a `problem`, for a detrended `response`. `variances` has one for each term as written."""

    problem: Problem
    response: Array
    theta: Array
    variances: Array

    @classmethod
    def of_trait(cls, components: Components, trait: int) -> RoughFit:
        """MINQUE for zero priors."""
        response = varying_responses(components, [trait])[1][:, 0]
        theta = starting_values(components.problem, components.moments, response)
        residual = theta[len(components.blocks) :]
        found = dict(zip(components.blocks, theta, strict=False))
        terms = [found.get(block, 0.2 * residual.mean()) for block in components.design.random]
        return cls(components.problem, response, theta, np.r_[terms, residual])

    @classmethod
    def in_equal_shares(cls, problem: Problem, values: Array) -> RoughFit:
        """What least squares leaves is shared among the terms and the residual."""
        response = problem.detrend(values)[1]
        share = max(float(np.mean(response**2)), 1e-4) / (len(problem.terms) + 1)
        theta = share / problem.mean_diagonals
        return cls(problem, response, theta, theta)

    @property
    def residuals(self) -> Array:
        return Equations(self.problem, self.theta).solve(self.response[:, None]).residuals[:, 0]

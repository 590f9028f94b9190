"""A Laplace fit as a mixed fit: the normal model of the working response, with the weights at the mode."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from diallel._errors import DiallelError, listing
from diallel._estimation.fits import Estimator, Fit
from diallel._estimation.laplace.search import Maximum
from diallel._estimation.separability import separate
from diallel._estimation.starts import mean_diagonal
from diallel._fitted.mixed import MixedFit
from diallel._formula.components import Components
from diallel._formula.design import Design
from diallel._formula.outcomes import Distribution, Outcome
from diallel._genetics.functions import Functions
from diallel._inference.allowance import Allowance
from diallel._inference.pivots import MeanSquares
from diallel._progress import bars
from diallel._solver.dense import sandwich_diagonal
from diallel._typing import Array, Sparse

_LEAST_WEIGHT = 1e-7
"""Keeps the equations definite where a fixed term separates the data."""


def components_of(design: Design, outcome: Outcome) -> Components:
    """The terms that can be separated. The distribution's own variance is known, and takes the residual's place."""
    components = Components(design, known_residual=True)
    if not components.blocks:
        raise DiallelError(f"{' '.join(components.notes())} No random term is left: use smf.glm, or fewer fixed terms.")
    if outcome.is_binary:
        kept = separate(components.problem).kept
        lost = [block.name for k, block in enumerate(components.blocks) if k not in kept]
        if lost:
            raise DiallelError(
                f"With one 0/1 record for each effect, the variance of {listing(lost)} cannot be estimated. "
                "Leave the term out."
            )
    return components


class _Estimate(Fit):
    """The variances, and then 1 for the working residual."""

    def __init__(self, maximum: Maximum, components: Components) -> None:
        point = maximum.point
        response = point.eta - point.system.offset + point.score / components.problem.weights
        super().__init__(Estimator("ml", np.ones(len(components))), components.problem, response[:, None])
        self.theta = np.append(point.theta, 1.0)[:, None]


class _Normal:
    """Inference on β by the normal distribution."""

    def __init__(self, covariance: Array) -> None:
        self.covariance = covariance

    def variances(self, functions: Sparse) -> Array:
        return sandwich_diagonal(functions, self.covariance)

    def satterthwaite(self, functions: Sparse, theta_covariance: Array) -> Array:
        return np.full(functions.shape[0], np.inf)

    def joint_satterthwaite(self, functions: Array, theta_covariance: Array) -> float:
        return np.inf


class GeneralisedFit(MixedFit):
    """Every function of the effects is on the scale of the link."""

    def __init__(
        self, components: Components, distribution: Distribution, outcome: Outcome, maximum: Maximum, progress: bool
    ) -> None:
        self.distribution, self.outcome, self.maximum, self.point = distribution, outcome, maximum, maximum.point
        self.family, self.unweighted = outcome.family, components
        working = copy.copy(components)
        working.problem = replace(components.problem, weights=np.maximum(self.point.weights, _LEAST_WEIGHT))
        super().__init__(components.design, {}, working, _Estimate(maximum, working), 0, progress)

    @cached_property
    def variances(self) -> Array:
        return self.theta

    @cached_property
    def parameter_covariance(self) -> Array:
        """Of θ, α and β."""
        with bars(self.progress):
            return self.maximum.covariance

    @cached_property
    def sampling_covariance(self) -> Array:
        count = len(self.point.theta)
        return np.pad(self.parameter_covariance[:count, :count], (0, 1))

    @cached_property
    def testing_covariance(self) -> Array:
        return self.sampling_covariance

    @cached_property
    def inference(self) -> Any:
        first = len(self.point.theta) + 1
        return _Normal(self.parameter_covariance[first:, first:])

    @cached_property
    def detrended(self) -> tuple[Array, Array]:
        problem = self.components.problem
        return self.point.beta, problem.whiten(self.fit.responses[:, 0] - problem.fixed @ self.point.beta)

    @cached_property
    def effects(self) -> Array:
        point = self.point
        return np.r_[np.where(point.theta[point.system.random.term_of] > 0, point.effects, 0.0), point.beta]

    @cached_property
    def llf(self) -> float:
        return self.point.llf

    @cached_property
    def _allowance(self) -> Allowance:
        # The noise is counted for each effect and not for each row, so 0/1 records and their totals agree.
        problem = self.components.problem
        total = self.point.theta @ mean_diagonal(problem)[:-1] + problem.bounds[-1] / problem.nobs
        return Allowance(self.equations, self.detrended[1], known_residual=True, total=float(total))

    def covariance(self, functions: Functions) -> Array:
        if self.is_random(functions):
            return super().covariance(functions)
        weights = functions.on_parameters(self.design)[0]
        return weights @ (weights @ self.inference.covariance).T

    @cached_property
    def mean_squares(self) -> MeanSquares:
        """Those of the working model, at their expectations, with the residual's known exactly."""
        with bars(self.progress):
            lines = MeanSquares.from_information(self.equations, self.detrended[1], self.components.moments)
        return replace(lines, observed=lines.coefficients @ self.variances, df=np.append(lines.df[:-1], np.inf))

    def draw(self, rng: np.random.Generator) -> Array:
        """New counts, from new random effects."""
        point = self.point
        random = self.unweighted.problem.draw(np.append(point.theta, 0.0), rng)[0]
        return self.family.draw(point.base + random, point.alpha, rng)

    @property
    def residuals(self) -> Array:
        """Each row's count less its expectation, over its trials."""
        return self.family.counts / self.family.trials - self.family.mean(self.point.eta)

    @property
    def count_variances(self) -> Array:
        return np.maximum(self.family.trials * self.family.variance(self.point.eta, self.point.alpha), 1e-300)

    @property
    def pearson_residuals(self) -> Array:
        return self.residuals * self.family.trials / np.sqrt(self.count_variances)

    @property
    def deviance_residuals(self) -> Array:
        gap = self.family.saturated(self.point.alpha) - self.family.kernel(self.point.eta, self.point.alpha)
        return np.sign(self.residuals) * np.sqrt(2 * np.maximum(gap, 0))

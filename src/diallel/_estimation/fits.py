"""Every estimator of variance components behind one interface, for traits that share their rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from diallel._errors import DiallelError
from diallel._estimation.henderson import Plan, partition
from diallel._estimation.information import covariance_along, is_definite
from diallel._estimation.minque import Minque
from diallel._estimation.normal import Normal
from diallel._estimation.objective import Maximum, Objective
from diallel._estimation.problem import Problem
from diallel._estimation.search import maximise
from diallel._estimation.shapes import Values
from diallel._estimation.system import System
from diallel._typing import Array

Bilinear = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Estimator:
    """A method with its settings. `error` is an outside (mean square, df), and `start` the user's starting values."""

    method: str
    priors: Array
    plan: Plan | None = None
    error: tuple[float, float] | None = None
    maxiter: int = 100
    start: Values | None = None

    @property
    def is_likelihood(self) -> bool:
        return self.method not in ("minque", "henderson")

    def by_moments(self, system: System, responses: Array) -> Fit:
        """MINQUE or Henderson's method, for (n, traits) responses."""
        return MinqueFit(self, system, responses) if self.method == "minque" else HendersonFit(self, system, responses)

    def maximise(self, objective: Objective, start: Values) -> Maximum:
        """The user's start takes the place of all the others."""
        return maximise(objective, self.start or start, self.maxiter, restart=self.start is None)


class Fit:
    """`theta` is (components, traits), as reported."""

    theta: Array

    def __init__(self, estimator: Estimator, system: System, responses: Array) -> None:
        self.estimator = estimator
        self.system = system
        self.responses = responses

    @property
    def problem(self) -> Problem:
        """For a model of single variances."""
        assert self.system.problem is not None
        return self.system.problem

    def working(self, trait: int) -> Array:
        """The variances for weighting and prediction: none negative, and the residual ones positive."""
        return feasible(self.theta[:, trait], len(self.problem.terms))

    def sampling_covariance(self, trait: int) -> Array:
        raise NotImplementedError

    def sampling_covariances(self) -> Array:
        """(traits, len θ, len θ)."""
        return np.array([self.sampling_covariance(k) for k in range(self.theta.shape[1])])

    def standard_errors(self) -> Array:
        return np.sqrt(np.einsum("tii->it", self.sampling_covariances()))

    def testing_covariance(self, trait: int) -> Array:
        """The covariance behind Satterthwaite's df, in which a component at or below zero is a constant."""
        positive = self.theta[:, trait] > 0
        return self.sampling_covariance(trait) * np.outer(positive, positive)

    def with_outside_error(self, covariance: Array, information: Array) -> Array:
        """Estimates that maximise a likelihood move with an outside error, which has a variance of its own."""
        if self.estimator.error is None:
            return covariance
        square, df = self.estimator.error
        moves = np.eye(len(covariance))[-1] - covariance @ information[:, -1]
        return covariance + np.outer(moves, moves) * 2 * square**2 / df

    def covariances(self, first: int, second: int) -> tuple[Array, Bilinear]:
        """Two traits' covariance components, and the bilinear form that gives their sampling covariance."""
        raise NotImplementedError


def feasible(theta: Array, count: int) -> Array:
    theta = np.maximum(theta, 0)
    if not theta.any():
        raise DiallelError(
            "The trait does not vary once the fixed terms are fitted, so it has no effects. Leave it out."
        )
    theta[count:] = np.where(theta[count:] > 1e-13 * theta.max(), theta[count:], 1e-7 * theta.max())
    return theta


class MinqueFit(Fit):
    def __init__(self, estimator: Estimator, system: System, responses: Array) -> None:
        super().__init__(estimator, system, responses)
        self.minque = Minque(self.problem, estimator.priors)
        self.theta = self.minque.variances(responses)
        self._covariances: dict[int, Array] = {}

    def sampling_covariance(self, trait: int) -> Array:
        if trait not in self._covariances:
            self._covariances[trait] = self.minque.sampling_covariance(np.maximum(self.theta[:, trait], 0))
        return self._covariances[trait]

    def sampling_covariances(self) -> Array:
        size, traits = self.theta.shape
        if traits <= size * (size + 1) // 2:
            return super().sampling_covariances()
        return self.minque.sampling_covariances(np.maximum(self.theta, 0))

    def covariances(self, first: int, second: int) -> tuple[Array, Bilinear]:
        return self.minque.covariances(self.responses[:, [first, second]]), self.minque.bilinear


class HendersonFit(Fit):
    def __init__(self, estimator: Estimator, system: System, responses: Array) -> None:
        super().__init__(estimator, system, responses)
        assert estimator.plan is not None
        self.partition = partition(self.problem, estimator.plan, responses)
        self.table = self.partition.table
        self.mean_squares = self.partition.mean_squares()
        if estimator.error:
            self.table = replace(self.table, df=np.append(self.table.df[:-1], estimator.error[1]))
            self.mean_squares[-1] = estimator.error[0]
        self.names = [line.name for line in estimator.plan.lines]
        empty = [[*self.names, "Residual"][line] for line in self.table.sources if not self.table.df[line] > 0]
        if empty:
            remedy = "Write each term after those that it contains (gca before sca)"
            if empty == ["Residual"]:
                remedy = "For a table of means, give the error with fit(mse=..., df_error=...)"
            raise DiallelError(
                f"Henderson's method leaves {empty[0]} no degrees of freedom, since the other terms span it. "
                f"{remedy}; or leave a term out, or use method='reml'."
            )
        self.theta = self.table.components(self.mean_squares)

    def sampling_covariance(self, trait: int) -> Array:
        return self.table.bilinear(self.theta[:, trait], self.theta[:, trait])

    def sampling_covariances(self) -> Array:
        units = np.eye(len(self.theta))
        tensor = np.array([[self.table.bilinear(first, second) for second in units] for first in units])
        return np.tensordot(self.theta[:, None] * self.theta, tensor, axes=([0, 1], [0, 1]))

    def testing_covariance(self, trait: int) -> Array:
        theta = np.maximum(self.theta[:, trait], 0)
        return self.table.bilinear(theta, theta, offset=0) * np.outer(theta > 0, theta > 0)

    def covariances(self, first: int, second: int) -> tuple[Array, Bilinear]:
        return self.table.components(self.partition.mean_products(first, second)), self.table.bilinear


class LikelihoodFit(Fit):
    """A maximum for each trait; or one, for several traits in one likelihood."""

    def __init__(self, estimator: Estimator, system: System, responses: Array, maxima: Sequence[Maximum]) -> None:
        super().__init__(estimator, system, responses)
        self.maxima = maxima
        self.theta = np.column_stack([np.where(best.vanished, 0.0, best.theta) for best in maxima])

    def working(self, trait: int) -> Array:
        return self.maxima[trait].theta

    def covariance_from(self, trait: int, information: Array) -> Array:
        """With each matrix held at its rank."""
        return self.with_outside_error(covariance_along(self.maxima[trait].directions(), information), information)

    def is_informative(self, trait: int, information: Array) -> bool:
        directions = self.maxima[trait].directions()
        return is_definite(directions.T @ information @ directions)

    def sampling_covariance(self, trait: int) -> Array:
        best = self.maxima[trait]
        if self.system.problem is None or self.is_informative(trait, best.information):
            return self.covariance_from(trait, best.information)
        assert isinstance(best.objective, Normal)
        return self.covariance_from(trait, best.objective.at(best.theta).expected_information)

    def standard_errors(self) -> Array:
        return np.where(self.theta > 0, super().standard_errors(), np.nan)

    def covariances(self, first: int, second: int) -> tuple[Array, Bilinear]:
        columns = [first, second]
        working = np.column_stack([self.working(first), self.working(second)])
        return covariances_at(self.problem, self.responses[:, columns], self.theta[:, columns], working)


class SharedRowsFit(Fit):
    """Two traits on the rows that have both, with the variances that each one's likelihood gave on all its own rows."""

    def __init__(self, system: System, responses: Array, own: Sequence[tuple[Fit, int]]) -> None:
        super().__init__(own[0][0].estimator, system, responses)
        self.theta = np.column_stack([fit.theta[:, column] for fit, column in own])
        self._working = np.column_stack([fit.working(column) for fit, column in own])

    def covariances(self, first: int, second: int) -> tuple[Array, Bilinear]:
        columns = [first, second]
        return covariances_at(
            self.problem, self.responses[:, columns], self.theta[:, columns], self._working[:, columns]
        )


def covariances_at(problem: Problem, responses: Array, theta: Array, working: Array) -> tuple[Array, Bilinear]:
    """MINQUE's equation 9, with priors that average two traits' `working` variances, each scaled to unit total.

    For one trait taken twice, those are the REML equations. A term whose θ is zero in either has no covariance.
    """
    priors = (working / working.sum(axis=0)).mean(axis=1)
    size = len(working)
    used = np.flatnonzero(priors > 0)
    minque = Minque(problem.with_terms(used[:-1]), priors[used])
    covariances = np.zeros(size)
    covariances[used] = minque.covariances(responses)

    def bilinear(left: Array, right: Array) -> Array:
        form = np.zeros((size, size))
        form[np.ix_(used, used)] = minque.bilinear(left[used], right[used])
        return form

    return covariances * (theta > 0).all(axis=1), bilinear

"""The tasks that the jackknife and the bootstrap hand to workers.

They hold arrays only, so they pickle anywhere; and they hash by identity, since Dask hashes its tasks.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from diallel._errors import DiallelError
from diallel._estimation.equations import equations_at
from diallel._estimation.fits import Estimator, LikelihoodFit, covariances_at, feasible
from diallel._estimation.problem import Problem
from diallel._estimation.separability import Separation, separate
from diallel._solver.dense import ColumnBasis
from diallel._typing import Array

Bootstrap = Callable[[Sequence[np.random.SeedSequence]], tuple[Array, int]]
"""Simulates and fits a trait for each seed; gives the (replicates, len θ) estimates, and how many did not converge."""


@dataclass(frozen=True, eq=False)
class Refit:
    """An estimator on a problem whose responses are (n, 1) or (n, 2)."""

    estimator: Estimator
    problem: Problem
    responses: Array

    def _on_rows(self, rows: Array) -> tuple[Problem, ColumnBasis, Separation] | None:
        """The problem on some rows; None if those cannot separate all its components."""
        if not len(rows):
            return None
        problem, basis = self.problem.on_rows(rows)
        if problem.nobs <= problem.rank or len(problem.group_sizes) < len(self.problem.group_sizes):
            return None
        separation = separate(problem, known_residual=self.estimator.error is not None)
        return (problem, basis, separation) if len(separation.kept) == len(problem.terms) else None

    def components_without(self, unit: Array) -> tuple[Array, bool]:
        """The variances, or the two traits' covariances, without some rows (NaN if inseparable); and convergence."""
        rows = np.delete(np.arange(self.problem.nobs), unit)
        failed = np.full(len(self.estimator.priors), np.nan), True
        reduced = self._on_rows(rows)
        if reduced is None:
            return failed
        problem, basis, separation = reduced
        plan = self.estimator.plan and self.estimator.plan.on_rows(rows, basis.kept)
        try:
            fit = replace(self.estimator, plan=plan).fit(problem, self.responses[rows], separation.moments)
        except DiallelError:
            return failed
        converged = not isinstance(fit, LikelihoodFit) or all(best.converged for best in fit.maxima)
        return fit.theta[:, 0] if self.responses.shape[1] == 1 else fit.covariances(0, 1)[0], converged

    def covariances_without(self, task: tuple[Array, Array]) -> Array:
        """Two traits' covariances, at their (components, 2) variances, without some rows; NaN if inseparable."""
        unit, theta = task
        rows = np.delete(np.arange(self.problem.nobs), unit)
        reduced = self._on_rows(rows)
        if reduced is None:
            return np.full(len(theta), np.nan)
        working = np.column_stack([feasible(own, len(self.problem.terms)) for own in theta.T])
        return covariances_at(reduced[0], self.responses[rows], theta, working)[0]

    def effects_without(self, task: tuple[Array, Array]) -> tuple[Array, Array]:
        """Every effect, at given variances, without some rows; and the (p, d) fixed directions that those rows took."""
        unit, theta = task
        rows = np.delete(np.arange(self.problem.nobs), unit)
        problem, basis = self.problem.on_rows(rows)
        trend, response = problem.detrend(self.responses[rows])
        solved = equations_at(problem, theta).solve(response).effects[:, 0]
        first = problem.bounds[-1]
        effects = np.zeros(first + self.problem.rank)
        effects[:first], effects[first + basis.kept] = solved[:first], solved[first:] + trend[:, 0]
        return effects, basis.null_space


@dataclass(frozen=True, eq=False)
class Replicate:
    """Parametric bootstrap replicates from variances `theta`."""

    estimator: Estimator
    problem: Problem
    theta: Array

    def __call__(self, seeds: Sequence[np.random.SeedSequence]) -> tuple[Array, int]:
        """(replicates, components) estimates, and how many fits did not converge."""
        generators = [np.random.default_rng(seed) for seed in seeds]
        responses = np.column_stack([self.problem.draw(self.theta, rng)[0] for rng in generators])
        if self.estimator.error is None:
            fit = self.estimator.fit(self.problem, responses)
            return fit.theta.T, sum(not best.converged for best in getattr(fit, "maxima", ()))
        square, df = self.estimator.error
        estimators = [replace(self.estimator, error=(square * rng.chisquare(df) / df, df)) for rng in generators]
        return np.hstack([each.fit(self.problem, responses[:, [k]]).theta for k, each in enumerate(estimators)]).T, 0

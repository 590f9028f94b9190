"""A model fitted again, to fewer rows or to simulated data: the tasks of the jackknife, the bootstrap and
cross-validation. They hold arrays only, so they pickle anywhere, and hash by identity, as Dask needs.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from diallel._errors import DiallelError
from diallel._estimation.fits import Estimator, covariances_at, feasible
from diallel._estimation.laplace import Laplace
from diallel._estimation.normal import Normal
from diallel._estimation.objective import Objective
from diallel._estimation.search import climb
from diallel._estimation.separability import separate, starting_values
from diallel._estimation.shapes import Coefficients, Values, is_held, split, theta_of
from diallel._estimation.system import Subset, System
from diallel._typing import Array


class Refitted(NamedTuple):
    """θ as it is reported; the whole model's effects; and the (effects, d) directions that the rows leave `open`."""

    theta: Array
    effects: Array
    open: Array
    converged: bool = True


def _require_separable(system: System) -> Array | None:
    """The moments that give a model of single variances its starting values."""
    if system.nobs <= system.rank:
        raise DiallelError("The fixed terms fit every value.")
    for term in system.terms:
        if not all(level.nnz for level in term.levels):
            raise DiallelError(f"No row is left for a variance of {term.name}.")
    if system.problem is None:
        return None
    separation = separate(system.problem, known_residual=bool(is_held(system.shapes)[-1]))
    lost = [term.name for k, term in enumerate(system.problem.terms) if k not in separation.kept]
    if lost:
        raise DiallelError(f"The variance of {' and '.join(dict.fromkeys(lost))} cannot be told from the other terms.")
    return separation.moments


def _on_subset(estimator: Estimator, subset: Subset) -> Estimator:
    plan = estimator.plan and estimator.plan.on_rows(subset.rows, subset.basis.kept)
    return replace(estimator, plan=plan, start=None)


@dataclass(frozen=True, eq=False)
class Refit:
    """An `estimator` that gave these `values`, none negative, for an `objective`'s data."""

    estimator: Estimator
    objective: Objective
    values: Values

    def _estimate(self, estimator: Estimator, objective: Objective, start: Values) -> tuple[Array, Values, bool]:
        """θ as it is reported, values that the equations can use, and whether a search converged."""
        if estimator.is_likelihood:
            best = estimator.maximise(objective, start)
            return np.where(best.vanished, 0.0, best.theta), best.values, best.converged
        assert isinstance(objective, Normal)
        fit = estimator.by_moments(objective.system, objective.response[:, None])
        return fit.theta[:, 0], split(objective.shapes, fit.working(0)), True

    def _estimate_on(self, subset: Subset) -> tuple[Array, Values, bool]:
        """Single variances start as a first fit of these rows would. Dearer models start at the whole fit."""
        moments = _require_separable(subset.system)
        objective, start = self.objective.on_rows(subset, self.values)
        problem = subset.system.problem
        if isinstance(objective, Normal) and problem and moments is not None:
            fresh = starting_values(problem, moments, objective.detrended[1])
            start = split(objective.shapes, np.where(is_held(objective.shapes), np.concatenate(start), fresh))
        return self._estimate(_on_subset(self.estimator, subset), objective, start)

    def on_rows(self, rows: Array, refit: bool) -> Refitted:
        """With `refit`, at the variances that these rows give; an error if they cannot give them."""
        whole = self.objective.system
        subset = whole.on_rows(rows)
        objective, values = self.objective.on_rows(subset, self.values)
        theta = theta_of(objective.shapes, values)
        converged = True
        if refit:
            theta, values, converged = self._estimate_on(subset)
        elif isinstance(objective, Laplace):  # its β has no closed form
            held = [Coefficients.constant(len(shape)) for shape in objective.shapes[:-1]]
            objective = replace(objective, shapes=[*held, objective.shapes[-1]])
            values = climb(objective, [*split(objective.shapes, theta)[:-1], values[-1]]).values
        solved = objective.at(theta_of(objective.shapes, values)).effects
        first = whole.fixed_part.start
        effects = np.zeros(whole.size)
        effects[:first] = solved[:first]
        effects[first + subset.basis.kept] = solved[subset.system.fixed_part]
        return Refitted(
            theta,
            effects,
            np.pad(subset.basis.null_space, ((first, whole.size - whole.fixed_part.stop), (0, 0))),
            converged,
        )

    def without(self, unit: Array) -> tuple[Array, bool]:
        """θ without some rows, NaN if the others cannot give it all; and whether a search converged."""
        whole = self.objective.system
        failed = np.full(whole.theta_bounds[-1], np.nan), True
        if len(unit) == whole.nobs:
            return failed
        subset = whole.on_rows(np.delete(np.arange(whole.nobs), unit))
        if len(subset.shapes) < len(whole.shapes):
            return failed
        try:
            theta, _, converged = self._estimate_on(subset)
        except DiallelError:
            return failed
        return theta, converged

    def effects_without(self, task: tuple[Array, Array]) -> Refitted:
        """Without some rows, at a given θ."""
        unit, theta = task
        held = [Coefficients.constant(len(shape)) for shape in self.objective.shapes]
        at_theta = Refit(self.estimator, replace(self.objective, shapes=held), split(held, theta))
        return at_theta.on_rows(np.delete(np.arange(self.objective.system.nobs), unit), refit=False)

    def _simulated(self, rng: np.random.Generator) -> tuple[Array, bool]:
        theta = theta_of(self.objective.shapes, self.values)
        objective = self.objective.simulated(theta, rng)
        estimator = replace(self.estimator, start=None)
        start = self.values
        if estimator.error is not None and np.isfinite(estimator.error[1]):
            square, df = estimator.error
            square *= rng.chisquare(df) / df
            estimator = replace(estimator, error=(square, df))
            start = [*start[:-1], np.array([square])]
        try:
            theta, _, converged = self._estimate(estimator, objective, start)
        except np.linalg.LinAlgError:
            return np.full(len(theta), np.nan), False
        return theta, converged

    def bootstrap(self, seeds: Sequence[np.random.SeedSequence]) -> tuple[Array, int]:
        """The (replicates, len θ) estimates from data simulated with each seed, and how many did not converge."""
        generators = [np.random.default_rng(seed) for seed in seeds]
        if not self.estimator.is_likelihood and self.estimator.error is None:  # one factorisation serves them all
            system = self.objective.system
            responses = np.column_stack([system.draw(np.concatenate(self.values), rng) for rng in generators])
            return self.estimator.by_moments(system, responses).theta.T, 0
        estimates, converged = zip(*map(self._simulated, generators), strict=True)
        return np.array(estimates), len(seeds) - sum(converged)


@dataclass(frozen=True, eq=False)
class PairRefit:
    """The covariances of two traits, whose `responses` are (n, 2), in a system of single variances."""

    estimator: Estimator
    system: System
    responses: Array

    def without(self, task: tuple[Array, Array | None]) -> Array:
        """Without some rows; NaN if the others cannot give them. After REML, at the traits' (len θ, 2) variances."""
        unit, theta = task
        rows = np.delete(np.arange(self.system.nobs), unit)
        failed = np.full(len(self.system.shapes), np.nan)
        if not len(rows):
            return failed
        subset = self.system.on_rows(rows)
        try:
            _require_separable(subset.system)
            if theta is None:
                return (
                    _on_subset(self.estimator, subset)
                    .by_moments(subset.system, self.responses[rows])
                    .covariances(0, 1)[0]
                )
        except DiallelError:
            return failed
        assert subset.system.problem is not None
        working = np.column_stack([feasible(own, len(self.system.terms)) for own in theta.T])
        return covariances_at(subset.system.problem, self.responses[rows], theta, working)[0]

"""A mixed model's effects without some of its rows (notation in `problem`).

Leaving rows h out is the same as giving each a fixed effect δ of its own. With the variances held, δ = P_hh⁻¹(Py)_h,
and the effects fall by those of the response δ. Where h is large, or takes a fixed effect with it so that P_hh is
singular, the equations of the other rows are solved instead. Both ways are exact.

Like the tasks in `resampling`, these hold arrays only and hash by identity.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from diallel._errors import DiallelError
from diallel._estimation.equations import Equations, equations_at
from diallel._estimation.fits import Estimator, LikelihoodFit
from diallel._estimation.problem import Problem
from diallel._estimation.separability import separate
from diallel._solver.dense import ColumnBasis
from diallel._typing import Array, Sparse

_UPDATE_ROWS, _UPDATE_ENTRIES = 200, 4_000_000


class Solved(NamedTuple):
    """The whole model's effects from some rows, and the (effects, d) directions that those leave open."""

    effects: Array
    open: Array
    converged: bool = True

    @classmethod
    def of(cls, size: int, random: Array, fixed: Array, basis: ColumnBasis, converged: bool) -> Solved:
        """From the `fixed` parameters that the `basis` kept."""
        first, null = len(random), basis.null_space
        effects, directions = np.zeros(size), np.zeros((size, null.shape[1]))
        effects[:first], effects[first + basis.kept] = random, fixed
        directions[first : first + len(null)] = null
        return cls(effects, directions, converged)


class Model(Protocol):
    """A fitted model. Its `problem` gives X and the weights."""

    @property
    def problem(self) -> Problem: ...

    @property
    def response(self) -> Array: ...

    def solve(self, vectors: Array) -> tuple[Array, Array]:
        """For (n, r) whitened responses, the effects, and P times them."""

    def on_rows(self, rows: Array, refit: bool) -> Solved:
        """With `refit`, at the variances that these rows give."""


@dataclass(frozen=True, eq=False)
class PlainModel:
    """One with single variances."""

    problem: Problem
    response: Array
    theta: Array
    estimator: Estimator

    @cached_property
    def _equations(self) -> Equations:
        return equations_at(self.problem, self.theta)

    def solve(self, vectors: Array) -> tuple[Array, Array]:
        solution, variances = self._equations.solve(vectors), self.theta[len(self.problem.terms) + self.problem.groups]
        return solution.effects, solution.residuals / variances[:, None]

    def on_rows(self, rows: Array, refit: bool) -> Solved:
        (problem, basis), count = self.problem.on_rows(rows), len(self.problem.terms)
        own = np.r_[:count, count + np.unique(self.problem.groups[rows])]
        theta, converged = self._refitted(problem, rows, basis, own) if refit else (self.theta[own], True)
        trend, response = problem.detrend(self.response[rows, None])
        effects = Equations(problem, theta).solve(response).effects[:, 0]  # one solution does not repay a spectrum
        random, fixed = np.split(effects, [len(effects) - problem.rank])
        return Solved.of(len(random) + self.problem.rank, random, fixed + trend[:, 0], basis, converged)

    def _refitted(self, problem: Problem, rows: Array, basis: ColumnBasis, own: Array) -> tuple[Array, bool]:
        old = self.estimator
        if problem.nobs <= problem.rank:
            raise DiallelError("The fixed terms fit every value.")
        separation = separate(problem, known_residual=old.error is not None)
        lost = [term.name for k, term in enumerate(problem.terms) if k not in separation.kept]
        if lost:
            raise DiallelError(f"The variance of {' and '.join(lost)} cannot be told from the other terms.")
        plan, start = old.plan and old.plan.on_rows(rows, basis.kept), None if old.start is None else old.start[own]
        estimator = replace(old, plan=plan, priors=old.priors[own], start=start)
        fit = estimator.fit(problem, self.response[rows, None], separation.moments)
        return fit.working(0), not isinstance(fit, LikelihoodFit) or fit.maxima[0].converged


class Fold(NamedTuple):
    """The `rows` left out, under a `name` for messages."""

    name: str
    rows: Array


class Predicted(NamedTuple):
    """Each row's genetic part, NaN if the other rows cannot estimate it; and the change in its trait's mean."""

    genetic: Array
    shift: Array
    converged: bool


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Predicts the rows of each fold from the others.

    `genetic` and `layout` are (n, effects): two parts of each row's value. `effects` are those from all the rows.
    `traits` numbers each row's trait, and a trait's mean is that of `layout` over the rows that are `placed`.
    """

    model: Model
    effects: Array
    genetic: Sparse
    layout: Sparse
    traits: Array
    placed: Array
    refit: bool

    def batches(self, folds: Sequence[Fold]) -> list[list[Fold]]:
        """The folds in order, with small ones together."""
        batches: list[list[Fold]] = []
        room = 0
        for fold in folds:
            if self.refit or len(fold.rows) > room:
                batches.append([])
                room = self._most_rows
            batches[-1].append(fold)
            room -= len(fold.rows)
        return batches

    @property
    def _most_rows(self) -> int:
        return min(_UPDATE_ROWS, _UPDATE_ENTRIES // len(self.traits))

    def __call__(self, folds: Sequence[Fold]) -> list[Predicted]:
        suits = [not self.refit and len(fold.rows) <= self._most_rows and self._keeps_rank(fold) for fold in folds]
        updates = self._updates([fold for fold, suited in zip(folds, suits, strict=True) if suited])
        pairs = zip(folds, suits, strict=True)
        return [self._predicted(fold.rows, next(updates) if suited else self._solved(fold)) for fold, suited in pairs]

    @cached_property
    def _fixed(self) -> Sparse:
        return self.model.problem.whiten(self.model.problem.fixed).tocsr()

    def _keeps_rank(self, fold: Fold) -> bool:
        """A fixed effect that only these rows have gives them a leverage of 1."""
        own = self._fixed[fold.rows].toarray()
        return bool(np.linalg.eigvalsh(own @ self.model.problem.fixed_basis.solve(own.T))[-1] < 1 - 1e-4)

    def _updates(self, folds: Sequence[Fold]) -> Iterator[Solved]:
        rows = np.concatenate([fold.rows for fold in folds])
        vectors = np.zeros((len(self.traits), len(rows) + 1))
        vectors[rows, np.arange(len(rows))], vectors[:, -1] = 1.0, self.model.problem.detrend(self.model.response)[1]
        effects, products = self.model.solve(vectors)
        stop = 0
        for fold in folds:
            own, stop = slice(stop, stop + len(fold.rows)), stop + len(fold.rows)
            delta = np.linalg.solve(products[fold.rows, own], products[fold.rows, -1])
            yield Solved(self.effects - effects[:, own] @ delta, np.zeros((len(effects), 0)))

    def _solved(self, fold: Fold) -> Solved:
        try:
            return self.model.on_rows(np.delete(np.arange(len(self.traits)), fold.rows), self.refit)
        except DiallelError as error:
            if not self.refit:
                raise
            raise DiallelError(
                f"The model cannot be fitted again without {fold.name}. {error} Use refit=False, or smaller folds."
            ) from None

    def _predicted(self, rows: Array, solved: Solved) -> Predicted:
        training = self.placed.copy()
        training[rows] = False
        changes = self.layout @ np.column_stack([solved.effects - self.effects, solved.open])
        means = np.full((self.traits[-1] + 1, changes.shape[1]), np.nan)
        for trait in np.unique(self.traits[training]):
            means[trait] = changes[training & (self.traits == trait)].mean(axis=0)
        genetic, means = self.genetic[rows], means[self.traits[rows]]
        moved = genetic @ solved.open + means[:, 1:]
        size = abs(genetic) @ np.abs(solved.open) + np.abs(changes[:, 1:]).max(axis=0)
        estimable = (np.abs(moved) <= 1e-7 * size + 1e-10).all(axis=1)
        return Predicted(np.where(estimable, genetic @ solved.effects, np.nan), means[:, 0], solved.converged)

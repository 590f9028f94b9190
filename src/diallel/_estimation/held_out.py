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
from typing import NamedTuple

import numpy as np

from diallel._errors import DiallelError
from diallel._estimation.normal import Normal, NormalPoint
from diallel._estimation.problem import slices_between
from diallel._estimation.resampling import Refit, Refitted
from diallel._estimation.shapes import theta_of
from diallel._typing import Array, Sparse

_UPDATE_ROWS = 200
_UPDATE_ENTRIES = 4_000_000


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

    model: Refit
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
        may_update = not self.refit and isinstance(self.model.objective, Normal)
        suits = [may_update and len(fold.rows) <= self._most_rows and self._keeps_rank(fold) for fold in folds]
        updates = self._updates([fold for fold, suited in zip(folds, suits, strict=True) if suited])
        pairs = zip(folds, suits, strict=True)
        return [self._predicted(fold.rows, next(updates) if suited else self._solved(fold)) for fold, suited in pairs]

    @cached_property
    def _fixed(self) -> Sparse:
        return self.model.objective.system.fixed_only.whiten(self.model.objective.system.fixed_only.fixed).tocsr()

    def _keeps_rank(self, fold: Fold) -> bool:
        """A fixed effect that only these rows have gives them a leverage of 1."""
        own = self._fixed[fold.rows].toarray()
        return bool(
            np.linalg.eigvalsh(own @ self.model.objective.system.fixed_only.fixed_basis.solve(own.T))[-1] < 1 - 1e-4
        )

    @cached_property
    def _point(self) -> NormalPoint:
        objective = self.model.objective
        assert isinstance(objective, Normal)
        return replace(objective, reml=True).at(theta_of(objective.shapes, self.model.values))

    def _updates(self, folds: Sequence[Fold]) -> Iterator[Refitted]:
        rows = np.concatenate([fold.rows for fold in folds])
        vectors = np.zeros((len(self.traits), len(rows) + 1))
        vectors[rows, np.arange(len(rows))] = 1.0
        vectors[:, -1] = self._point.objective.detrended[1]
        solution = self._point.equations.solve(vectors)
        products = self._point.equations.weigh(solution.residuals)
        effects = solution.effects
        for fold, own in zip(folds, slices_between(np.cumsum([0, *(len(fold.rows) for fold in folds)])), strict=True):
            delta = np.linalg.solve(products[fold.rows, own], products[fold.rows, -1])
            yield Refitted(self._point.theta, self.effects - effects[:, own] @ delta, np.zeros((len(effects), 0)))

    def _solved(self, fold: Fold) -> Refitted:
        try:
            return self.model.on_rows(np.delete(np.arange(len(self.traits)), fold.rows), self.refit)
        except DiallelError as error:
            if not self.refit:
                raise
            raise DiallelError(
                f"The model cannot be fitted again without {fold.name}. {error} Use refit=False, or smaller folds."
            ) from None

    def _predicted(self, rows: Array, solved: Refitted) -> Predicted:
        training = self.placed.copy()
        training[rows] = False
        changes = self.layout @ np.column_stack([solved.effects - self.effects, solved.open])
        means = np.full((self.traits[-1] + 1, changes.shape[1]), np.nan)
        for trait in np.unique(self.traits[training]):
            means[trait] = changes[training & (self.traits == trait)].mean(axis=0)
        genetic = self.genetic[rows]
        means = means[self.traits[rows]]
        moved = genetic @ solved.open + means[:, 1:]
        size = abs(genetic) @ np.abs(solved.open) + np.abs(changes[:, 1:]).max(axis=0)
        estimable = (np.abs(moved) <= 1e-7 * size + 1e-10).all(axis=1)
        return Predicted(np.where(estimable, genetic @ solved.effects, np.nan), means[:, 0], solved.converged)

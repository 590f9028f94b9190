"""A structured model without some of its rows; see `_estimation.held_out`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from diallel._errors import DiallelError
from diallel._estimation.held_out import Solved
from diallel._estimation.problem import Problem
from diallel._estimation.structured.equations import StructuredEquations
from diallel._estimation.structured.residuals import BetweenTraits, Fields, Residual
from diallel._estimation.structured.search import climb
from diallel._estimation.structured.shapes import Matrix
from diallel._estimation.structured.system import System
from diallel._typing import Array, Sparse


@dataclass(frozen=True, eq=False)
class StructuredModel:
    """A `system` at its shapes' `values`, with each row's plot, trait and residual group.

    A `field` is the rows' positions, and which directions are correlated.
    """

    system: System
    response: Array
    values: Sequence[Array]
    plots: Array
    traits: Array
    groups: Array
    field: tuple[Array, Array] | None
    reml: bool
    maxiter: int

    @property
    def problem(self) -> Problem:
        return self.system.plain

    @cached_property
    def _equations(self) -> StructuredEquations:
        return StructuredEquations(self.system, self.system.theta(self.values))

    @cached_property
    def _precision(self) -> Sparse:
        """Q, the inverse of the residual covariance."""
        residual, theta = self.system.residual, self.system.split(self.system.theta(self.values))[1]
        rows, columns, classes = residual.entries
        values = residual.precision(theta).values[classes] * np.where(rows == columns, 0.5, 1.0)
        half = sparse.csr_array((values, (rows, columns)), (residual.size, residual.size))
        return half + half.T

    def solve(self, vectors: Array) -> tuple[Array, Array]:
        matrix, padded = self.system.matrix, self.system.padded(vectors)
        effects = self._equations.apply_inverse(matrix.T @ (self._precision @ padded))
        return effects, (self._precision @ (padded - matrix @ effects))[: len(vectors)]

    def _residual_on(self, rows: Array) -> tuple[Residual, Array]:
        """And the places of its shapes among the whole residual's; a group without rows loses its own."""
        kept, groups = np.unique(self.groups[rows], return_inverse=True)
        shapes = self.system.residual.shapes
        places = np.arange(len(shapes)).reshape(self.groups.max() + 1, -1)[kept].ravel()
        variances = [shape for shape in (shapes[k] for k in places) if isinstance(shape, Matrix)]
        if self.field:
            return Fields(variances, self.field[0][rows], groups, self.field[1]), places
        plots = np.unique(self.plots[rows], return_inverse=True)[1]
        return BetweenTraits(variances, plots, self.traits[rows], groups), places

    def on_rows(self, rows: Array, refit: bool) -> Solved:
        whole, (plain, basis) = self.system, self.problem.on_rows(rows)
        terms = [replace(term, levels=[level[rows] for level in term.levels]) for term in whole.terms]
        residual, places = self._residual_on(rows)
        system = System(plain.fixed, terms, residual, plain.weights)
        values: Sequence[Array] = [*self.values[: len(terms)], *(self.values[len(terms) + k] for k in places)]
        (trend, response), converged = plain.detrend(self.response[rows]), True
        if refit:
            for term in terms:
                if not all(level.nnz for level in term.levels):
                    raise DiallelError(f"No row is left for one of the variances of {term.name}.")
            best = climb(system, response, values, self.reml, self.maxiter)[0]
            values, converged = best.values, best.converged
        effects = StructuredEquations(system, system.theta(values)).solve(response).effects
        random, fixed = effects[: system.fixed_part.start], effects[system.fixed_part] + trend
        return Solved.of(whole.size, random, fixed, basis, converged)

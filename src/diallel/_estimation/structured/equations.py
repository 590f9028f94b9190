"""A structured model's equations at given θ, and the likelihood's derivatives.

Each Σ is B diag(d) B', so Λ = B √d ⊗ L makes the effects independent, and M = Λ'W'QWΛ + I is factorised as for single
variances. With s = Z'Py, the derivative by a term's Σ is (s'Ks - tr(Z'PZK)) / 2, level by level.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from diallel._estimation.equations import ErrorCovariances
from diallel._estimation.problem import correlated
from diallel._estimation.structured.system import System
from diallel._solver.elimination import Elimination
from diallel._typing import Array, Sparse

_NEGLIGIBLE = 1e-30


@dataclass(frozen=True)
class Solution:
    """For one whitened response: all effects, the residuals e, W'Qe, and y'Py."""

    effects: Array
    residuals: Array
    sums: Array
    total: float


class StructuredEquations(ErrorCovariances):
    """With `marginal`, X is left out, so that V⁻¹ stands for P."""

    def __init__(self, system: System, theta: Array, *, marginal: bool = False) -> None:
        self.system, self.theta, self.layout = system, theta, system.layout
        parts, self._own = system.split(theta)
        self._precision = system.residual.precision(self._own)
        self.df = system.nobs - (0 if marginal else system.rank)
        self.scale, self._bases = np.ones(system.size), {}
        for k, (term, part) in enumerate(zip(system.terms, parts, strict=True)):
            values, basis = term.shape.eigen(part)
            roots = np.sqrt(np.maximum(values, _NEGLIGIBLE))
            if term.is_mixing:
                self._bases[k] = basis
            else:
                roots = roots * term.shape.unit
            self.scale[system.bounds[k] : system.bounds[k + 1]] = np.repeat(roots, np.diff(system.level_bounds[k]))
        self._gram = system.gram(self._precision.values)
        ridge = (system.term_of < len(system.terms)).astype(float)
        if marginal:
            ridge[system.fixed_part] = 1.0
            self.scale[system.fixed_part] = np.sqrt(_NEGLIGIBLE / self.gram.diagonal()[system.fixed_part])
        self._scales = self.scale[system.rows] * self.scale[system.pattern.indices]
        values = np.zeros(self.layout.length)
        values[system.positions] = system.mixed(self._gram, self._bases) * self._scales
        self.elimination = Elimination(self.layout, values, ridge, system.loadings)

    @cached_property
    def gram(self) -> Sparse:
        """W'QW."""
        gram = self.system.as_matrix(self._gram).copy()
        gram.eliminate_zeros()
        return gram

    @property
    def logdet(self) -> float:
        """log|V| + log|X'V⁻¹X|."""
        return float(np.log(self.elimination.pivots).sum() + self._precision.logdet - np.log(self.system.weights).sum())

    def _turned(self, vectors: Array, back: bool) -> Array:
        """B vectors if `back`, and otherwise B' vectors."""
        vectors, bounds = vectors.copy(), self.system.bounds
        for k, basis in self._bases.items():
            own = vectors[bounds[k] : bounds[k + 1]]
            own[...] = ((basis if back else basis.T) @ own.reshape(len(basis), -1)).reshape(own.shape)
        return vectors

    def apply_inverse(self, right: Array) -> Array:
        """C⁻¹ right, for C⁻¹ = ΛM⁻¹Λ', the covariance of the errors of all the effects."""
        scale = self.scale[:, None]
        return self._turned(scale * self.elimination.solve(scale * self._turned(right, False))[0], True)

    def _by_class(self, vector: Array) -> Sparse:
        """(rows, classes): E vector, for each class E of Q."""
        rows, columns, classes = self.system.residual.entries
        off = rows != columns
        places = np.r_[rows, columns[off]], np.r_[classes, classes[off]]
        shape = len(vector), len(self._precision.values)
        return sparse.coo_array((np.r_[vector[columns], vector[rows[off]]], places), shape)

    def solve(self, response: Array) -> Solution:
        matrix, response, values = self.system.matrix, self.system.padded(response), self._precision.values
        effects = self.apply_inverse((matrix.T @ (self._by_class(response) @ values))[:, None])[:, 0]
        residuals = response - matrix @ effects
        weighted = self._by_class(residuals) @ values
        sums = matrix.T @ weighted
        return Solution(effects, residuals, sums, float(residuals @ weighted + effects @ sums))

    @cached_property
    def _inverse(self) -> Array:
        """M⁻¹ on the pattern, after any loadings are undone."""
        return self.elimination.inverse.values[self.system.positions]

    @cached_property
    def error_entries(self) -> Array:
        """C⁻¹ on the pattern."""
        return self.system.mixed(self._inverse * self._scales, {k: basis.T for k, basis in self._bases.items()})

    @cached_property
    def error_variances(self) -> Array:
        return self.error_entries[self.system.rows == self.system.pattern.indices]

    def _term_traces(self, k: int) -> Array:
        """tr(Z_a'PZ_b K), which is (qI - M⁻¹ summed over the effects) in the independent variables."""
        system, inverse = self.system, self.elimination.inverse
        slices = system.level_slices(k)
        roots = self.scale[system.level_bounds[k][:-1]]
        traces = np.zeros((len(slices),) * 2)
        if k in self._bases and system.terms[k].loading is None:
            traces = -self._inverse[system.same_effect[k]].sum(axis=2)
        elif k in self._bases:
            places = self.layout.core_column[system.bounds[k] : system.bounds[k + 1]].reshape(len(slices), -1)
            traces = -inverse.core[places[:, None], places].sum(axis=2)
        np.fill_diagonal(traces, [-inverse.excess[own].sum() for own in slices])
        traces /= np.outer(roots, roots)
        if k not in self._bases:
            return traces
        back = np.linalg.inv(self._bases[k])
        return back.T @ traces @ back

    @cached_property
    def traces(self) -> Array:
        """tr(PV_i)."""
        system, precision = self.system, self._precision
        terms = [term.shape.slopes(self._term_traces(k)) for k, term in enumerate(system.terms)]
        by_class = 2 * np.atleast_1d(system.by_class.T @ self.error_entries)
        return np.concatenate([*terms, precision.logdet_slopes + by_class @ precision.slopes[: len(by_class)]])

    def _related(self, k: int, sums: Array) -> list[Array]:
        """K times each level's part of (equations, ...) `sums`."""
        return [correlated(self.system.terms[k].loading, sums[own]) for own in self.system.level_slices(k)]

    def directions(self, solution: Solution) -> tuple[Array, Array]:
        """V_iPy: as W times (equations, len θ) effects for the terms; and as -R times (rows, ·) for the residual."""
        system = self.system
        effects = np.zeros((system.size, system.theta_bounds[len(system.terms)]))
        for k, term in enumerate(system.terms):
            slices, related = system.level_slices(k), self._related(k, solution.sums)
            for i, (a, b) in enumerate(zip(*term.shape.pairs, strict=True), system.theta_bounds[k]):
                effects[slices[a], i], effects[slices[b], i] = related[b], related[a]
        return effects, self._by_class(solution.residuals) @ self._precision.slopes

    def forms(self, solution: Solution) -> Array:
        """y'PV_iPy."""
        effects, rows = self.directions(solution)
        return np.r_[solution.sums @ effects, -solution.residuals @ rows]

    def information(self, solution: Solution) -> tuple[Array, Array]:
        """The average information; and the (equations, len θ) derivatives of the effects by θ."""
        effects, rows = self.directions(solution)
        count = effects.shape[1]
        right = np.hstack([self.gram @ effects, -(self.system.matrix.T @ rows)])
        solved = self.apply_inverse(right)
        matrix = -right.T @ solved
        matrix[:count] += effects.T @ right
        matrix[count:, :count] = matrix[:count, count:].T
        matrix[count:, count:] += rows.T @ self.system.residual.times(self._own, rows)
        solved[:, :count] -= effects
        return (matrix + matrix.T) / 4, -solved

    def fixed_errors(self, columns: Array) -> Array:
        """The columns of C⁻¹ for some of the fixed equations; their own rows are Φ."""
        right = np.zeros((self.system.size, len(columns)))
        right[columns, np.arange(len(columns))] = 1.0
        return self.apply_inverse(right)

    def fixed_slopes(self, solved: Array) -> list[Array]:
        """∂Φ/∂θ_i, from `fixed_errors`."""
        system = self.system
        sums, slopes = self.gram @ solved, []
        for k, term in enumerate(system.terms):
            slices, related = system.level_slices(k), self._related(k, sums)
            for a, b in zip(*term.shape.pairs, strict=True):
                product = sums[slices[a]].T @ related[b]
                slopes.append(product if a == b else product + product.T)
        slopes += [-solved.T @ (system.as_matrix(system.gram(each)) @ solved) for each in self._precision.slopes.T]
        return slopes

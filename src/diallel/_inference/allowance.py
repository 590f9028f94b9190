"""What estimating the variances adds to the squared error of a prediction.

Move one variance by δ, so that V becomes V + δZZ'. With M = Z'PZ, s = Z'Py, and a the part of a
function's weight on Z's effects that its predictor misses,

    predictor: + δ a'(I + δM)⁻¹s,    error variance: + δ a'(I + δM)⁻¹a,
    REML log-likelihood: + (δ s'(I + δM)⁻¹s - log|I + δM|) / 2.

One eigendecomposition of M therefore gives the squared error at every δ, with no new factorisation, and at a
variance of zero too. It is averaged over the likelihood, with the prior 1 / (1 + θ / scale)², which is uniform on
θ / (θ + scale), and so nearly flat in θ until the term would account for the whole trait. Each variance moves with the
others held, and their parts are added.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from diallel._estimation.equations import Equations
from diallel._estimation.problem import RandomTerm
from diallel._solver.dense import mean_variance, sandwich_diagonal
from diallel._sparse import densified, picks
from diallel._typing import Array, Sparse

FEW_EFFECTS = 60
"""A term with so few effects is treated exactly in a model of any size."""
SMALL_MODEL = 600
"""Up to so many equations, every term is; and up to so many rows, the residual."""
_SLAB = 2_000_000


@dataclass(frozen=True)
class Axis:
    """One variance's part in the squared errors of functions L: diag(L `vectors` `middle` `vectors`' L').

    `own` multiplies the squared weights on the term's effects besides, and `unseen` those on effects that
    the data have not met.
    """

    vectors: Array
    middle: Array
    own: float
    unseen: float


def _posterior(theta: float, values: Array, counts: Array, squares: Array, scale: float) -> tuple[Array, Array]:
    """Steps δ and their probabilities, for M's eigenvalues with their `counts` and s's `squares` along them."""
    error = np.sqrt(2 / max(counts @ values**2, 1e-300))
    near = theta + min(error, 1e3 * scale) * np.linspace(-8, 8, 97)
    wide = scale * np.logspace(-8, 4, 121)
    roots = np.sqrt(np.unique(np.r_[0.0, near[near > 0], wide]))
    variances = ((roots[1:] + roots[:-1]) / 2) ** 2
    steps = variances - theta
    stretch = np.maximum(1 + steps[:, None] * values, 1e-300)
    height = 0.5 * (steps * (squares / stretch).sum(axis=1) - np.log(stretch) @ counts)
    mass = np.exp(height - height.max()) * np.diff(roots**2) / (1 + variances / scale) ** 2
    return steps, mass / mass.sum()


def _prior(weights: Sparse | Array, term: RandomTerm) -> Array:
    if sparse.issparse(weights) and weights.shape[0] > weights.shape[1]:
        return sandwich_diagonal(weights, term.kernel)
    loaded = weights @ term.loading
    return np.einsum("ij,ij->i", loaded, loaded)


class Allowance:
    """For equations at the estimated variances, and a detrended response. With `known_residual`, that is held.

    `total` is the trait's variance in a whitened row; by default, the response's.
    """

    def __init__(
        self, equations: Equations, response: Array, known_residual: bool = False, total: float | None = None
    ) -> None:
        self._equations, self._problem = equations, equations.problem
        self._solution = equations.solve(response[:, None])
        self._total = float(response @ response) / equations.df if total is None else total
        self._count = len(self._problem.terms) if known_residual else len(equations.theta)

    def _scale(self, k: int) -> float:
        """The variance at which this term alone would account for the trait's."""
        problem = self._problem
        if k >= len(problem.terms):
            return self._total
        diagonal, loading = problem.gram.diagonal()[problem.slices[k]], problem.terms[k].loading
        if loading is not None:
            diagonal = diagonal * (loading**2).sum(axis=1)
        return self._total * problem.nobs / diagonal.sum()

    def _exact(self, k: int) -> Axis:
        equations, problem = self._equations, self._problem
        if k < len(problem.terms):
            part, loading = problem.slices[k], problem.terms[k].loading
            columns = problem.columns[:, part]
        else:
            part, loading = slice(0, 0), None
            columns = picks(np.flatnonzero(problem.groups == k - len(problem.terms)), problem.nobs).T
        weighted = sparse.csr_array(columns * equations.precision)
        links = (problem.columns.T @ weighted).toarray()
        missed = -equations.apply_inverse(links)
        middle = (columns.T @ weighted).toarray() + links.T @ missed
        sums = weighted.T @ self._solution.residuals[:, 0]
        np.einsum("ii->i", missed[part, : part.stop - part.start])[...] += 1
        if loading is not None:
            missed, middle, sums = missed @ loading, loading.T @ middle @ loading, loading.T @ sums
        theta = equations.theta[k]
        values, vectors = np.linalg.eigh(middle)
        values, sums = np.clip(values, 0, (1 - 1e-12) / theta), vectors.T @ sums
        steps, mass = _posterior(theta, values, np.ones(len(values)), sums**2, self._scale(k))
        gains = steps[:, None] / (1 + steps[:, None] * values)
        shifts = gains * sums
        return Axis(missed @ vectors, np.diag(mass @ gains) + (shifts.T * mass) @ shifts, 0.0, float(mass @ steps))

    @cached_property
    def _slopes(self) -> tuple[Array, Array]:
        """The derivative of every effect by each variance, and each variance's s'Ms."""
        equations, problem = self._equations, self._problem
        directions = equations.derivatives(self._solution) / equations.theta
        right = problem.matrix.T @ (equations.precision * directions)
        slopes = -equations.apply_inverse(right)
        curvature = (equations.precision * directions**2).sum(axis=0) + (right * slopes).sum(axis=0)
        for k, part in enumerate(problem.slices):
            slopes[part, k] += self._solution.effects[part, 0] / equations.theta[k]
        return slopes, curvature

    def _approximate(self, k: int) -> Axis:
        """For a term with many effects: M's eigenvalues are taken as equal, and the shift as linear."""
        problem, theta = self._problem, self._equations.theta[k]
        slopes, curvature = self._slopes
        squares, share = self._solution.forms[k, 0] / theta, self._equations.traces[k]
        value = np.array([min(curvature[k] / max(squares, 1e-300), (1 - 1e-12) / theta)])
        steps, mass = _posterior(theta, value, share / theta / value, np.array([squares]), self._scale(k))
        gains, own = steps / (1 + steps * value), 0.0
        if k < len(problem.terms):
            own = max(mass @ gains, 0.0) * (1 - share / problem.terms[k].matrix.shape[1]) ** 2
        return Axis(slopes[:, [k]], np.array([[mass @ gains**2]]), own, float(mass @ steps))

    @cached_property
    def _axes(self) -> list[Axis]:
        problem = self._problem
        is_small = len(problem.term_of) <= SMALL_MODEL
        exact = [is_small or size <= FEW_EFFECTS for size in np.diff(problem.bounds)]
        exact += [is_small and problem.nobs <= SMALL_MODEL] * len(problem.group_sizes)
        return [self._exact(k) if exact[k] else self._approximate(k) for k in range(self._count)]

    @cached_property
    def _stacked(self) -> tuple[Array, Array]:
        """Every axis's vectors, and the same times its middle."""
        axes = self._axes
        return np.hstack([axis.vectors for axis in axes]), np.hstack([axis.vectors @ axis.middle for axis in axes])

    def added(self, functions: Sparse, unseen: Array) -> Array:
        """For CSR functions of the equations, with (r, terms) squared weights on unseen effects. Never negative."""
        problem, total = self._problem, np.zeros(functions.shape[0])
        if not self._count:
            return total
        left, right = self._stacked
        step = max(1, _SLAB // left.shape[1])
        for start in range(0, len(total), step):
            rows = densified(functions[start : start + step] if step < len(total) else functions)
            total[start : start + step] = np.einsum("ij,ij->i", rows @ left, rows @ right) + self._own_parts(rows)
        for k, term in enumerate(problem.terms):
            total += self._axes[k].unseen * mean_variance(term.loading) * unseen[:, k]
        return np.maximum(total, 0)

    def _own_parts(self, rows: Sparse | Array) -> Array:
        """Each axis's `own`, times the prior variance of the rows' weights on its term."""
        problem, plain = self._problem, np.zeros(rows.shape[1])
        total = np.zeros(rows.shape[0])
        for axis, part, term in zip(self._axes, problem.slices, problem.terms, strict=False):
            if term.loading is None:
                plain[part] = axis.own
            elif axis.own:
                total += axis.own * _prior(rows[:, part], term)
        return total + (rows * rows) @ plain

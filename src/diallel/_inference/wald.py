"""Wald tests of fixed effects, with the degrees of freedom of Satterthwaite or of Kenward and Roger (1997)."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import linalg

from diallel._estimation.equations import Equations
from diallel._solver.dense import ColumnBasis, invert_from_root, sandwich_diagonal
from diallel._typing import Array, Sparse


def adjusted_hypothesis(root: Array, before: Array, tested: Array) -> Array:
    """Rows L such that |Lβ|² is the sum of squares of the `tested` columns after those `before`.

    `root` is (p, P), with root'root the information on all P columns; L is (df, p) and acts on root @ β.
    """
    order = np.r_[before, tested].astype(int)
    columns = root[:, order]
    basis = ColumnBasis.of(columns.T @ columns)
    wanted = basis.kept >= len(before)
    if not wanted.any():
        return np.zeros((0, len(root)))
    picks = np.eye(len(wanted))[:, wanted]
    return (columns[:, basis.kept] @ linalg.solve_triangular(basis.root, picks, check_finite=False)).T


def independent_rows(functions: Array, covariance: Array) -> Array:
    """The indices of a largest set of rows whose estimates are not linearly dependent."""
    return ColumnBasis.of(functions @ covariance @ functions.T).kept


class Satterthwaite:
    """Φ = (X'V⁻¹X)⁻¹, with its derivatives by θ; `root` is that of X'X."""

    def __init__(self, covariance: Array, slopes: Callable[[], Sequence[Array] | Array], root: Array) -> None:
        self.covariance, self._find_slopes, self._root = covariance, slopes, root

    @cached_property
    def _slopes(self) -> Sequence[Array] | Array:
        return self._find_slopes()

    def variances(self, functions: Sparse) -> Array:
        return sandwich_diagonal(functions, self.covariance)

    def satterthwaite(self, functions: Sparse, theta_covariance: Array) -> Array:
        """The df of each row's estimate."""
        gradient = np.array([sandwich_diagonal(functions, slope) for slope in self._slopes])
        spread = np.einsum("ir,ij,jr->r", gradient, theta_covariance, gradient)
        with np.errstate(divide="ignore", invalid="ignore"):
            return 2 * self.variances(functions) ** 2 / spread

    def joint_satterthwaite(self, functions: Array, theta_covariance: Array) -> float:
        """The denominator df for independent rows (Fai and Cornelius 1996).

        The rows are split into contrasts uncorrelated under both Φ and least squares, so that the
        answer depends on the hypothesis alone and not on how it is written.
        """
        plain = invert_from_root(self._root)
        _, vectors = linalg.eigh(functions @ self.covariance @ functions.T, functions @ plain @ functions.T)
        each = self.satterthwaite(vectors.T @ functions, theta_covariance)
        if not each.min() > 2:
            return float(each.min())
        with np.errstate(divide="ignore"):
            return float(2 + len(each) / (1 / (each - 2)).sum())


class FixedInference(Satterthwaite):
    """At the estimates of single variances, for which Kenward and Roger's method is available too."""

    def __init__(self, equations: Equations) -> None:
        self._equations, problem = equations, equations.problem
        first = problem.bounds[-1]
        scaled, self._white = equations.factor.solve(np.eye(len(problem.term_of), problem.rank, -first))
        self._effects = equations.scale[:, None] * scaled
        super().__init__((scaled[first:] + scaled[first:].T) / 2, self._derivatives, problem.fixed_basis.root)

    def _derivatives(self) -> list[Array]:
        """∂Φ/∂θ_i. Φ is homogeneous in θ, which gives the last."""
        problem, theta = self._equations.problem, self._equations.theta
        scaled = [self._white[part].T @ self._white[part] for part in problem.slices]
        for g in range(len(problem.group_sizes) - 1):
            rows = problem.matrix[np.flatnonzero(problem.groups == g)]
            scaled.append(self._effects.T @ ((rows.T @ rows) @ self._effects) / theta[len(scaled)])
        scaled.append(self.covariance - sum(scaled))
        return [slope / variance for slope, variance in zip(scaled, theta, strict=True)]

    def adjusted_covariance(self, theta_covariance: Array) -> Array:
        """Kenward and Roger's Φ_A."""
        equations, problem = self._equations, self._equations.problem
        fitted = problem.matrix @ self._effects
        parts = [-(problem.columns[:, part] @ self._effects[part]) for part in problem.slices]
        parts += [fitted * (problem.groups == g)[:, None] for g in range(len(problem.group_sizes))]
        parts = [part / variance for part, variance in zip(parts, equations.theta, strict=True)]  # V_i V⁻¹XΦ
        projected = [equations.precision * equations.solve(part).residuals for part in parts]
        pairs = itertools.product(range(len(parts)), repeat=2)
        return self.covariance + 2 * sum(theta_covariance[i, j] * parts[i].T @ projected[j] for i, j in pairs)

    def kenward_roger(self, functions: Array, theta_covariance: Array) -> tuple[float, float]:
        """The denominator df and the multiplier of F, for independent rows."""
        q = len(functions)
        variance = functions @ self.covariance @ functions.T
        parts = np.array([np.linalg.solve(variance, functions @ slope @ functions.T) for slope in self._slopes])
        traces = np.einsum("iaa->i", parts)
        a1 = traces @ theta_covariance @ traces
        a2 = (theta_covariance * np.einsum("iab,jba->ij", parts, parts)).sum()
        if np.isclose(a1, q * a2, rtol=1e-9, atol=0):  # an exact F test, where the general formula can be 0 / 0
            return float(2 * q / a2), 1.0
        b = (a1 + 6 * a2) / (2 * q)
        g = ((q + 1) * a1 - (q + 4) * a2) / ((q + 2) * a2)
        c1, c2, c3 = np.array([g, q - g, q + 2 - g]) / (3 * q + 2 * (1 - g))
        rho = (1 + c1 * b) / (q * (1 - c3 * b)) * ((1 - a2 / q) / (1 - c2 * b)) ** 2
        df = 4 + (q + 2) / (q * rho - 1)
        return float(df), float(df * (1 - a2 / q) / (df - 2))

"""Wald tests of fixed effects, with the degrees of freedom of Satterthwaite or of Kenward and Roger (1997)."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import linalg

from diallel._estimation.equations import Equations
from diallel._estimation.structured_equations import StructuredEquations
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


class FixedInference:
    """Φ = (X'V⁻¹X)⁻¹ for the fixed effects in some `columns` of the equations; `root` is that of their X'X."""

    def __init__(self, equations: Equations | StructuredEquations, columns: Array, root: Array) -> None:
        self._equations = equations
        self._columns = columns
        self._root = root
        self._errors = equations.columns_of_inverse(columns)
        self.covariance = (self._errors[columns] + self._errors[columns].T) / 2

    @cached_property
    def _slopes(self) -> list[Array]:
        return self._equations.fixed_slopes(self._columns, self._errors)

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

    def adjusted_covariance(self, theta_covariance: Array) -> Array:
        """Kenward and Roger's Φ_A, where V is linear in θ."""
        parts = np.array(self._equations.fixed_directions(self._errors))
        mixed = np.tensordot(theta_covariance, parts, 1)
        return self.covariance + 2 * sum(a.T @ self._equations.project(b) for a, b in zip(parts, mixed, strict=True))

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


class AsymptoticInference(FixedInference):
    """By the normal distribution, for estimates with this covariance."""

    def __init__(self, covariance: Array) -> None:
        self.covariance = covariance

    def satterthwaite(self, functions: Sparse, theta_covariance: Array) -> Array:
        return np.full(functions.shape[0], np.inf)

    def joint_satterthwaite(self, functions: Array, theta_covariance: Array) -> float:
        return np.inf

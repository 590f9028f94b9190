"""Factorisations of the dense core that block elimination leaves.

Each takes the upper triangle of the core without its ridge, and may overwrite it. `excess` is the
inverse's diagonal less the ridge, free of the cancellation that subtracting would bring.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from diallel._solver.dense import invert_from_root, mirror
from diallel._typing import Array

WEAK = 1e-2
"""A ridged equation is weak when the data add less than this to its diagonal."""


class Core(Protocol):
    pivots: Array

    def solve(self, right: Array) -> Array: ...

    def invert(self, out: Array) -> Array:
        """Write the inverse's upper triangle into `out`, and return the excess."""


def _add_to_diagonal(matrix: Array, values: Array) -> None:
    np.einsum("ii->i", matrix)[...] += values


class DefiniteCore:
    """A positive definite core, by Cholesky's method."""

    _lower: Array

    def __init__(self, matrix: Array, ridge: Array) -> None:
        self._ridge = ridge
        self._bare = np.diagonal(matrix).copy()
        _add_to_diagonal(matrix, ridge)
        self._lower = matrix
        if len(matrix):
            self._lower, info = lapack.dpotrf(matrix.T, lower=1, clean=0, overwrite_a=1)
            if info:
                raise np.linalg.LinAlgError("The mixed-model equations are not positive definite.")
        self.pivots = np.diagonal(self._lower) ** 2

    def solve(self, right: Array) -> Array:
        return lapack.dpotrs(self._lower, right, lower=1)[0] if right.size else right

    def invert(self, out: Array) -> Array:
        if not len(out):
            return self._bare
        out[...] = self._lower.T
        inverse_root = lapack.dtrtri(out.T, lower=1, overwrite_c=1)[0]
        # With A = LL' and L_kk² = 1 + d, the inverse has A⁻¹_kk - 1 = Σ_{l>k} (L⁻¹_lk)² - d / (1 + d).
        weak = np.flatnonzero((self._ridge > 0) & (self._bare < WEAK))
        before = np.array([self._lower[k, :k] @ self._lower[k, :k] for k in weak])
        after = np.array([inverse_root[k + 1 :, k] @ inverse_root[k + 1 :, k] for k in weak])
        inverse = lapack.dlauum(inverse_root, lower=1, overwrite_c=1)[0]
        if not np.may_share_memory(inverse, out):  # overwrite_c permits working in place, and does not promise it
            out[...] = inverse.T
        excess = np.diagonal(out) - self._ridge
        excess[weak] = after - (self._bare[weak] - before) / np.diagonal(self._lower)[weak] ** 2
        return excess


class SemidefiniteCore:
    """A core whose equations without a ridge may be dependent, and whose ridged ones have negligible scale."""

    def __init__(self, matrix: Array, ridge: Array, floor: Array) -> None:
        self._matrix = mirror(matrix)
        self._idle = np.flatnonzero(ridge > 0)
        active = np.flatnonzero((ridge == 0) & (floor > 0))
        scale = floor[active] ** -0.5
        scaled = matrix[np.ix_(active, active)]
        scaled *= scale
        scaled *= scale[:, None]
        lower = scaled
        order = active
        rank = 0
        if (np.diagonal(scaled) > 1).any():
            lower, order, rank, _ = lapack.dpstrf(scaled.T, tol=1.0, lower=1, overwrite_a=1)
        self._kept = active[order[:rank] - 1]
        self._root = np.triu(lower[:rank, :rank].T) * floor[self._kept] ** 0.5
        self.pivots = ridge.copy()
        self.pivots[self._kept] = np.diagonal(self._root) ** 2

    def solve(self, right: Array) -> Array:
        solution = np.zeros_like(right)
        if len(self._kept):
            solution[self._kept] = linalg.cho_solve((self._root.T, True), right[self._kept], check_finite=False)
        return solution

    def invert(self, out: Array) -> Array:
        inverse = invert_from_root(self._root)
        link = self._matrix[np.ix_(self._kept, self._idle)]
        through = inverse @ link
        out[np.ix_(self._kept, self._kept)] = inverse
        out[np.ix_(self._kept, self._idle)] = -through
        out[np.ix_(self._idle, self._kept)] = -through.T
        excess = np.diagonal(out).copy()
        excess[self._idle] = np.einsum("ij,ij->j", link, through) - np.diagonal(self._matrix)[self._idle]
        out[self._idle, self._idle] = 1.0
        return excess

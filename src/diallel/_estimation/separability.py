"""Which variance components a design can tell apart.

They are separable when the matrices NV_iN are linearly independent, N being the least-squares
residual projector. The Gram matrix of those, tr(NV_iNV_j), is also MINQUE's for zero priors.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from diallel._estimation.problem import Problem
from diallel._estimation.starts import mean_diagonal
from diallel._solver.dense import ColumnBasis
from diallel._typing import Array, Sparse


@dataclass(frozen=True)
class Separation:
    """The random terms `kept`; what each kept component estimates; and their tr(NV_iNV_j).

    `mixture` is (len(kept) + groups, k + groups). A column of zeros is a term that X absorbs.
    """

    kept: Array
    mixture: Array
    moments: Array


def _loaded(problem: Problem, values: Sparse) -> Sparse:
    """L' values, over the equations."""
    if not problem.loadings:
        return values
    blocks = [sparse.identity(t.matrix.shape[1]) if t.loading is None else t.loading.T for t in problem.terms]
    return sparse.csr_array(sparse.block_diag([*blocks, sparse.identity(problem.rank)])) @ values


def _moments(problem: Problem) -> tuple[Array, Array]:
    """tr(NV_iNV_j), and tr(V_iV_i) to judge it by."""
    count, first = len(problem.terms), problem.bounds[-1]
    gram = problem.gram
    if problem.loadings:
        gram = _loaded(problem, _loaded(problem, gram).T).tocsr()
    root = problem.fixed_basis.root
    inverse_root = linalg.lapack.dtrtri(root)[0] if problem.rank else root
    along = np.zeros((gram.shape[0], problem.rank))
    along[:first] = gram[first:, :first].T @ inverse_root
    size = count + len(problem.group_sizes)
    moments, plain = np.zeros((size, size)), np.zeros(size)
    spans = [along[part].T @ along[part] for part in problem.slices]
    for i, part in enumerate(problem.slices):
        rows = gram[part]
        squares = np.bincount(problem.term_of[rows.indices], rows.data**2, count + 1)[:count]
        mixed = problem.by_term(np.einsum("ij,ij->i", rows.T @ along[part], along))
        moments[i, :count] = squares - 2 * mixed + [np.vdot(spans[i], span) for span in spans]
        plain[i] = squares[i]
    if size == count + 1:
        moments[-1, :count] = problem.by_term(gram.diagonal() - np.einsum("ij,ij->i", along, along))
        moments[-1, -1] = problem.nobs - problem.rank
    else:
        basis = problem.whiten(problem.fixed) @ inverse_root
        parts = [np.flatnonzero(problem.groups == g) for g in range(size - count)]
        own = [basis[rows].T @ basis[rows] for rows in parts]
        for g, rows in enumerate(parts):
            matrix = _loaded(problem, problem.matrix[rows].T)
            each = (matrix * matrix).sum(axis=1) + np.einsum(
                "ij,ij->i", along @ own[g] - 2 * (matrix @ basis[rows]), along
            )
            moments[count + g, :count] = problem.by_term(np.asarray(each).ravel())
            moments[count + g, count:] = [np.vdot(own[g], other) for other in own]
            moments[count + g, count + g] += len(rows) - 2 * np.trace(own[g])
    moments[:count, count:] = moments[count:, :count].T
    plain[count:] = problem.group_sizes
    return moments, plain


def separate(problem: Problem, *, known_residual: bool = False) -> Separation:
    """Keep the residual, then each random term in turn unless those before it account for it."""
    count = len(problem.terms)
    moments, plain = _moments(problem)
    present = np.diagonal(moments) > 1e-10 * plain
    residuals = np.arange(count, len(moments))
    order = np.flatnonzero(present[:count])
    if not known_residual:
        order = np.r_[residuals, order]
    basis = ColumnBasis.of(moments[np.ix_(order, order)])
    mixture = np.eye(len(moments))
    mixture[np.ix_(order[basis.kept], order[basis.dropped])] = basis.aliases
    kept = np.intersect1d(order[basis.kept], np.arange(count))
    rows = np.r_[kept, residuals]
    return Separation(kept, mixture[rows], moments[np.ix_(rows, rows)])


def starting_values(problem: Problem, moments: Array, residuals: Array) -> Array:
    """MINQUE for zero priors, raised where needed to lie well inside the parameter space."""
    sums = _loaded(problem, problem.matrix.T @ residuals)
    forms = np.r_[problem.by_term(sums**2), np.bincount(problem.groups, residuals**2)]
    scale = np.sqrt(np.diagonal(moments))
    estimate = np.linalg.lstsq(moments / np.outer(scale, scale), forms / scale, rcond=None)[0] / scale
    alone = forms / scale**2  # the variance at which a component would explain its form unaided
    floor = np.full(len(forms), 0.01)
    floor[len(problem.terms) :] = 0.05
    floor *= np.minimum(alone, (residuals**2).mean() / mean_diagonal(problem))
    return np.maximum(estimate, np.maximum(floor, 1e-8 * floor.max()))

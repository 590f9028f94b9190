"""Products of symmetric matrices that are stored dense but are mostly zeros."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from diallel._progress import track
from diallel._solver.dense import mirror
from diallel._typing import Array

_TILE = 128
_SMALL = 600


def _pattern(uppers: Sequence[Array]) -> Array:
    filled = uppers[0] != 0
    for upper in uppers[1:]:
        filled |= upper != 0
    filled.T[np.divmod(np.flatnonzero(filled), len(filled))] = True
    return filled


def _similar_rows(filled: Array) -> Iterator[tuple[Array, Array]]:
    """Groups of rows whose patterns mostly agree, each with the columns that any of them uses."""
    counts = np.array([np.count_nonzero(row) for row in filled])
    free = counts > 0
    for row in np.flatnonzero(free):
        if free[row]:
            columns = np.flatnonzero(filled[row])
            near = np.union1d(columns[free[columns] & (counts[columns] < 2 * counts[row])], row)
            shared = filled.take(near[:, None] * len(filled) + columns).sum(axis=1)
            rows = near[shared > 0.5 * np.maximum(counts[near], counts[row])]
            free[rows] = False
            yield rows, np.flatnonzero(filled[rows].any(axis=0))


def symmetric_products(uppers: Sequence[Array], other: Array) -> Array:
    """S @ other for each S, given by its upper triangle (zeros below), which may be overwritten.

    Rows of like pattern are multiplied as one dense block, which runs several times faster than a sparse product.
    """
    size = len(other)
    products = np.zeros((len(uppers), size, size))
    if size < _SMALL or np.count_nonzero(filled := _pattern(uppers)) > 0.2 * size**2:
        for upper, product in zip(uppers, products, strict=True):
            np.matmul(mirror(upper), other, out=product)
        return products
    for rows, columns in track(list(_similar_rows(filled)), "Traces"):
        places = np.minimum.outer(rows, columns) * size + np.maximum.outer(rows, columns)
        left = np.vstack([upper.take(places) for upper in uppers])
        products[:, rows] = (left @ other.take(columns, axis=0)).reshape(len(uppers), len(rows), size)
    return products


def traces_of_products(stack: Array) -> Array:
    """tr(A_i A_j) for a (k, n, n) stack, by tiles that stay in the cache."""
    count, size = stack.shape[:2]
    total = np.zeros((count, count))
    for i in range(0, size, _TILE):
        for j in range(i, size, _TILE):
            above = stack[:, i : i + _TILE, j : j + _TILE].reshape(count, -1)
            below = stack[:, j : j + _TILE, i : i + _TILE].copy().transpose(0, 2, 1).reshape(count, -1)
            total += np.einsum("ik,jk->ij", above, below) * (0.5 if i == j else 1.0)
    return total + total.T

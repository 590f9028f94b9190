"""Related parents: the covariance of a term's effects from a labelled relationship matrix."""

from __future__ import annotations

import numpy as np
import pandas as pd

from diallel._errors import DiallelError, listing
from diallel._terms.blocks import Block
from diallel._terms.genetic import Genetic
from diallel._terms.labels import Labels, label_key
from diallel._typing import Array

_ROUNDING = 1e-3  # a negative eigenvalue up to this share of the largest diagonal element is put down to rounding


def checked_relationship(matrix: object) -> pd.DataFrame:
    """A symmetric numeric copy, with its columns in the order of its rows."""
    if not isinstance(matrix, pd.DataFrame):
        raise DiallelError("A relationship matrix must be a DataFrame with the parents' names as index and columns.")
    rows, columns = Labels(matrix.index), Labels(matrix.columns)
    for axis in (matrix.index, matrix.columns):
        repeated = axis[pd.Index(map(label_key, axis)).duplicated()]
        if len(repeated):
            raise DiallelError(
                f"The relationship matrix lists {listing(repeated)} twice. Keep one row and column each."
            )
    odd = [label for label in (*matrix.index, *matrix.columns) if min(rows.find(label), columns.find(label)) < 0]
    if odd:
        raise DiallelError(
            f"The relationship matrix must name each parent in its index and its columns; see {listing(odd)}."
        )
    ordered = matrix.iloc[:, [columns.find(label) for label in matrix.index]]
    values = ordered.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    for bad, fault in (
        (~np.isfinite(values), "is not a finite number"),
        (np.abs(values - values.T) > 1e-6 * np.abs(values).max(), "differs from its mirror image"),
    ):
        if bad.any():
            pair = matrix.index[np.argwhere(bad)[0]]
            raise DiallelError(f"The relationship matrix's entry for {listing(pair)} {fault}. Correct it.")
    return pd.DataFrame((values + values.T) / 2, index=matrix.index, columns=matrix.index)


def relate(block: Block, matrix: pd.DataFrame) -> tuple[Block, Array]:
    """Give every parent an effect in every setting of the block, and return L with LL' their correlation."""
    (factor,) = block.genetic
    listed = Labels(matrix.index)
    order = np.array([listed.find(parent) for parent in factor.parents.values])
    if (order < 0).any():
        absent = listing(factor.parents.values[order < 0])
        raise DiallelError(
            f"The relationship matrix lacks the parent {absent}. Add a row and a column for each parent."
        )
    values = matrix.to_numpy()[np.ix_(order, order)]
    eigenvalues, vectors = np.linalg.eigh(values)
    if eigenvalues[0] < -_ROUNDING * np.diagonal(values).max() * np.sqrt(len(values)) or eigenvalues[-1] <= 0:
        raise DiallelError(
            f"The relationship matrix is not positive semi-definite (an eigenvalue is {eigenvalues[0]:.3g}), "
            "so it is no covariance matrix. Compute it again, as from centred markers or a pedigree."
        )
    root = vectors * np.sqrt(np.where(eigenvalues > 1e-12 * eigenvalues[-1], eigenvalues, 0))
    first = np.unique(block.settings, return_index=True)[1]
    grid = [
        np.tile(np.arange(len(order)), len(first)) if isinstance(each, Genetic) else np.repeat(keys[first], len(order))
        for each, keys in zip(block.factors, block.levels, strict=True)
    ]
    block = block.with_cells(np.sort(np.ravel_multi_index(grid, [each.space for each in block.factors])))
    parent = block.genetic_cells
    return block, root[np.ix_(parent, parent)] * (block.settings[:, None] == block.settings)

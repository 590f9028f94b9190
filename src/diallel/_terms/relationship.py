"""Related parents: the covariance of a term's effects from a labelled relationship matrix."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from diallel._errors import DiallelError, listing
from diallel._terms.blocks import Block
from diallel._terms.factors import Factor
from diallel._terms.genetic import Genetic
from diallel._terms.labels import Labels, label_key
from diallel._typing import Array

Related: TypeAlias = "pd.DataFrame | tuple[pd.DataFrame, pd.DataFrame]"
"""One population's matrix, or those of the two groups in the order of the term's columns."""
Relationships: TypeAlias = "Related | Mapping[str, Related]"

_ROUNDING = 1e-3  # a negative eigenvalue up to this share of the largest diagonal element is put down to rounding


def checked_relationship(matrix: object) -> pd.DataFrame:
    """A symmetric numeric copy, with its columns in the order of its rows."""
    if not isinstance(matrix, pd.DataFrame):
        raise DiallelError("A relationship matrix must be a DataFrame with the parents' names as index and columns.")
    rows = Labels(matrix.index)
    columns = Labels(matrix.columns)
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
    if not all(dtype.kind in "fiu" for dtype in set(ordered.dtypes)):
        ordered = ordered.apply(pd.to_numeric, errors="coerce")
    values = ordered.to_numpy(dtype=float, na_value=np.nan)
    for bad, fault in (
        (~np.isfinite(values), "is not a finite number"),
        (np.abs(values - values.T) > 1e-6 * np.abs(values).max(), "differs from its mirror image"),
    ):
        if bad.any():
            pair = matrix.index[np.argwhere(bad)[0]]
            raise DiallelError(f"The relationship matrix's entry for {listing(pair)} {fault}. Correct it.")
    return pd.DataFrame((values + values.T) / 2, index=matrix.index, columns=matrix.index)


def checked_relationships(given: object) -> dict[str, Related] | None:
    """By term; a lone matrix, or a lone pair of them, is for gca."""
    if given is None:
        return None
    checked: dict[str, Related] = {}
    for term, each in (given if isinstance(given, Mapping) else {"gca": given}).items():
        if not isinstance(each, tuple | list):
            checked[term] = checked_relationship(each)
        elif len(each) == 2:
            checked[term] = checked_relationship(each[0]), checked_relationship(each[1])
        else:
            raise DiallelError(f"The relationship for {term} must be one DataFrame, or a pair: one for each group.")
    return checked


def positions_in(matrix: pd.DataFrame, parents: Array) -> Array:
    """Each parent's row of the matrix; -1 if it has none."""
    listed = Labels(matrix.index)
    return np.array([listed.find(parent) for parent in parents], dtype=np.intp)


def root_of(values: Array) -> Array:
    """A square L with LL' the matrix, whose eigenvalues that rounding made negative are taken as zero."""
    eigenvalues, vectors = np.linalg.eigh(values)
    if eigenvalues[0] < -_ROUNDING * np.diagonal(values).max() * np.sqrt(len(values)) or eigenvalues[-1] <= 0:
        raise DiallelError(
            f"The relationship matrix is not positive semi-definite (an eigenvalue is {eigenvalues[0]:.3g}), "
            "so it is no covariance matrix. Compute it again, as from centred markers or a pedigree."
        )
    return vectors * np.sqrt(np.where(eigenvalues > 1e-12 * eigenvalues[-1], eigenvalues, 0))


def split_cells(factors: Sequence[Factor], cells: Array) -> tuple[Array, Array]:
    """Each cell's combination of the genetic factors' levels, and of the others'."""
    genetic = np.zeros_like(cells)
    other = np.zeros_like(cells)
    for factor, levels in zip(factors, np.unravel_index(cells, [each.space for each in factors]), strict=True):
        if isinstance(factor, Genetic):
            genetic = genetic * factor.space + levels
        else:
            other = other * factor.space + levels
    return genetic, other


def in_every_setting(block: Block, genotypes: Array, root: Array) -> tuple[Block, Array]:
    """The term with these sorted genetic levels in each of its settings, which are independent; and its loading."""
    first = np.unique(block.settings, return_index=True)[1]
    own = dict(zip(block.genetic, np.unravel_index(genotypes, [each.space for each in block.genetic]), strict=True))
    grid = [
        np.tile(own[each], len(first)) if isinstance(each, Genetic) else np.repeat(keys[first], len(genotypes))
        for each, keys in zip(block.factors, block.levels, strict=True)
    ]
    block = block.with_cells(np.sort(np.ravel_multi_index(grid, [each.space for each in block.factors])))
    if len(first) == 1:
        return block, root
    loading = np.zeros((len(block), len(block)))
    for setting in range(len(first)):
        cells = np.flatnonzero(block.settings == setting)
        loading[np.ix_(cells, cells)] = root
    return block, loading


def relate(block: Block, matrix: pd.DataFrame) -> tuple[Block, Array]:
    """Give every parent an effect in every setting of the block, and return L with LL' their correlation."""
    (factor,) = block.genetic
    order = positions_in(matrix, factor.parents.values)
    if (order < 0).any():
        absent = listing(factor.parents.values[order < 0])
        raise DiallelError(
            f"The relationship matrix lacks the parent {absent}. Add a row and a column for each parent."
        )
    return in_every_setting(block, np.arange(len(order)), root_of(matrix.to_numpy()[np.ix_(order, order)]))

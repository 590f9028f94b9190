"""Quadratic forms in the inverse, read from the entries that the elimination has."""

from __future__ import annotations

import numpy as np

from diallel._solver.elimination import Elimination
from diallel._sparse import pairs_in_rows
from diallel._typing import Array, Sparse

_PAIRS = 1_000_000


def selected_forms(elimination: Elimination, functions: Sparse, scale: Array) -> Array:
    """diag(LΛM⁻¹ΛL') for CSR functions L and Λ = diag(scale); NaN for a row that needs an entry outside the pattern."""
    layout = elimination.layout
    values = elimination.inverse.values
    forms = np.full(functions.shape[0], np.nan)
    widest = np.diff(functions.indptr).max(initial=1)
    if widest**2 > layout.length / 10:  # a solve is then quicker
        return forms
    step = max(1, _PAIRS // max(widest, 1) ** 2)
    for start in range(0, len(forms), step):
        part = functions[start : start + step]
        first, second, starts = pairs_in_rows(part)
        rows = np.repeat(np.arange(part.shape[0]), np.diff(starts))
        weights = part.data * scale[part.indices]
        u = part.indices[first]
        v = part.indices[second]
        products = np.where(first == second, 1, 2) * weights[first] * weights[second]
        held = layout.holds(u, v)
        products[held] *= values[layout.locate(u[held], v[held])]
        forms[start : start + step] = np.bincount(rows, np.where(held, products, np.nan), part.shape[0])
    return forms

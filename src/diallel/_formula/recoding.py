"""Other parameters for the same model: columns coded by the user's contrasts, in place of the standard ones.

The *standard* columns obey the side conditions, and define every effect and every test of a term. The *chosen*
columns span the same space, term after term, and are those that ``params`` multiplies.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from diallel._solver.dense import ColumnBasis, gram_of
from diallel._sparse import hstack_csc, identity, picks
from diallel._typing import Array, Sparse


@dataclass(frozen=True)
class RecodedBasis(ColumnBasis):
    """`root` is that of the chosen columns. `rows` and `widen`, from which terms are tested, give the standard ones."""

    chosen_root: Array

    @classmethod
    def between(cls, standard: Sparse, kept: Array, chosen: Sparse) -> RecodedBasis:
        """From the P standard columns, of which `kept` are independent, and the p chosen ones; all whitened."""
        root = linalg.cholesky(gram_of(chosen))
        return cls(kept, linalg.solve_triangular(root, (chosen.T @ standard).toarray(), trans="T"), root)

    @cached_property
    def root(self) -> Array:
        return self.chosen_root

    def widen(self, matrix: Array) -> Array:
        return matrix @ linalg.solve_triangular(self.root, self.rows)


def substitutes(before: Sparse, own: Sparse, candidates: Sparse) -> Array | None:
    """Which `candidates` add to the columns `before` just what a term's `own` columns add; None if no set does."""
    kept = ColumnBasis.of(gram_of(hstack_csc([before, candidates, own]))).kept
    added = kept[kept >= before.shape[1]] - before.shape[1]
    if len(added) != own.shape[1] or (added >= candidates.shape[1]).any():
        return None
    return added


def standard_parameters(standard: Sparse, basis: ColumnBasis, chosen: Sparse, changed: Array) -> Sparse:
    """(P, P): the standard parameters from the chosen ones, which differ in the kept columns numbered `changed`."""
    size = standard.shape[1]
    columns = standard[:, basis.kept]
    lengths = np.linalg.norm(basis.root, axis=0)
    parts = []
    for group in np.array_split(changed, 1 + len(changed) // 256):
        wanted = chosen[:, group].toarray()
        weights = basis.solve(columns.T @ wanted)
        weights += basis.solve(columns.T @ (wanted - columns @ weights))  # recovers what the normal equations lose
        weights[np.abs(weights) * lengths[:, None] < 1e-12 * np.linalg.norm(wanted, axis=0)] = 0.0
        parts.append(sparse.csc_array(weights))
    replaced = picks(basis.kept[changed], size)
    return sparse.csr_array(
        identity(size) - replaced.T @ replaced + picks(basis.kept, size).T @ hstack_csc(parts) @ replaced
    )

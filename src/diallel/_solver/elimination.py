"""Block Cholesky elimination, with solves and the inverse on the factor's own pattern.

For a block A with border B, and Σ the inverse of the Schur complement on what follows,

    F = A⁻¹B,    inverse = [[A⁻¹ + FΣF', -FΣ], [-ΣF', Σ]].

The matrix is given without its ridge, the unit diagonal that random effects add. A *loading*
(equations, L) replaces some core equations by L times new ones before the ridge is added.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from diallel._solver.core import WEAK, Core, DefiniteCore, SemidefiniteCore
from diallel._solver.dense import inverse_roots, mirror
from diallel._solver.layout import Layout, symmetric
from diallel._typing import Array

Loading = tuple[Array, Array]


@dataclass(frozen=True)
class Step:
    """One eliminated batch: A⁻¹ (`local`) with its diagonal less the ridge, R with R'R = A⁻¹, RB, and F."""

    local: Array
    excess: Array
    root: Array
    reduced: Array
    link: Array


@dataclass(frozen=True)
class SelectedInverse:
    """The inverse in the layout's positions, its diagonal less the ridge, and its core after the loadings."""

    values: Array
    excess: Array
    core: Array


def transposed(stack: Array) -> Array:
    return stack.transpose(0, 2, 1)


class Elimination:
    """The factorisation of `values` (overwritten) plus `ridge`.

    With a `floor`, equations whose pivot falls to it are dependent and the inverse is a generalised one.
    """

    def __init__(
        self, layout: Layout, values: Array, ridge: Array, loadings: Sequence[Loading] = (), floor: Array | None = None
    ) -> None:
        self.layout = layout
        self.ridge = np.append(ridge, 1.0)
        self._floor = floor
        self._loadings = [(layout.core_column[equations], factor) for equations, factor in loadings]
        self.is_loaded = bool(loadings)
        self.pivots = np.zeros(layout.size + 1)
        self.steps = []
        for k, batch in enumerate(layout.batches):
            own, border = layout.panel(values, k)
            step, weighted = self._eliminate(batch.own, symmetric(own), border)
            layout.add_product(values, k, step.reduced, -weighted)
            self.steps.append(step)
        core = layout.core_of(values)
        self._core = self._factor_core(self.load(mirror(core)) if loadings else core)
        self.pivots[layout.core] = self._core.pivots
        self.pivots = self.pivots[:-1]
        if floor is None and not (self.pivots > 0).all():
            raise np.linalg.LinAlgError("The mixed-model equations are not positive definite.")

    def _eliminate(self, own: Array, bare: Array, border: Array) -> tuple[Step, Array]:
        ridge = self.ridge[own]
        floor = np.zeros(own.shape) if self._floor is None else np.append(self._floor, 0.0)[own]
        root, self.pivots[own] = inverse_roots(bare + ridge[:, :, None] * np.eye(own.shape[1]), floor)
        local = transposed(root) @ root
        reduced = root @ border
        weak = (ridge > 0) & (np.einsum("nii->ni", bare) < WEAK)
        excess = np.where(weak, -np.einsum("nij,nij->ni", local, bare), np.einsum("nii->ni", local) - ridge)
        return Step(local, excess, root, reduced, transposed(root) @ reduced), reduced

    def _factor_core(self, matrix: Array) -> Core:
        ridge = self.ridge[self.layout.core]
        if self._floor is None:
            return DefiniteCore(matrix, ridge)
        return SemidefiniteCore(matrix, ridge, self._floor[self.layout.core])

    def load(self, matrix: Array, *, back: bool = False) -> Array:
        """L'ML for a full symmetric core matrix, in place; or LML' with `back`."""
        for index, factor in self._loadings:
            factor = factor.T if back else factor
            matrix[:, index] = matrix[:, index] @ factor
            matrix[index] = factor.T @ matrix[index]
        return matrix

    def solve(self, right: Array, first: int = 0) -> tuple[Array, Array]:
        """The solution for (size, r) right sides; and the same with loaded equations in their new variables.

        The batches before the `first` must have right sides of zero, and are not solved for.
        """
        layout = self.layout
        work = np.vstack([right, np.zeros((1, right.shape[1]))])
        stages = list(zip(layout.batches, self.steps, layout.border_sums, strict=True))[first:]
        for batch, step, (equations, total) in stages:
            work[batch.own] = forward = step.root @ work[batch.own]
            work[equations] -= total @ (transposed(step.reduced) @ forward).reshape(-1, right.shape[1])
        core = work[layout.core]
        for index, factor in self._loadings:
            core[index] = factor.T @ core[index]
        work[layout.core] = core = self._core.solve(core)
        for index, factor in self._loadings:
            work[layout.core[index]] = factor @ core[index]
        for batch, step, _ in reversed(stages):
            work[batch.own] = transposed(step.root) @ (work[batch.own] - step.reduced @ work[batch.border])
        white = work
        if self._loadings:
            white = work.copy()
            white[layout.core] = core
        return work[:-1], white[:-1]

    @cached_property
    def inverse(self) -> SelectedInverse:
        layout = self.layout
        values = np.zeros(layout.length)
        excess = np.zeros(layout.size + 1)
        core = layout.core_of(values)
        excess[layout.core] = self._core.invert(core)
        if self._loadings:
            core = mirror(core).copy()
            self.load(layout.core_of(values), back=True)
        for k in reversed(range(len(self.steps))):
            step = self.steps[k]
            own, border = layout.panel(values, k)
            spread = step.link @ layout.gather(values, k)
            through = spread @ transposed(step.link)
            np.add(step.local, through, out=own)
            np.negative(spread, out=border)
            excess[layout.batches[k].own] = step.excess + np.einsum("nii->ni", through)
        return SelectedInverse(values, excess[:-1], core)

"""The value of any cross, tested or not, as a linear function of the effects."""

from __future__ import annotations

import operator
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd
from scipy import sparse

from diallel._errors import DiallelError, suggestion
from diallel._genetics.functions import Functions, general_mean, group_means, typical_values
from diallel._genetics.protocol import Fitted
from diallel._genetics.spread import effect_variance
from diallel._sparse import identity
from diallel._terms.blocks import Block, encode_cells, labelled_index
from diallel._terms.crosses import Crosses
from diallel._terms.genetic import Genetic
from diallel._typing import Array, Sparse


class CrossValues:
    """Crosses among `design.parents`, averaged over the other fixed factors and over the sexes.

    Random terms count if they are inherited.
    """

    def __init__(self, fit: Fitted) -> None:
        design, random = fit.design, fit.design.random
        if design.crosses is None:
            raise DiallelError("The model names no crosses. Add a term such as gca(female, male).")
        self.design, self.parents, self._fit, self._random = design, design.parents, fit, random
        position = np.array([self.parents.find(label) for label in design.crosses.parents.values])
        self.grown = Crosses(self.parents, position[design.crosses.female], position[design.crosses.male])
        self._blocks = [b for b in design.fixed.blocks if b.genetic] + [b for b in random if b.is_inherited]
        self.factors = [factor for block in self._blocks for factor in block.genetic]
        self.directed = any(factor.definition.directed for factor in self.factors)

    def candidates(self, parents: Array, selfs: bool) -> tuple[Array, Array]:
        """Every cross: both ways round if that matters, and only females × males if no term joins the columns."""
        female, male = np.repeat(parents, len(parents)), np.tile(parents, len(parents))
        if all(len(factor.columns) == 1 for factor in self.factors):
            keep = np.isin(female, self.grown.female) & np.isin(male, self.grown.male)
        else:
            keep = ((female != male) if self.directed else (female < male)) | (selfs & (female == male))
        return female[keep], male[keep]

    def tested(self) -> tuple[Array, Array]:
        """The crosses grown, selfs apart."""
        female, male, _ = self.grown.cells
        crossed = (female != male) | all(len(factor.columns) == 1 for factor in self.factors)
        return (female[crossed], male[crossed]) if self.directed else self.grown.pairs[:2]

    def plots(self, female: Array, male: Array) -> Array:
        """The number of rows of each cross."""
        counts = sparse.csr_matrix((self.grown.cells[2], self.grown.cells[:2]), shape=(len(self.parents),) * 2)
        if not self.directed:
            counts = counts + counts.T - sparse.diags(counts.diagonal(), dtype=counts.dtype)
        return np.asarray(counts[female, male]).ravel() if len(female) else np.zeros(0, dtype=int)

    def index(self, female: Array, male: Array) -> pd.MultiIndex:
        names = self.design.parent_columns if self.directed else ("parent_1", "parent_2")
        return labelled_index(
            [(name, self.parents.values[codes]) for name, codes in zip(names, (female, male), strict=True)]
        )

    def find(self, parent: object) -> int:
        position = self.parents.find(parent)
        if position < 0:
            raise DiallelError(f"{parent!r} is not a parent in this fit. {suggestion(parent, self.parents.values)}")
        return position

    def __call__(self, female: Array, male: Array, sex: int | None = None) -> Functions:
        """`sex` is 1 for males and 0 for females, in the sex-linked terms."""
        weights = dict(general_mean(self.design).combine(np.ones((len(female), 1))).weights)
        for block in self.design.fixed.blocks + self._random:
            level = self._parent_levels(block)
            if level is not None:
                weights[block] = (level[female] + level[male]) / 2
        parts = [self._genetic(block, female, male, sex) for block in self._blocks]
        return reduce(operator.add, parts, Functions.of(weights, len(female)))

    def signed_parts(self, female: Array, male: Array) -> list[Functions]:
        """The crosses' reciprocal effects, term by term."""
        return [
            self._genetic(block, female, male, None) for block in self._blocks if any(f.signed for f in block.genetic)
        ]

    def _parent_levels(self, block: Block) -> Sparse | None:
        """For a factor that groups the parents, such as their set, each parent's level."""
        if len(block.factors) != 1 or block.factors[0].kind != "factor" or len(block) < 2:
            return None
        rows = block.row_cells
        level = np.full(len(self.parents), -1)
        level[self.grown.female], level[self.grown.male] = rows, rows
        if (level[self.grown.female] != rows).any() or (level[self.grown.male] != rows).any():
            return None
        choices = sparse.vstack([identity(len(block)), group_means(np.zeros(len(block), dtype=int))])
        return sparse.csr_array(choices)[level]

    def _codes(self, factor: Genetic, female: Array, male: Array) -> tuple[Array, Array]:
        own = np.array([factor.parents.find(label) for label in self.parents.values])
        by_column = dict(zip(self.design.parent_columns, (own[female], own[male]), strict=True))
        if not set(factor.columns[:2]) <= set(by_column):
            raise DiallelError(
                f"{factor.name} names other columns than {self.design.parent_columns}, so a cross is undefined."
            )
        return by_column[factor.columns[0]], by_column[factor.columns[:2][-1]]

    def _genetic(self, block: Block, female: Array, male: Array, sex: int | None) -> Functions:
        if sex is None and any(factor.sexes for factor in block.genetic):
            return (self._genetic(block, female, male, 0) + self._genetic(block, female, male, 1)) * 0.5
        sexes = np.full(len(female), sex or 0)
        slots = reduce(operator.mul, (f.slots_of(*self._codes(f, female, male), sexes) for f in block.genetic))
        cells, groups = np.unique(block.genetic_cells, return_inverse=True)
        incidence, lacking = encode_cells(cells, slots)
        weights = incidence @ sparse.csr_array(group_means(groups) * typical_values(block))
        functions = Functions.of({block: weights}, len(female))
        fixed = self.design.fixed
        if block in fixed.blocks:
            if not block.is_inherited:
                return functions
            if all(factor.definition.unit != "pair" for factor in block.genetic) and len(block.genetic) == 1:
                return replace(functions, defined=lacking == 0)
            # The pair's sca already holds the direction seen, so the other direction is off by twice the effect.
            lacking = lacking + 4 * fixed.codings[fixed.blocks.index(block)].unseen_direction(weights)
        return (
            replace(functions, outside=np.where(lacking > 0, lacking * effect_variance(self._fit, block), 0.0))
            if lacking.any()
            else functions
        )

"""Linear functions of a model's effects: the one form that effects, contrasts and predictions all take."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from diallel._errors import DiallelError
from diallel._formula.design import Design
from diallel._solver.dense import estimable
from diallel._sparse import hstack_csr, identity, picks
from diallel._terms.blocks import Block
from diallel._terms.factors import Categorical, Numeric
from diallel._typing import Array, Sparse


@dataclass(frozen=True)
class Functions:
    """r functions: CSR weights on the cells of some blocks.

    `unknown` (r,) is the variance of effects in them about which the data say nothing.
    `defined` (r,) is false where a function has no meaning in this design.
    """

    weights: Mapping[Block, Sparse]
    unknown: Array
    defined: Array

    @classmethod
    def of(cls, weights: Mapping[Block, Sparse], count: int) -> Functions:
        return cls(weights, np.zeros(count), np.ones(count, dtype=bool))

    def __len__(self) -> int:
        return len(self.defined)

    def combine(self, matrix: Sparse) -> Functions:
        """Combinations of these functions, taking their unknown parts as independent."""
        matrix = sparse.csr_array(matrix)
        weights = {block: matrix @ part for block, part in self.weights.items()}
        return Functions(weights, (matrix * matrix) @ self.unknown, abs(matrix) @ (1.0 - self.defined) == 0)

    def __getitem__(self, rows: Array) -> Functions:
        return Functions(
            {block: part[rows] for block, part in self.weights.items()}, self.unknown[rows], self.defined[rows]
        )

    def __mul__(self, factor: float) -> Functions:
        weights = {block: part * factor for block, part in self.weights.items()}
        return Functions(weights, self.unknown * factor**2, self.defined)

    def __add__(self, other: Functions) -> Functions:
        weights = dict(self.weights)
        for block, part in other.weights.items():
            weights[block] = weights[block] + part if block in weights else part
        return Functions(weights, self.unknown + other.unknown, self.defined & other.defined)

    def __sub__(self, other: Functions) -> Functions:
        return self + other * -1.0

    def on_blocks(self, blocks: Sequence[Block]) -> Sparse:
        """The weights side by side, over all the cells of `blocks`."""
        parts = [self.weights.get(block, sparse.csr_array((len(self), len(block)))) for block in blocks]
        return hstack_csr([*parts, sparse.csr_array((len(self), 0))])

    def on_parameters(self, design: Design) -> tuple[Sparse, Array]:
        """The (r, p) weights on the fixed parameters, and which functions the design can estimate."""
        fixed = design.fixed
        full = sparse.csr_array((len(self), fixed.bounds[-1]))
        for k, block in enumerate(fixed.blocks):
            if block in self.weights:
                full = full + fixed.widen(k, self.weights[block])
        if not len(fixed.basis.dropped):
            return full, self.defined
        return full[:, fixed.basis.kept], self.defined & estimable(full, fixed.basis.null_space)


def group_means(groups: Array) -> Sparse:
    """(groups, cells): the mean over the cells of each group, numbered from 0."""
    counts = np.bincount(groups)
    return sparse.csr_array((1 / counts[groups], (groups, np.arange(len(groups)))), shape=(len(counts), len(groups)))


def typical_values(block: Block) -> Array:
    """Each cell's covariates at their means (1 where there are none), allowing for a mean over their columns."""
    values = np.ones(len(block))
    for factor, keys in zip(block.factors, block.levels, strict=True):
        if isinstance(factor, Numeric):
            values *= factor.means[keys] * factor.space
    return values


def general_mean(design: Design) -> Functions:
    """The mean with equal weight on the levels of each fixed factor, and covariates at their means."""
    blocks = [block for block in design.fixed.blocks if not block.genetic]
    return Functions.of({block: sparse.csr_array(typical_values(block)[None] / len(block)) for block in blocks}, 1)


def term_effects(design: Design, block: Block, within: bool) -> tuple[Functions, pd.Index]:
    """Every effect of a term."""
    if not block.factors:
        return general_mean(design), block.index
    functions = Functions.of({block: identity(len(block))}, len(block))
    groups = None
    if block in design.fixed.blocks:
        coding = design.fixed.codings[design.fixed.blocks.index(block)]
        functions = replace(functions, defined=coding.one_way == 0)
        if len(block.factors) == 1 and isinstance(block.factors[0], Categorical) and len(coding.names) < len(block):
            groups = np.zeros(len(block), dtype=int)
    if within:
        if len(block.genetic) != 1 or block.genetic[0].definition.unit not in ("parent", "sex"):
            raise DiallelError(
                f"within=True centres a term with one effect a parent, such as gca; {block.name} is not one."
            )
        factor = block.genetic[0]
        sides = factor.groups(block.genetic_cells)
        groups = np.unique(block.settings * (sides.max() + 1) + sides, return_inverse=True)[1]
    if groups is not None:
        functions = functions.combine(identity(len(block)) - group_means(groups)[groups])
    return functions, block.index


def stack(parts: Sequence[Functions]) -> Functions:
    total, start = sum(map(len, parts)), 0
    result = Functions.of({}, total)
    for part in parts:
        result = result + part.combine(picks(start + np.arange(len(part)), total).T)
        start += len(part)
    return result

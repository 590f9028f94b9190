"""Linear functions of a model's effects: the one form that effects, contrasts and predictions all take."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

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
class Unseen:
    """Effects of a term that the data have not met: (r, w) numbers that tell them apart, and their weights."""

    block: Block
    variance: float
    keys: Array
    weights: Array

    @property
    def squares(self) -> Array:
        """Each function's sum of squared weights, once those on one effect are added up."""
        same = self.keys[:, :, None] == self.keys[:, None, :]
        return np.einsum("na,nab,nb->n", self.weights, same, self.weights)

    def __add__(self, other: Unseen) -> Unseen:
        return replace(self, keys=np.hstack([self.keys, other.keys]), weights=np.hstack([self.weights, other.weights]))


@dataclass(frozen=True)
class Functions:
    """r functions: CSR weights on the cells of some blocks, and on `unseen` effects, which have their prior.

    `outside` (r,) is any other variance in them. `defined` (r,) is false where one has no meaning in this design.
    """

    weights: Mapping[Block, Sparse]
    outside: Array
    defined: Array
    unseen: Mapping[Block, Unseen] = field(default_factory=dict)

    @classmethod
    def of(cls, weights: Mapping[Block, Sparse], count: int) -> Functions:
        return cls(weights, np.zeros(count), np.ones(count, dtype=bool))

    def __len__(self) -> int:
        return len(self.defined)

    @property
    def unknown(self) -> Array:
        """The variance in each about which the data say nothing."""
        total = self.outside
        for part in self.unseen.values():
            squares = part.squares
            total = total + np.where(squares > 0, part.variance * squares, 0.0)
        return total

    def combine(self, matrix: Sparse) -> Functions:
        """Combinations of these functions, taking their unknown parts as independent."""
        matrix = sparse.csr_array(matrix)
        weights = {block: matrix @ part for block, part in self.weights.items()}
        return Functions(weights, (matrix * matrix) @ self.unknown, abs(matrix) @ (1.0 - self.defined) == 0)

    def __getitem__(self, rows: Array) -> Functions:
        weights = {block: part[rows] for block, part in self.weights.items()}
        unseen = {b: replace(part, keys=part.keys[rows], weights=part.weights[rows]) for b, part in self.unseen.items()}
        return Functions(weights, self.outside[rows], self.defined[rows], unseen)

    def __mul__(self, factor: Array | float) -> Functions:
        """By one number, or by one for each function."""
        column = np.reshape(factor, (-1, 1)) if np.ndim(factor) else factor
        weights = {block: sparse.csr_array(part * column) for block, part in self.weights.items()}
        unseen = {block: replace(part, weights=part.weights * column) for block, part in self.unseen.items()}
        return Functions(weights, self.outside * factor**2, self.defined, unseen)

    def __add__(self, other: Functions) -> Functions:
        weights, unseen = _merged(self.weights, other.weights), _merged(self.unseen, other.unseen)
        return Functions(weights, self.outside + other.outside, self.defined & other.defined, unseen)

    def __sub__(self, other: Functions) -> Functions:
        return self + other * -1.0

    def placed(self, rows: Array, count: int) -> Functions:
        """These functions in some `rows` of `count`, and zero in the others."""
        source = np.zeros(count, dtype=np.intp)
        source[rows] = np.arange(len(rows))
        chosen = np.zeros(count)
        chosen[rows] = 1.0
        scatter = sparse.csr_array(picks(rows, count).T)
        rest = replace(self, weights={})[source] * chosen
        weights = {block: scatter @ part for block, part in self.weights.items()}
        return replace(rest, weights=weights, defined=rest.defined | (chosen == 0))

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


def _merged(first: Mapping[Block, Any], second: Mapping[Block, Any]) -> dict[Block, Any]:
    total = dict(first)
    for block, part in second.items():
        total[block] = total[block] + part if block in total else part
    return total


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
        result = result + part.placed(start + np.arange(len(part)), total)
        start += len(part)
    return result

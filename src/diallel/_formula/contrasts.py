"""The columns that patsy gives an interaction in which the user has chosen a factor's contrast."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from diallel._formula.patsy_adapter import contrast_coding
from diallel._sparse import hstack_csc, picks
from diallel._terms.blocks import Block
from diallel._terms.coding import Coding, code, one_way_signs
from diallel._terms.factors import Categorical, Factor
from diallel._terms.genetic import Genetic
from diallel._typing import Array, Sparse

Piece = dict[Factor, bool]
"""Some of a term's factors, and whether each is coded with reduced rank."""


def has_contrast(factor: Factor) -> bool:
    return isinstance(factor, Categorical) and factor.contrast is not None


def _absorb_one(pieces: list[Piece]) -> bool:
    """Merge a piece into a later one that has one more factor, which then takes full rank."""
    for (k, short), (_, long) in itertools.combinations(enumerate(pieces), 2):
        if len(long) == len(short) + 1 and short.items() <= long.items():
            (extra,) = long.keys() - short.keys()
            long[extra] = False
            del pieces[k]
            return True
    return False


def _pieces(block: Block, present: Collection[frozenset[str]]) -> list[Piece]:
    """The term, and its margins that the model lacks, in as few products of factors as patsy takes."""
    optional = [factor for factor in block.factors if factor.margins()]
    always = [factor for factor in block.factors if not factor.margins()]
    pieces = []
    for size in range(len(optional) + 1):
        for chosen in itertools.combinations(optional, size):
            if size == len(optional) or frozenset(factor.key for factor in (*chosen, *always)) not in present:
                pieces.append(dict.fromkeys(chosen, True) | dict.fromkeys(always, False))
    while _absorb_one(pieces):
        pass
    return pieces


@dataclass(frozen=True)
class Interaction:
    """A term with an explicit contrast, among the fixed `blocks`, beside the terms and margins `present`."""

    block: Block
    blocks: Sequence[Block]
    present: Collection[frozenset[str]]

    @property
    def is_restricted(self) -> bool:
        """Whether a contrast has too few columns to span its levels, and so makes the model smaller."""
        for piece in _pieces(self.block, self.present):
            for factor, reduced in piece.items():
                if isinstance(factor, Categorical) and has_contrast(factor):
                    matrix = contrast_coding(list(factor.levels.values), factor.contrast, reduced)[0]
                    if reduced:
                        matrix = np.column_stack([np.ones(factor.space), matrix])
                    if np.linalg.matrix_rank(matrix) < factor.space:
                        return True
        return False

    def coding(self, *, centred: bool = False) -> Coding:
        """Products of the factors' columns, the first varying fastest. If `centred`, contrasts sum to zero."""
        matrices = []
        names = []
        for piece in _pieces(self.block, self.present):
            matrix = sparse.csc_array(np.ones((len(self.block), 1)))
            labels = [""]
            for factor, levels in zip(self.block.factors, self.block.levels, strict=True):
                if factor in piece:
                    columns, own = self._factor_columns(factor, levels, piece[factor], centred)
                    slow, fast = np.divmod(np.arange(len(own) * len(labels)), len(labels))
                    matrix = sparse.csc_array(matrix[:, fast] * sparse.csc_array(columns)[:, slow])
                    labels = [f"{left}:{right}" if left else right for right in own for left in labels]
            matrices.append(matrix)
            names += labels
        return Coding(hstack_csc(matrices).tocsr(), names, one_way_signs(self.block))

    def _factor_columns(self, factor: Factor, levels: Array, reduced: bool, centred: bool) -> tuple[Sparse, list[str]]:
        """One factor's columns on the term's cells, and their names."""
        if isinstance(factor, Categorical) and has_contrast(factor):
            matrix, suffixes = contrast_coding(list(factor.levels.values), factor.contrast, reduced)
            if reduced and centred:
                matrix = matrix - matrix.mean(axis=0)
            return sparse.csr_array(matrix)[levels], [factor.name + suffix for suffix in suffixes]
        margins: set[frozenset[str]] = {frozenset()} if reduced else set()
        if isinstance(factor, Genetic) and factor.sexes:
            sex = factor.columns[2]
            if (self.block.keys - {factor.key}) | {sex} in self.present:
                margins.add(frozenset({sex}))
        alone = self._main_effect(factor, levels)
        coding = code(alone, margins)
        return coding.matrix[np.searchsorted(alone.cells, levels)], coding.names

    def _main_effect(self, factor: Factor, levels: Array) -> Block:
        for block in self.blocks:
            if block.factors == (factor,):
                return block
        cells, position = np.unique(levels, return_inverse=True)
        return Block(factor.name, (factor,), cells, (self.block.matrix @ picks(position, len(cells))).tocsc())

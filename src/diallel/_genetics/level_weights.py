"""The weight of each combination of sites, blocks and other levels in a prediction.

Variables that share a fixed term, or of which one is nested in another, form a cluster; clusters are independent.
Within a cluster the variables are taken from the outermost in, and each splits the weight of the combinations outside
it evenly among the levels that occur with them. Where nothing puts one of two variables outside the other, as with
sites and years, they are taken together, and each combination that occurs has the same weight.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from diallel._formula.classes import determines, joint_codes
from diallel._formula.roles import Role
from diallel._typing import Array

HeldLevels = Mapping[str, int]
"""Variables held at one level, each given by one of the design's `placed` rows that has it."""

_DEPTH_OF_ROLES = {"covariate": 1, "block": 2, "plot": 3}


@dataclass(frozen=True, eq=False)
class Variable:
    """A factor of the grid, with each row's level in `codes`.

    `order` is the number of such factors in the smallest fixed term that has it. A variable that `describes` the
    levels of another, as a site's rainfall does, lies inside them all, so that it changes no weight.
    """

    codes: Array
    role: Role
    order: int = 1
    meets_genotypes: bool = False
    is_held: bool = False
    describes: bool = False


@dataclass(frozen=True)
class Combinations:
    """Combinations of levels, each level given by a row of the design that has it; and their weights."""

    rows: Mapping[str, Array]
    weights: Array

    def __getitem__(self, chosen: Array) -> Combinations:
        return Combinations({key: rows[chosen] for key, rows in self.rows.items()}, self.weights[chosen])

    def __mul__(self, other: Combinations) -> Combinations:
        left, right = np.indices((len(self.weights), len(other.weights))).reshape(2, -1)
        first = self[left]
        second = other[right]
        return Combinations({**first.rows, **second.rows}, first.weights * second.weights)


_ONE_ROW = Combinations({}, np.ones(1))


def _components(keys: Sequence[str], links: Collection[tuple[str, str]]) -> list[list[str]]:
    """The groups of keys that the links join, in order of their first members."""
    if not keys:
        return []
    labels = connected_components(np.array([[(a, b) in links for b in keys] for a in keys]), directed=False)[1]
    return [[key for key, own in zip(keys, labels, strict=True) if own == label] for label in dict.fromkeys(labels)]


class LevelWeights:
    """For these `variables`, of which each set in `terms` shares a fixed term."""

    def __init__(self, variables: Mapping[str, Variable], terms: Sequence[Collection[str]]) -> None:
        self.variables = variables
        self.codes = {key: variable.codes for key, variable in variables.items()}
        pairs = list(itertools.permutations(variables, 2))
        self._nested = {(inner, outer) for inner, outer in pairs if determines(self.codes[inner], self.codes[outer])}
        self._links = {(a, b) for a, b in pairs if any(a in term and b in term for term in terms)}
        self._links |= self._nested | {(outer, inner) for inner, outer in self._nested}
        self.clusters = _components(list(variables), self._links)
        self._tables: dict[tuple[str, ...], Combinations] = {}

    def _depth(self, key: str) -> tuple[int, ...]:
        """The data decide what lies outside what; then the roles; then the formula."""
        variable = self.variables[key]
        outside = sum(inner == key and not self.variables[outer].describes for inner, outer in self._nested)
        of_role = _DEPTH_OF_ROLES.get(variable.role, 0)
        return variable.describes, outside, not variable.is_held, of_role, variable.order, not variable.meets_genotypes

    @cached_property
    def layers(self) -> list[list[str]]:
        """The variables that are taken together, outermost first."""
        levels = itertools.groupby(sorted(self.variables, key=self._depth), key=self._depth)
        return [layer for _, keys in levels for layer in _components(list(keys), self._links)]

    def _split(self, table: Combinations, layer: Sequence[str]) -> Combinations:
        """Share each combination's weight among the levels of the layer that occur with it."""
        outer = [key for key in table.rows if any((key, each) in self._links for each in layer)]
        nobs = len(self.codes[layer[0]])
        count = len(table.weights)
        both = [np.r_[self.codes[key], self.codes[key][table.rows[key]]] for key in outer]
        of_rows, of_table = np.split(joint_codes(both, nobs + count), [nobs])
        cells = joint_codes([of_rows, *(self.codes[key] for key in layer)], nobs)
        _, examples, sizes = np.unique(cells, return_index=True, return_counts=True)
        if any(self.variables[key].role != "covariate" for key in layer):
            sizes = np.ones_like(sizes)
        shares = sizes / np.bincount(of_rows[examples], sizes)[of_rows[examples]]
        order = np.argsort(of_rows[examples], kind="stable")
        start, stop = (np.searchsorted(of_rows[examples[order]], of_table, side) for side in ("left", "right"))
        source = np.repeat(np.arange(count), stop - start)
        chosen = order[start[source] + np.arange(len(source)) - np.searchsorted(source, source)]
        split = table[source]
        return Combinations({**split.rows, **dict.fromkeys(layer, examples[chosen])}, split.weights * shares[chosen])

    def _cluster(self, keys: Collection[str], held: HeldLevels) -> Combinations:
        layers = [own for layer in self.layers if (own := [key for key in layer if key in keys])]
        name = tuple(key for layer in layers for key in layer)
        if name not in self._tables:
            table = _ONE_ROW
            for layer in layers:
                table = self._split(table, layer)
            self._tables[name] = table
        table = self._tables[name]
        for key in table.rows.keys() & held.keys():
            table = table[self.codes[key][table.rows[key]] == self.codes[key][held[key]]]
        return Combinations(table.rows, table.weights / (table.weights.sum() or 1.0))

    def occur_together(self, held: HeldLevels) -> bool:
        return all(len(self._cluster(keys, held).weights) for keys in self.clusters if held.keys() & set(keys))

    def combinations(self, keys: Collection[str], held: HeldLevels, own_margins: bool = False) -> Combinations:
        """Those of the clusters that have these variables.

        With `own_margins`, the others of a variable's layer have no say: site:gca weighs the sites equally, however
        many years each has.
        """
        beside = [key for layer in self.layers if own_margins and set(layer) & set(keys) for key in layer]
        left_out = set(beside) - set(keys) - set(held)
        joint = _ONE_ROW
        for cluster in self.clusters:
            if set(cluster) & set(keys):
                joint = joint * self._cluster(set(cluster) - left_out, held)
        return joint

"""The pattern of crosses: which parents meet, which way round, and how they hang together."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from diallel._terms.labels import Column, Labels
from diallel._typing import Array


@dataclass(frozen=True, eq=False)
class Crosses:
    """Each row's female and male, as positions among the `parents`."""

    parents: Labels
    female: Array
    male: Array

    @classmethod
    def of(cls, female: Column, male: Column) -> Crosses:
        """From the rows that have both parents."""
        rows = (female.codes >= 0) & (male.codes >= 0)
        parents = Labels.of_parents([female[rows], male[rows]])
        return cls(parents, parents.encode(female[rows]), parents.encode(male[rows]))

    def apart(self, female: str, male: str) -> tuple[Crosses, Array]:
        """With females and males as different parents, named after their columns; and each one's own label."""
        (mothers, first), (fathers, second) = (np.unique(x, return_inverse=True) for x in (self.female, self.male))
        labels = self.parents.values
        names = [f"{female} {label}" for label in labels[mothers]] + [f"{male} {label}" for label in labels[fathers]]
        return Crosses(Labels(names), first, second + len(mothers)), labels[np.r_[mothers, fathers]]

    def without_selfs(self) -> Crosses:
        return Crosses(self.parents, self.female[self.female != self.male], self.male[self.female != self.male])

    @cached_property
    def cells(self) -> tuple[Array, Array, Array]:
        """The distinct (female, male) pairs, and the rows of each."""
        codes, keys = pd.factorize(self.female * len(self.parents) + self.male, sort=True)
        return keys // len(self.parents), keys % len(self.parents), np.bincount(codes)

    @cached_property
    def pairs(self) -> tuple[Array, Array, Array]:
        """The distinct pairs of different parents, lower first, and whether each occurs both ways round."""
        female, male, _ = self.cells
        keys = (np.minimum(female, male) * len(self.parents) + np.maximum(female, male))[female != male]
        keys, ways = np.unique(keys, return_counts=True)
        return keys // len(self.parents), keys % len(self.parents), ways == 2

    def both_ways(self) -> list[tuple[object, object]]:
        """The labels of the pairs that occur both ways round."""
        first, second, both = self.pairs
        return list(zip(self.parents.values[first[both]], self.parents.values[second[both]], strict=True))

    @cached_property
    def reciprocal_sets(self) -> Array:
        """Each parent's group, among those that pairs crossed both ways link."""
        first, second, both = self.pairs
        return _components(first[both], second[both], len(self.parents))

    @property
    def has_stray_reciprocals(self) -> bool:
        """Whether they are too few both to compare the parents' rgca and to leave any rsca."""
        return bool(self.reciprocal_sets.max() > self.sets.max() and not self.reciprocal_df[1])

    @property
    def selfed(self) -> Array:
        female, male, _ = self.cells
        return female[female == male]

    @property
    def mostly_reciprocal(self) -> bool:
        return bool(2 * self.pairs[2].sum() > len(self.pairs[2]))

    @property
    def method(self) -> int:
        """Griffing's method: 1 and 2 have selfs, 1 and 3 have reciprocals."""
        has_reciprocals = self.pairs[2].any()
        if len(self.selfed):
            return 1 if has_reciprocals else 2
        return 3 if has_reciprocals else 4

    @cached_property
    def sides(self) -> Array:
        """A group for each parent: its connected set, split in two where all crosses run between two halves.

        These are the components of the graph in which parents are joined by walks of even length.
        """
        female, male, _ = self.cells
        size = len(self.parents)
        return pd.factorize(_components(np.r_[female, male], np.r_[male, female] + size, 2 * size)[:size])[0]

    @cached_property
    def sets(self) -> Array:
        """Each parent's connected set."""
        return _components(*self.cells[:2], len(self.parents))

    @property
    def is_factorial(self) -> bool:
        """Whether every cross joins a parent of one half to a parent of the other."""
        return bool(self.sides.max() + 1 == 2 * (self.sets.max() + 1))

    @property
    def gca_df(self) -> int:
        """A set that falls into two sides loses one degree of freedom: the difference between them."""
        return int(len(self.parents) - 1 - (self.sides.max() - self.sets.max()))

    @property
    def sca_df(self) -> int:
        return len(self.pairs[0]) + len(self.selfed) - 1 - self.gca_df

    @property
    def reciprocal_df(self) -> tuple[int, int]:
        """Of rgca and of rsca, from the pairs crossed both ways."""
        joined = len(self.parents) - 1 - self.reciprocal_sets.max()
        return int(joined), int(self.pairs[2].sum() - joined)

    @property
    def only_selfed(self) -> Array:
        """The parents that are crossed with themselves and with no other."""
        return np.setdiff1d(self.selfed, np.r_[self.pairs[:2]])

    @property
    def has_two_groups(self) -> bool:
        """Whether, selfs apart, there are crosses and no parent is both a female and a male."""
        female, male, _ = self.cells
        crossed = female != male
        return bool(crossed.any() and not np.intersect1d(female[crossed], male[crossed]).size)

    @property
    def _halves(self) -> Array | None:
        """The `sides` of a factorial, with or without its parents; None for a diallel."""
        if self.has_two_groups:
            return self.without_selfs().sides
        return self.sides if self.is_factorial else None

    def count_missing(self) -> int:
        """How many crosses `missing` gives."""
        halves = self._halves
        both = self.pairs[2]
        within = len(self.parents) if halves is None else (np.bincount(halves) ** 2).sum()
        pairs = ((np.bincount(self.sets) ** 2).sum() - within) // 2
        crosses = 2 * pairs - len(both) - both.sum() if both.any() else pairs - len(both)
        return int(crosses + (len(self.parents) - len(self.selfed) if len(self.selfed) else 0))

    def missing(self) -> Iterator[tuple[int, int]]:
        """The (female, male) that a complete design of this kind would add within each set, a female at a time."""
        female, male, _ = self.cells
        size = len(self.parents)
        halves = self._halves
        one_way = not self.pairs[2].any()
        has_selfs = len(self.selfed)
        rank = np.arange(size)
        if halves is not None:  # a parent that is a female elsewhere comes first
            rank[~np.isin(rank, female[female != male])] += size
        for parent in range(size):
            absent = self.sets == self.sets[parent]
            if halves is not None:
                absent &= halves != halves[parent]
            absent[parent] = has_selfs > 0
            absent[male[female == parent]] = False
            if one_way:
                absent[female[male == parent]] = False
                absent &= rank >= rank[parent]
            yield from ((parent, mate) for mate in np.flatnonzero(absent).tolist())

    def describe(self) -> str:
        parents = len(self.parents)
        pairs = len(self.pairs[0])
        selfs = len(self.selfed)
        kind = "factorial" if self.is_factorial else f"Griffing method {self.method}"
        text = f"{parents} parents, {kind}: {pairs} pairs crossed"
        if self.pairs[2].any():
            text += f" ({self.pairs[2].sum()} both ways)"
        if selfs:
            text += f", {selfs} selfs"
        if self.sets.max() > 0:
            text += f", in {self.sets.max() + 1} disconnected sets"
        return text


def _components(first: Array, second: Array, size: int) -> Array:
    graph = sparse.csr_matrix((np.ones(len(first)), (first, second)), shape=(size, size))
    return connected_components(graph, directed=False)[1]

"""The grid of sites, blocks, sexes and covariates over which a prediction is the mean of the model's rows.

Factors that share a fixed term, or of which one is nested in another, form a cluster. Within it each factor, from the
outermost in, has equal weight on the levels that occur with those outside it. Clusters are independent. A covariate
with two values, or with one in each level of a factor, is such a factor too; any other takes its values in the data.
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from diallel._errors import DiallelError, listing
from diallel._formula.classes import determines, joint_codes
from diallel._formula.design import Design
from diallel._formula.roles import Role
from diallel._genetics.chosen import At, Chosen
from diallel._genetics.functions import Functions
from diallel._terms import words
from diallel._terms.blocks import Block, product
from diallel._terms.factors import Categorical, Factor, Slots
from diallel._typing import Array, Sparse

Pins = Mapping[str, int]
"""Variables held at one level, each given by one of the design's `placed` rows that has it."""


@dataclass(frozen=True)
class Table:
    """Combinations of levels, each level given by a row of the design that has it; and their weights."""

    rows: Mapping[str, Array]
    weights: Array

    def __getitem__(self, chosen: Array) -> Table:
        return Table({key: rows[chosen] for key, rows in self.rows.items()}, self.weights[chosen])

    def __mul__(self, other: Table) -> Table:
        left, right = np.indices((len(self.weights), len(other.weights))).reshape(2, -1)
        first, second = self[left], other[right]
        return Table({**first.rows, **second.rows}, first.weights * second.weights)


_ONE_ROW = Table({}, np.ones(1))


@dataclass(frozen=True)
class Average:
    """A term's mean over the grid: a row of `matrix` for each of the `genotypes` that it has there.

    `size` is the factor that its covariates put on an effect. It is `local` if it was taken in one place.
    """

    genotypes: Array
    matrix: Sparse
    size: float
    local: bool


def _totals(slots: Slots, keys: Array) -> Array:
    """The sum of the weights on each of these keys."""
    codes, found = pd.factorize(slots.keys.ravel())
    return np.append(np.bincount(codes, slots.weights.ravel()), 0.0)[pd.Index(found).get_indexer(keys)]


class Grid:
    """For terms in these `roles`, at the user's values. `extra` holds the row codes of more variables to pin."""

    def __init__(
        self, design: Design, roles: Mapping[Block, Role], at: At = None, extra: Mapping[str, Array] | None = None
    ) -> None:
        self.design, self._roles, self.chosen = design, roles, Chosen(design, at)
        self._slots = {**design.ordinary, **self.chosen.covariates}
        self._fixed = [roles[block] for block in design.fixed.blocks]
        places = [factor for role in self._fixed for factor in role.places] + [
            *design.across.values(),
            *self.chosen.levels,
        ]
        self.codes = {factor.key: design.codes[factor] for factor in places} | dict(extra or {})
        self._held = {factor.key for factor in self.chosen.levels} | set(extra or {})
        self._inner: list[str] = []
        self._add_discrete_covariates()
        self.pins = {factor.key: row for factor, row in self.chosen.levels.items()}
        if not self.has(self.pins):
            raise DiallelError(
                f"No row has {listing(self.chosen.values.values())} together. Choose another combination."
            )

    def _add_discrete_covariates(self) -> None:
        factors = list(self.codes.values())
        for factor in dict.fromkeys(factor for role in self._roles.values() for factor in role.covariates):
            codes = self.design.codes[factor]
            if factor in self.chosen.covariates or factor.key in self.codes:
                continue
            if codes.max() == 1:
                self.codes[factor.key] = codes
            elif any(determines(each, codes) for each in factors):
                self.codes[factor.key] = codes
                self._inner.append(factor.key)

    @cached_property
    def _nested(self) -> set[tuple[str, str]]:
        """Each (inner, outer) pair of variables."""
        return {(a, b) for a, b in itertools.permutations(self.codes, 2) if determines(self.codes[a], self.codes[b])}

    @cached_property
    def _order(self) -> list[str]:
        """Outermost first. Where rep 1 of each year is another block, only the names or the terms can say which."""
        mains = {role.block.keys for role in self._fixed}

        def depth(key: str) -> tuple[object, ...]:
            outer = sum(a == key and b not in self._inner for a, b in self._nested)
            is_block, is_site = (words.starts_with(each, key) for each in (words.BLOCK_WORDS, words.ENVIRONMENT_WORDS))
            return (
                key in self._inner,
                outer,
                key not in self._held,
                is_block,
                not is_site,
                frozenset([key]) not in mains,
                key,
            )

        return sorted(self.codes, key=depth)

    @cached_property
    def _links(self) -> Array:
        together = [{factor.key for factor in role.settings} for role in self._fixed]

        def linked(a: str, b: str) -> bool:
            return (a, b) in self._nested or (b, a) in self._nested or any({a, b} <= keys for keys in together)

        size = len(self._order)
        return np.array([linked(a, b) for a in self._order for b in self._order], dtype=bool).reshape(size, size)

    def _extended(self, table: Table, key: str, outer: Sequence[str]) -> Table:
        """Split each combination evenly among the levels of `key` that occur with its levels of `outer`."""
        nobs, count = len(self.design.placed), len(table.weights)
        both = [np.r_[self.codes[each], self.codes[each][table.rows[each]]] for each in outer]
        of_rows, of_table = np.split(joint_codes(both, nobs + count), [nobs])
        examples = np.unique(joint_codes([of_rows, self.codes[key]], nobs), return_index=True)[1]
        examples = examples[np.argsort(of_rows[examples], kind="stable")]
        start, stop = (np.searchsorted(of_rows[examples], of_table, side) for side in ("left", "right"))
        source = np.repeat(np.arange(count), stop - start)
        offset = np.arange(len(source)) - np.searchsorted(source, source)
        split = table[source]
        return Table({**split.rows, key: examples[start[source] + offset]}, split.weights / (stop - start)[source])

    @cached_property
    def _clusters(self) -> list[Table]:
        tables: dict[int, Table] = {}
        clusters = connected_components(self._links, directed=False)[1] if self._order else []
        for k, (key, cluster) in enumerate(zip(self._order, clusters, strict=True)):
            outer = [self._order[j] for j in np.flatnonzero(self._links[k, :k])]
            if len(outer) and cluster in tables:
                tables[cluster] = self._extended(tables[cluster], key, outer)
            else:
                tables[cluster] = tables.get(cluster, _ONE_ROW) * self._extended(_ONE_ROW, key, [])
        return list(tables.values())

    def _pinned(self, table: Table, pins: Pins) -> Table:
        for key in table.rows.keys() & pins.keys():
            table = table[self.codes[key][table.rows[key]] == self.codes[key][pins[key]]]
        return Table(table.rows, table.weights / (table.weights.sum() or 1.0))

    def has(self, pins: Pins) -> bool:
        """Whether these levels occur together."""
        return not pins or all(len(self._pinned(table, pins).weights) for table in self._clusters)

    def _table(self, factors: Sequence[Factor], pins: Pins) -> Table:
        joint = _ONE_ROW
        for table in self._clusters if factors else []:
            if any(factor.key in table.rows for factor in factors):
                joint = joint * self._pinned(table, pins)
        return joint

    def _row_at(self, factor: Factor, pins: Pins) -> int | None:
        """A row with the factor's level, if the pins decide it."""
        return next((row for key, row in pins.items() if determines(self.codes[key], self.design.codes[factor])), None)

    def depends(self, role: Role, keys: Sequence[str]) -> bool:
        """Whether pinning these variables can change a term's average."""
        factors = role.covariates + ([] if role.in_one_place else role.places)
        own = {factor.key for factor in factors}
        if any(own & set(table.rows) and set(keys) & set(table.rows) for table in self._clusters):
            return True
        return any(self._row_at(factor, dict.fromkeys(keys, 0)) is not None for factor in factors)

    def average(self, role: Role, pins: Pins) -> Average | None:
        """None for a random term of places that are not pinned, since its mean is zero; a structure's are averaged."""
        block, places = role.block, [] if role.in_one_place else role.places
        held: dict[Factor, int | None] = {factor: self._row_at(factor, pins) for factor in places}
        local = all(row is not None or factor is self.design.across.get(block) for factor, row in held.items())
        if not local and block in self.design.random:
            return None
        discrete = [f for f in role.covariates if f.key in self.codes and f not in self.chosen.covariates]
        continuous = [factor for factor in role.covariates if factor not in discrete]
        table = self._table([factor for factor in places if held[factor] is None] + discrete, pins)
        count = len(table.weights)

        def slots_of(factor: Factor) -> Slots:
            row = held.get(factor)
            return self._slots[factor][table.rows[factor.key] if row is None else np.full(count, row)]

        where = product([slots_of(factor) for factor in places], count).scaled(table.weights)
        mass = _totals(where, block.combined(places))
        values = _totals(product([where, *map(slots_of, discrete)], count), block.combined([*places, *discrete]))
        if continuous:
            means = product([self._slots[factor] for factor in continuous], 0).weights.mean(axis=0)
            values = values * means[block.combined(continuous)]
        genotype, keys = role.genotypes
        if role.has_genotype:  # a parent or cross is averaged over the places where it has an effect
            own = joint_codes([genotype, block.combined(role.covariates)], len(block))
            total = np.bincount(own, mass)[own]
            values = np.divide(values, total, out=np.zeros(len(block)), where=total > 0)
        matrix = sparse.csr_array((values, (genotype, np.arange(len(block)))), shape=(len(keys), len(block)))
        matrix.eliminate_zeros()
        present = np.flatnonzero((np.bincount(genotype, mass) > 0) | (not role.has_genotype))
        size = np.sqrt(np.bincount(genotype, values**2).max()) if role.covariates else 1.0
        return Average(keys[present], matrix[present], float(size), local)

    def sexes(self, role: Role) -> list[int]:
        """The sexes over which a term is averaged; 1 is male."""
        factor = next((factor for factor in role.block.genetic if factor.sexes), None)
        return self.chosen.sexes(factor) if factor else [0]

    def describe(self) -> dict[Hashable, str]:
        """What was done with each ordinary factor of the fixed terms, each covariate, and the sex."""
        text: dict[Hashable, str] = {}
        for block, role in self._roles.items():
            for factor in (
                role.settings if block in [*self.design.fixed.blocks, *self.design.across] else role.covariates
            ):
                count = self.design.codes[factor].max() + 1
                name = factor.key.removeprefix("numeric ")
                text[name] = f"mean of {count} levels" if factor.key in self.codes else "mean of the rows"
                if factor.key in self.codes and self._row_at(factor, self.pins) is not None:
                    text[name] = "as it is there"
                if factor in self.chosen.covariates:
                    del text[name]
            if role.has_sexes:
                name = next(factor.columns[2] for factor in block.genetic if factor.sexes)
                text[name] = "mean of both sexes" if len(self.sexes(role)) == 2 else "the one sex in the data"
        return text | {column: f"at {value}" for column, value in self.chosen.values.items()}


def general_mean(design: Design) -> Functions:
    """The mean over the grid of the fixed terms that are not genetic, with equal weight on any columns of parents."""
    dependences = design.dependences.items()
    roles = design.roles_with([f for f, each in dependences if each.certain and isinstance(f, Categorical)])
    grid, weights = Grid(design, roles), {}
    for block in design.fixed.blocks:
        average = None if block.genetic or block.of_checks else grid.average(roles[block], {})
        if average:
            weights[block] = sparse.csr_array(np.asarray(average.matrix.mean(axis=0)).reshape(1, -1))
    return Functions.of(weights, 1)

"""The grid of sites, blocks, sexes and covariates over which a prediction is the mean of the model's rows.

A covariate that is an environment, or has one value in each level of a factor, is a variable of the grid as a factor
is; any other takes its values in the data.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from diallel._errors import DiallelError, listing
from diallel._formula.classes import determines, is_marker, joint_codes
from diallel._formula.design import Design
from diallel._formula.meaning import Meaning
from diallel._formula.roles import Roles
from diallel._genetics.chosen import At, Chosen
from diallel._genetics.functions import Functions
from diallel._genetics.level_weights import HeldLevels, LevelWeights, Variable
from diallel._terms.blocks import Block, product
from diallel._terms.factors import Categorical, Factor, Slots
from diallel._typing import Array, Sparse


@dataclass(frozen=True)
class Average:
    """A term's mean over the grid: a row of `matrix` for each of the `genotypes` that it has there.

    `size` is the factor that its covariates put on an effect. It is `local` if it was taken in one place.
    """

    genotypes: Array
    matrix: Sparse
    size: float
    local: bool


def _differ(first: Average | None, second: Average | None) -> bool:
    if first is None or second is None:
        return first is not second
    return first.matrix.shape != second.matrix.shape or not np.allclose((first.matrix - second.matrix).data, 0)


def _totals(slots: Slots, keys: Array) -> Array:
    """The sum of the weights on each of these keys."""
    codes, found = pd.factorize(slots.keys.ravel())
    return np.append(np.bincount(codes, slots.weights.ravel()), 0.0)[pd.Index(found).get_indexer(keys)]


class Grid:
    """For terms in these `meanings`, at the user's values. `groups` has the row codes of more variables to hold."""

    def __init__(
        self,
        design: Design,
        meanings: Mapping[Block, Meaning],
        at: At = None,
        groups: Mapping[str, Array] | None = None,
        roles: Roles | None = None,
    ) -> None:
        self.design = design
        self._meanings = meanings
        self.chosen = Chosen(design, at)
        self._at = at
        self._groups = dict(groups or {})
        self._roles = design.factor_roles(roles)
        self._slots = {**design.ordinary, **self.chosen.covariates}
        self._fixed = [meanings[block] for block in design.fixed.blocks]
        everywhere = [meaning for meaning in self._fixed if not meaning.block.confined_by]
        terms = [{factor.key for factor in meaning.settings} for meaning in everywhere]
        # What only a term of one site reads lies inside that site, and so changes no weight.
        outer = {f.key for block in meanings for f in block.confined_by} | {f.key for f in design.across.values()}
        confined = [meaning for meaning in self._fixed if meaning.block.confined_by]
        self._inner = {factor.key for meaning in confined for factor in meaning.settings} - outer.union(*terms)
        variables = self._variables(terms)
        for meaning in confined:
            own = {factor.key for factor in meaning.settings} & self._inner
            terms += [own | {factor.key} for factor in meaning.block.confined_by]
        self._weights = LevelWeights(variables, terms)
        self.codes = self._weights.codes
        self.held_levels = {factor.key: row for factor, row in self.chosen.levels.items()}
        if not self.has(self.held_levels):
            raise DiallelError(
                f"No row has {listing(self.chosen.values.values())} together. Choose another combination."
            )

    def _variables(self, terms: Sequence[set[str]]) -> dict[str, Variable]:
        design = self.design
        held = [*self.chosen.levels, *(factor for factor in design.ordinary if factor.key in self._groups)]
        factors = [*(factor for each in self._fixed for factor in each.places), *design.across.values(), *held]
        covariates = [factor for each in self._meanings.values() for factor in each.covariates if factor not in held]
        averaged = [self._meanings[block] for block in (*design.fixed.blocks, *design.across)]
        crossed = [each for each in averaged if each.has_genotype and not each.in_one_place]
        variables = {key: Variable(codes, "genetic", is_held=True) for key, codes in self._groups.items()}
        for factor in dict.fromkeys([*factors, *covariates]):
            describes = factor not in held and self._describes_levels(factor, factors)
            is_discrete = factor in factors or describes or self._has_equal_weights(factor)
            is_held = any(factor.key == each.key for each in held)
            if is_discrete and factor not in self.chosen.covariates:
                variables[factor.key] = Variable(
                    design.codes[factor],
                    self._roles[factor],
                    order=min((len(term) for term in terms if factor.key in term), default=1),
                    meets_genotypes=any(factor.key in each.block.keys for each in crossed),
                    is_held=is_held,
                    describes=describes or (factor.key in self._inner and not is_held),
                )
        return variables

    def _has_equal_weights(self, covariate: Factor) -> bool:
        role = self._roles[covariate]
        return role == "environment" or (role != "covariate" and self.design.codes[covariate].max() == 1)

    def _describes_levels(self, factor: Factor, factors: Sequence[Factor]) -> bool:
        """Whether it is a covariate of another factor's levels, or a 0/1 marker of some environments."""
        codes = self.design.codes
        inner = [each for each in factors if each.key != factor.key and determines(codes[each], codes[factor])]
        if isinstance(factor, Categorical):
            is_flag = is_marker(factor.levels.values)
            inner = [each for each in inner if is_flag and codes[each].max() > 1]
        elif codes[factor].max() > 1:
            return bool(inner)
        return any(self._roles[each] not in ("block", "plot") for each in inner)

    def has(self, held_levels: HeldLevels) -> bool:
        """Whether these levels occur together."""
        return self._weights.occur_together(held_levels)

    def rely_on_roles(self, meanings: Iterable[Meaning]) -> None:
        """Note the assumed roles that change these terms' averages: a block lies within an environment."""
        own = [meaning for meaning in meanings if meaning.settings]
        is_linked = any(len(cluster) > 1 for cluster in self._weights.clusters)
        for column, roles in self.design.roles.alternatives("environment", "block", "plot") if is_linked else ():
            other = Grid(self.design, self._meanings, self._at, self._groups, roles)
            averages = ([grid.average(each, self.held_levels) for grid in (self, other)] for each in own)
            if other._weights.layers != self._weights.layers and any(_differ(*pair) for pair in averages):
                self.design.roles.rely_on([column])

    def _row_at(self, factor: Factor, held_levels: HeldLevels) -> int | None:
        """A row with the factor's level, if the held_levels decide it."""
        return next(
            (row for key, row in held_levels.items() if determines(self.codes[key], self.design.codes[factor])), None
        )

    def depends(self, meaning: Meaning, keys: Sequence[str]) -> bool:
        """Whether holding these variables can change a term's average."""
        factors = meaning.covariates + ([] if meaning.in_one_place else meaning.places)
        own = {factor.key for factor in factors}
        if any(own & set(cluster) and set(keys) & set(cluster) for cluster in self._weights.clusters):
            return True
        return any(self._row_at(factor, dict.fromkeys(keys, 0)) is not None for factor in factors)

    def average(self, meaning: Meaning, held_levels: HeldLevels) -> Average | None:
        """None for a term of another site; and for a random term of places that are not held, since its mean is zero.

        A structure's places are averaged.
        """
        block = meaning.block
        places = [] if meaning.in_one_place else meaning.places
        held: dict[Factor, int | None] = {factor: self._row_at(factor, held_levels) for factor in places}
        local = all(row is not None or factor is self.design.across.get(block) for factor, row in held.items())
        if not local and block in self.design.random:
            return None
        discrete = [f for f in meaning.covariates if f.key in self.codes and f not in self.chosen.covariates]
        continuous = [factor for factor in meaning.covariates if factor not in discrete]
        free = [factor.key for factor in places if held[factor] is None] + [factor.key for factor in discrete]
        table = self._weights.combinations(free, held_levels, own_margins=meaning.has_genotype)
        count = len(table.weights)

        def slots_of(factor: Factor) -> Slots:
            row = held.get(factor)
            return self._slots[factor][table.rows[factor.key] if row is None else np.full(count, row)]

        where = product([slots_of(factor) for factor in places], count).scaled(table.weights)
        mass = _totals(where, block.combined(places))
        share = float(where.weights.sum()) if block.confined_by else 1.0
        if not share:
            return None
        values = _totals(product([where, *map(slots_of, discrete)], count), block.combined([*places, *discrete]))
        if continuous:  # in a term of one site, at their values there
            inside = product([self._slots[factor] for factor in block.confined_by], len(self.design.placed)).weights
            means = product([self._slots[factor] for factor in continuous], 0).weights[inside[:, 0] != 0].mean(axis=0)
            values = values * means[block.combined(continuous)]
        genotype, keys = meaning.genotypes
        if meaning.has_genotype:  # a parent or cross is averaged over the places where it has an effect
            own = joint_codes([genotype, block.combined(meaning.covariates)], len(block))
            total = np.bincount(own, mass)[own]
            values = np.divide(share * values, total, out=np.zeros(len(block)), where=total > 0)
        matrix = sparse.csr_array((values, (genotype, np.arange(len(block)))), shape=(len(keys), len(block)))
        matrix.eliminate_zeros()
        present = np.flatnonzero((np.bincount(genotype, mass) > 0) | (not meaning.has_genotype))
        size = np.sqrt(np.bincount(genotype, values**2).max()) if meaning.covariates else 1.0
        return Average(keys[present], matrix[present], float(size), local)

    def sexes(self, meaning: Meaning) -> list[int]:
        """The sexes over which a term is averaged; 1 is male."""
        factor = next((factor for factor in meaning.block.genetic if factor.sexes), None)
        return self.chosen.sexes(factor) if factor else [0]

    def describe(self) -> dict[Hashable, str]:
        """What was done with each ordinary factor of the fixed terms, each covariate, and the sex."""
        text: dict[Hashable, str] = {}
        for block, meaning in self._meanings.items():
            for factor in (
                meaning.settings if block in [*self.design.fixed.blocks, *self.design.across] else meaning.covariates
            ):
                count = self.design.codes[factor].max() + 1
                name = factor.key.removeprefix("numeric ")
                text[name] = f"mean of {count} levels" if factor.key in self.codes else "mean of the rows"
                if factor.key in self.codes and self._row_at(factor, self.held_levels) is not None:
                    text[name] = "as it is there"
                if factor in self.chosen.covariates:
                    del text[name]
            if meaning.has_sexes:
                name = next(factor.columns[2] for factor in block.genetic if factor.sexes)
                text[name] = "mean of both sexes" if len(self.sexes(meaning)) == 2 else "the one sex in the data"
        return text | {column: f"at {value}" for column, value in self.chosen.values.items()}


def general_mean(design: Design) -> Functions:
    """The mean over the grid of the fixed terms that are not genetic, with equal weight on any columns of parents."""
    naming = [factor for factor in design.genetic_factors() if design.dependences[factor].names_genotypes]
    meanings = design.meanings_with([factor for factor in naming if isinstance(factor, Categorical)])
    blocks = [block for block in design.fixed.blocks if not block.genetic and not block.of_checks]
    grid = Grid(design, meanings)
    weights = {}
    grid.rely_on_roles(meanings[block] for block in blocks)
    for block in blocks:
        average = grid.average(meanings[block], {})
        if average:
            weights[block] = sparse.csr_array(np.asarray(average.matrix.mean(axis=0)).reshape(1, -1))
    return Functions.of(weights, 1)

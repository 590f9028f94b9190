"""How the columns that the parents determine, such as genetic groups, enter a predicted cross."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from diallel._errors import AssumptionWarning, DiallelError, listing, warn
from diallel._formula.classes import determines
from diallel._formula.design import Design
from diallel._formula.parentage import SIDES, Parentage, Rule
from diallel._terms.factors import Categorical, Factor
from diallel._typing import Array

Groups = str | Sequence[str] | None


@dataclass(frozen=True, eq=False)
class Group:
    """A variable of the grid that follows the cross. If its levels are `apart`, each parent has one."""

    key: str
    codes: Array
    rule: Rule
    apart: bool

    def rows(self, parentage: Parentage, side: Rule, female: Array, male: Array) -> Array:
        """For each cross as seen from one parent, a row with its level; -1 where that is unknown."""
        rule = side if self.apart else self.rule
        pooled = [parentage.classes(each) for each in (SIDES if self.apart and not parentage.separate else [rule])]
        own = np.concatenate([each.keys[each.codes] for each in pooled])
        codes = np.concatenate([self.codes[each.rows] for each in pooled])
        wanted = parentage.keys(rule, female, male)
        keys, first = np.unique(own, return_index=True)
        place = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        levels, examples = np.unique(self.codes, return_index=True)
        return np.where(keys[place] == wanted, examples[np.searchsorted(levels, codes[first[place]])], -1)


def profiles(
    parentage: Parentage, groups: Sequence[Group], female: Array, male: Array
) -> Iterator[tuple[dict[str, int], Array]]:
    """Each combination of the groups' levels, and every cross's share in it: half comes from each parent."""
    sides = [np.column_stack([group.rows(parentage, side, female, male) for group in groups]) for side in SIDES]
    distinct, which = np.unique(np.vstack(sides), axis=0, return_inverse=True)
    for k, rows in enumerate(distinct):
        held_levels = {group.key: int(row) for group, row in zip(groups, rows, strict=True) if row >= 0}
        yield held_levels, (which.reshape(2, -1) == k).mean(axis=0)


class Following:
    """Which ordinary factors follow the cross: `direct` ones by their own values, and `groups` through the grid.

    The roles decide that, unless the user lists the `groups`, or has `chosen` a column's value. The `averaged` factors
    could have followed it.
    """

    def __init__(self, design: Design, groups: Groups, chosen: Sequence[object]) -> None:
        self._design = design
        self._by_roles = groups is None
        dependences = design.dependences
        genetic = design.genetic_factors()
        self._free = [factor for factor in dependences if not set(design.columns_of(factor)) & set(chosen)]
        if groups is not None:
            named = self._named([groups] if isinstance(groups, str) else list(groups))
            genetic = [factor for factor in genetic if dependences[factor].names_genotypes] + named
        self._kept = [factor for factor in self._free if factor in genetic]
        self.averaged = [factor for factor in self._free if factor not in genetic and dependences[factor].is_evident]
        self._absorbed: list[Factor] = []

    def _named(self, columns: Sequence[str]) -> list[Factor]:
        design = self._design
        known = [column for factor in design.dependences for column in design.columns_of(factor)]
        for column in columns:
            if column not in known:
                raise DiallelError(
                    f"groups= names {column!r}, which is not a column of the model that the parents determine. "
                    "To predict at one level of a column, use at=."
                )
        return [factor for factor in design.dependences if set(design.columns_of(factor)) & set(columns)]

    def keep_averaged(self) -> None:
        """For when fixed genetic effects absorb them, so that no mean over their levels can be estimated."""
        self._absorbed = self.averaged
        self._kept = self._kept + self.averaged
        self.averaged = []

    def _is_direct(self, factor: Factor) -> bool:
        """A group's level is held in the grid, so that the blocks within it go with it."""
        design = self._design
        dependence = self._design.dependences[factor]
        if dependence.names_genotypes:
            return True
        if not isinstance(factor, Categorical):
            return design.codes[factor].max() > 1 and not dependence.is_apart
        others = [codes for each, codes in design.codes.items() if each not in design.dependences]
        has_blocks = any(determines(codes, design.codes[factor]) for codes in others)
        return dependence.identity is not None and factor not in self._absorbed and not has_blocks

    @property
    def direct(self) -> list[Factor]:
        return [factor for factor in self._kept if self._is_direct(factor)]

    @property
    def groups(self) -> list[Group]:
        design = self._design
        factors = {factor.key: factor for factor in self._kept if not self._is_direct(factor)}
        found = [(key, design.codes[factor], design.dependences[factor]) for key, factor in factors.items()]
        return [Group(key, codes, dependence.rule, dependence.is_apart) for key, codes, dependence in found]

    def _columns(self, factors: Sequence[Factor]) -> list[object]:
        return list(dict.fromkeys(column for factor in factors for column in self._design.columns_of(factor)))

    @property
    def tells_selfs(self) -> bool:
        """Whether a fixed group could hold the heterosis."""
        fixed = {factor for block in self._design.fixed.blocks for factor in block.factors}
        own = [self._design.dependences[factor] for factor in self._kept if factor in fixed]
        return any(each.rule not in SIDES and not each.names_genotypes for each in own)

    def describe(self) -> dict[object, str]:
        parents = self._design.parent_columns
        return {column: "follows the cross" for column in self._columns(self._kept) if column not in parents}

    def rely_on_roles(self) -> None:
        """Note the assumed roles that decide whether a factor follows the cross."""
        design = self._design
        # The sets in set:gca follow the cross under any role.
        terms = [block for block in design.blocks if not (block.genetic and design.meanings[block].is_inherited)]
        for factor in self._free:
            is_open = self._by_roles or design.dependences[factor].names_genotypes
            if is_open and factor not in self._absorbed and any(factor in block.factors for block in terms):
                assumed = design.roles.assumed
                columns = [name for name in design.role_columns(factor) if name in assumed]
                design.roles.rely_on(n for n in columns if "genetic" in (assumed[n].role, *assumed[n].alternatives))

    def warn_of_absorbed(self) -> None:
        if self._absorbed:
            names = self._columns(self._absorbed)
            warn(
                f"Fixed genetic effects cannot be told from {listing(names)}, so each cross keeps the effect of its "
                "own level. Compare crosses within a level, or make gca random. To confirm this, say "
                f"roles={dict.fromkeys(names, 'genetic')!r} in the model, or groups={names!r} here.",
                AssumptionWarning,
            )

"""Columns that the parents determine without naming them: each may be a genetic group, or a year or a place."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from diallel._errors import DiallelError, listing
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
        pins = {group.key: int(row) for group, row in zip(groups, rows, strict=True) if row >= 0}
        yield pins, (which.reshape(2, -1) == k).mean(axis=0)


class Following:
    """Which ordinary factors follow the cross: `direct` ones by their own values, and `groups` through the grid.

    The `averaged` ones could have.
    """

    def __init__(self, design: Design, groups: Groups, chosen: Sequence[object]) -> None:
        self._design, self._by_default = design, groups is None
        open_ = {
            factor: dependence
            for factor, dependence in design.dependences.items()
            if not dependence.certain and not set(design.columns_of(factor)) & set(chosen)
        }
        if groups is None:
            kept = [factor for factor, dependence in open_.items() if dependence.follows]
        else:
            kept = self._named([groups] if isinstance(groups, str) else list(groups))
        self._kept = [factor for factor in kept if factor in open_]
        self.averaged = [factor for factor in open_ if factor not in kept and open_[factor].evident]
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
        self._absorbed, self._kept, self.averaged = self.averaged, self._kept + self.averaged, []

    def _has_levels(self, factor: Factor) -> bool:
        few = self._design.codes[factor].max() == 1 or self._design.dependences[factor].apart
        return isinstance(factor, Categorical) or few

    @property
    def direct(self) -> list[Factor]:
        certain = [factor for factor, dependence in self._design.dependences.items() if dependence.certain]
        return certain + [factor for factor in self._kept if not self._has_levels(factor)]

    @property
    def groups(self) -> list[Group]:
        design = self._design
        factors = {factor.key: factor for factor in self._kept if self._has_levels(factor)}
        found = [(key, design.codes[factor], design.dependences[factor]) for key, factor in factors.items()]
        return [Group(key, codes, dependence.rule, dependence.apart) for key, codes, dependence in found]

    def _columns(self, factors: Sequence[Factor]) -> list[object]:
        return list(dict.fromkeys(column for factor in factors for column in self._design.columns_of(factor)))

    @property
    def tells_selfs(self) -> bool:
        """Whether a fixed group could hold the heterosis."""
        fixed = {factor for block in self._design.fixed.blocks for factor in block.factors}
        return any(f in fixed and self._design.dependences[f].rule not in SIDES for f in self._kept)

    def describe(self) -> dict[object, str]:
        factors = [*self.direct, *self._kept]
        parents = self._design.parent_columns
        return {column: "follows the cross" for column in self._columns(factors) if column not in parents}

    def doubts(self) -> list[str]:
        """What the user should confirm with groups=."""
        if not self._by_default:
            return []
        doubts, dependences = [], self._design.dependences
        if self.averaged:
            names = self._columns(self.averaged)
            apart = all(dependences[factor].apart for factor in self.averaged)
            doubts.append(
                f"The levels of {listing(names)} share no {'parents' if apart else 'crosses'}. They are averaged, as "
                f"years or sites should be. If they are genetic groups, keep them with groups={names!r}; "
                "groups=[] confirms the average."
            )
        settled = [*self._absorbed, *(factor for factor in self._kept if factor.key in self._design.spec.sowing.groups)]
        assumed = [factor for factor in self._kept if self._has_levels(factor) and factor not in settled]
        if assumed:
            names = self._columns(assumed)
            doubts.append(
                f"The parents determine {listing(names)}, so each cross keeps its own level, as of a genetic group. "
                f"Confirm that with groups={names!r}, or average the levels with groups=[]."
            )
        if self._absorbed:
            names = self._columns(self._absorbed)
            doubts.append(
                f"Fixed genetic effects cannot be told from {listing(names)}, so each cross keeps the effect of its "
                f"own level. Compare crosses within a level, or make gca random; groups={names!r} confirms this."
            )
        return doubts

"""Which ordinary columns the parents determine."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from diallel._formula.classes import determines
from diallel._formula.parentage import SIDES, Parentage, Rule
from diallel._terms import words
from diallel._terms.factors import Factor, Numeric, Slots
from diallel._typing import Array


def row_codes(factor: Factor, slots: Slots) -> Array:
    """Each row's level; for a covariate, a number for each distinct value."""
    if not isinstance(factor, Numeric):
        return slots.keys[:, 0]
    return pd.factorize((slots.weights * np.cos(np.arange(factor.space))).sum(axis=1))[0]


def identity_rule(parentage: Parentage, codes: Array) -> Rule | None:
    """The rule whose classes of rows are those of `codes`, if there is one."""
    for rule in parentage.rules:
        own = parentage.classes(rule)
        if parentage.determines(rule, codes) and 1 < len(own.keys) == len(pd.unique(codes[own.rows])):
            return rule
    return None


@dataclass(frozen=True)
class Dependence:
    """The `rule` that gives a factor's value in a cross, and whether by default it `follows` the cross.

    It is `certain` to if it only names parents, crosses or selfs. Any other could be a year as well as a genetic
    group. `apart` says that its levels share no parents. With one row a cross the parents determine every column, so
    it is not `evident`.
    """

    rule: Rule
    certain: bool
    follows: bool
    apart: bool = False
    evident: bool = True


def _share_no_parents(parentage: Parentage, codes: Array) -> bool:
    if parentage.separate:
        return all(parentage.determines(side, codes) for side in parentage.names)
    parents = np.concatenate(list(parentage.known.values()))
    return determines(parents[parents >= 0], np.r_[codes, codes][parents >= 0])


def dependence_of(parentage: Parentage, factor: Factor, codes: Array, random: bool) -> Dependence | None:
    """None for a factor that varies within a cross, or not at all."""
    side = parentage.side_of(factor.key)
    if side:
        return Dependence(side, True, True)
    if not np.ptp(codes[parentage.rows]) or not parentage.determines("cross", codes):
        return None
    same = identity_rule(parentage, codes)
    names_parents = same not in SIDES or words.parent_side(factor.key) is not None  # or one tester a year
    if same == "selfing" or (same and names_parents and not isinstance(factor, Numeric)):
        return Dependence(same, True, True)
    rules: tuple[Rule, ...] = (*SIDES, "pair", "cross")
    rule = next((r for r in rules if r in parentage.rules and parentage.determines(r, codes)), None)
    if rule is None:
        return None
    apart = _share_no_parents(parentage, codes)
    evident = apart or bool((np.bincount(parentage.classes(rule).codes) > 1).mean() > 0.5)
    # Random classes of crosses that no one parent explains are blocks, whatever they are called.
    is_place = words.is_layout(factor.key) or (random and rule not in SIDES and not isinstance(factor, Numeric))
    return Dependence(rule, False, evident and not is_place and (not apart or same is not None), apart, evident)

"""Which ordinary columns the parents determine."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from diallel._formula.parentage import SIDES, Parentage, Rule
from diallel._terms import words
from diallel._terms.factors import Factor, Numeric, Slots
from diallel._typing import Array


def determines(first: Array, second: Array) -> bool:
    """Whether rows with the same `first`, a small whole number, have the same `second`."""
    table = np.zeros(first.max(initial=0) + 1, dtype=second.dtype)
    table[first] = second
    return bool((table[first] == second).all())


def same_classes(first: Array, second: Array) -> bool:
    first, second = pd.factorize(first)[0], pd.factorize(second)[0]
    return bool((first == second).all())


def row_codes(factor: Factor, slots: Slots) -> Array:
    """Each row's level; for a covariate, a number for each distinct value."""
    if not isinstance(factor, Numeric):
        return slots.keys[:, 0]
    return pd.factorize((slots.weights * np.cos(np.arange(factor.space))).sum(axis=1))[0]


def identity_rule(parentage: Parentage, codes: Array) -> Rule | None:
    """The rule whose classes of rows are those of `codes`, if there is one."""
    count = len(pd.unique(codes))
    for rule in parentage.rules:
        rows, keys = parentage.of_rows(rule)
        if 1 < count == len(keys) and determines(rows, codes):
            return rule
    return None


@dataclass(frozen=True)
class Dependence:
    """The `rule` that gives a factor's value in a cross, and whether by default it `follows` the cross.

    It is `certain` to if it only names parents, crosses or selfs. Any other could be a year as well as a genetic
    group. `apart` says that its levels share no parents.
    """

    rule: Rule
    certain: bool
    follows: bool
    apart: bool = False


def _share_no_parents(parentage: Parentage, codes: Array) -> bool:
    if parentage.separate:
        return all(determines(parentage.of_rows(side)[0], codes) for side in parentage.names)
    return determines(np.r_[parentage.female, parentage.male], np.r_[codes, codes])


def dependence_of(parentage: Parentage, factor: Factor, codes: Array) -> Dependence | None:
    """None for a factor that varies within a cross, or not at all."""
    side = parentage.side_of(factor.key)
    if side:
        return Dependence(side, True, True)
    crosses = parentage.of_rows("cross")[0]
    if not np.ptp(codes) or not determines(crosses, codes):
        return None
    same = identity_rule(parentage, codes)
    if same == "selfing" or (same and not isinstance(factor, Numeric)):
        return Dependence(same, True, True)
    rules: tuple[Rule, ...] = (*SIDES, "pair", "cross")
    rule = next(r for r in rules if r in parentage.rules and determines(parentage.of_rows(r)[0], codes))
    apart = _share_no_parents(parentage, codes)
    # With one row a cross, the parents determine every column, and that shows nothing.
    repeated = 2 * (np.bincount(parentage.of_rows(rule)[0]) > 1).sum() > len(parentage.of_rows(rule)[1])
    if not repeated and not apart:
        return None
    return Dependence(rule, False, not apart and not words.is_layout(factor.key), apart)

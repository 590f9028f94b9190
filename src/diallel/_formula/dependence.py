"""Which ordinary columns the parents determine. These are facts of the data; what a column means is its role."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from diallel._formula.classes import determines
from diallel._formula.parentage import SIDES, Parentage, Rule
from diallel._terms.factors import Factor, Numeric, Slots
from diallel._typing import Array


def row_codes(factor: Factor, slots: Slots) -> Array:
    """Each row's level; for a covariate, a number for each distinct value."""
    if not isinstance(factor, Numeric):
        return np.where(slots.keys[:, 0] < 0, factor.space, slots.keys[:, 0])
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
    """The `rule` that gives a factor's value in a cross, and the rule whose classes are its levels, as `identity`.

    It `is_apart` if its levels share no parents. With one row a cross the parents determine every column, so the
    dependence is not evident. It `names_genotypes` if it is a column of parents, or names the crosses or the selfs.
    """

    rule: Rule
    identity: Rule | None
    names_genotypes: bool
    is_apart: bool = False
    is_evident: bool = True


def _share_no_parents(parentage: Parentage, codes: Array) -> bool:
    if parentage.separate:
        return all(parentage.determines(side, codes) for side in parentage.names)
    parents = np.concatenate(list(parentage.known.values()))
    return determines(parents[parents >= 0], np.r_[codes, codes][parents >= 0])


def dependence_of(parentage: Parentage, codes: Array, is_numeric: bool) -> Dependence | None:
    """None for a factor that varies within a cross, or not at all."""
    if not len(parentage.rows) or not np.ptp(codes[parentage.rows]) or not parentage.determines("cross", codes):
        return None
    identity = identity_rule(parentage, codes)
    if identity == "selfing" or (identity in ("pair", "cross") and not is_numeric):
        return Dependence(identity, identity, names_genotypes=True)
    rules: tuple[Rule, ...] = (*SIDES, "pair", "cross")
    rule = next((each for each in rules if each in parentage.rules and parentage.determines(each, codes)), None)
    if rule is None:
        return None
    is_apart = _share_no_parents(parentage, codes)
    is_replicated = bool((np.bincount(parentage.classes(rule).codes) > 1).mean() > 0.5)
    return Dependence(rule, identity, names_genotypes=False, is_apart=is_apart, is_evident=is_apart or is_replicated)

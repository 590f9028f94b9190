"""The gain of each tested cross over its parents or a check."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from diallel._errors import AssumptionWarning, DiallelError, EstimabilityWarning, choose, warn
from diallel._genetics.chosen import At
from diallel._genetics.crossing import CrossValues
from diallel._genetics.effects import table_of
from diallel._genetics.functions import Functions
from diallel._genetics.groups import Groups
from diallel._genetics.parents import parentage_of
from diallel._genetics.protocol import Fitted
from diallel._typing import Array

Check = Hashable | Sequence[Hashable] | Mapping[str, float]


def _outside_check(check: Mapping[str, float], count: int) -> tuple[Functions, float]:
    if "mean" not in check or not set(check) <= {"mean", "std_err"}:
        raise DiallelError("An outside check is written check={'mean': m, 'std_err': s}.")
    variance = np.full(count, check.get("std_err", 0.0) ** 2)
    return Functions({}, variance, np.ones(count, dtype=bool)), float(check["mean"])


def _grown_check(values: CrossValues, check: Check) -> Functions:
    first, second = check if isinstance(check, tuple | list) else (check, check)
    pair = np.array([values.find(first)]), np.array([values.find(second)])
    if not values.plots(*pair)[0]:
        raise DiallelError(f"The check {check!r} was not grown. Name a self or a cross that is in the data.")
    return values(*pair)


def _parents(fit: Fitted, values: CrossValues, kind: str, female: Array, male: Array, ascending: bool) -> Functions:
    if parentage_of(fit.design).is_cross.all():
        raise DiallelError("Heterosis over parents needs the parents in the trial, as selfs. Use check= instead.")
    dominance = [
        role.block
        for role in values.roles.values()
        if role.matches & {"pair", "cross", "constant"} and (role.in_one_place or role.block in fit.design.fixed.blocks)
    ]
    if not dominance:
        raise DiallelError("Without an sca or heterosis term the model has no heterosis. Add sca(female, male).")
    if not set(dominance) & set(fit.design.fixed.blocks):
        warn(
            "Random sca has mean zero, which shrinks heterosis towards none. Add heterosis(female, male) to the "
            "fixed part of the formula.",
            AssumptionWarning,
        )
    everyone = np.arange(len(values.parents))
    selfs = values(everyone, everyone).where(values.plots(everyone, everyone) > 0)
    middle = (selfs[female] + selfs[male]) * 0.5
    if kind == "mid_parent":
        return middle
    own = fit.solution(selfs)
    better = selfs[np.where((own[female] > own[male]) != ascending, female, male)]
    return replace(better, defined=middle.defined)


def heterosis(
    fit: Fitted, kind: str | None, check: Check, ascending: bool, alpha: float, at: At = None, groups: Groups = None
) -> pd.DataFrame:
    kind = (kind or ("mid_parent" if check is None else "check")).replace("-", "_")
    choose("kind", kind, ("mid_parent", "better_parent", "check"))
    if (kind == "check") != (check is not None):
        raise DiallelError("Check heterosis takes check=, and the other kinds do not.")
    values = CrossValues(fit, at, groups)
    female, male = values.tested()
    values.warn_of_doubts(female, male)
    outside = 0.0
    if isinstance(check, Mapping):
        reference, outside = _outside_check(check, len(female))
    elif kind == "check":
        reference = _grown_check(values, check)[np.zeros(len(female), dtype=int)]
    else:
        reference = _parents(fit, values, kind, female, male, ascending)
    table = table_of(fit, values(female, male) - reference, values.index(female, male), alpha, -outside)
    if table["estimate"].isna().any():
        warn("Heterosis is NaN where a parent has no self, or the design cannot compare the two.", EstimabilityWarning)
    base = fit.solution(reference) + outside
    base = np.where(reference.on_parameters(fit.design)[1] & table["estimate"].notna(), base, np.nan)
    return values.labelled(table.assign(reference=base, percent=100 * table["estimate"] / np.abs(base)))

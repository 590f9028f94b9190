"""The effects of a term, by any of its names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np
import pandas as pd

from diallel._errors import DiallelError, EstimabilityWarning, warn
from diallel._formula.design import find_block
from diallel._genetics.functions import Functions, stack, term_effects
from diallel._genetics.protocol import Fitted, Tabulate
from diallel._inference.tables import inference_table
from diallel._terms.blocks import Block, labelled_index
from diallel._typing import Array

COMBINING_ABILITY = "combining ability"
"""What a parent adds to its crosses: gca, with parent_heterosis where the model splits that off."""


def table_of(fit: Fitted, functions: Functions, index: pd.Index, alpha: float, shift: float = 0.0) -> pd.DataFrame:
    """Estimates, plus `shift`, with their errors, tests and intervals."""
    value, variance, df = fit.estimate(functions)
    error = np.sqrt(np.maximum(variance + functions.unknown, 0))
    return inference_table(index, value + shift, error, df, alpha, allowance=fit.allowance(functions))


def tables_named(fit: Fitted, term: str) -> Sequence[Mapping[str, float]]:
    """What a name stands for; see `Aliases`."""
    if term != COMBINING_ABILITY:
        return fit.aliases.get(term, [{term: 1.0}])
    split = any([factor.kind for factor in block.factors] == ["parent_heterosis"] for block in fit.design.blocks)
    return fit.aliases.get("gca", [{"gca": 1.0, "parent_heterosis": 1.0} if split else {"gca": 1.0}])


def blocks_named(fit: Fitted, term: str) -> list[Block]:
    """The terms behind a name."""
    return [find_block(fit.design.blocks, name) for table in tables_named(fit, term) for name in table]


def _weighted_sum(fit: Fitted, table: Mapping[str, float], within: bool) -> tuple[Functions, pd.Index]:
    parts = [term_effects(fit.design, find_block(fit.design.blocks, name), within) for name in table]
    index = parts[-1][1]
    aligned = [part if own is index else part[own.get_indexer(index)] for part, own in parts]
    weighted = (part * weight for part, weight in zip(aligned, table.values(), strict=True))
    return reduce(Functions.__add__, weighted), index


def effects_of(fit: Fitted, term: str, within: bool = False) -> tuple[Functions, pd.Index]:
    """Every effect that a name stands for, and their labels."""
    blocks = blocks_named(fit, term)
    for block in blocks:
        if fit.components and block in fit.design.random:
            fit.components.position(block)  # refuses a term that has no variance of its own
    tables, indexes = zip(*(_weighted_sum(fit, table, within) for table in tables_named(fit, term)), strict=True)
    if len(tables) == 1:
        return tables[0], indexes[0]
    index = indexes[0].append(list(indexes[1:]))
    if index.has_duplicates:  # lines and testers both numbered from 1
        columns = np.repeat([block.genetic[0].columns[0] for block in blocks], list(map(len, indexes)))
        index = labelled_index([("column", columns), ("parent", index.to_numpy())])
    return stack(tables), index


def needs_centring(fit: Fitted, term: str = COMBINING_ABILITY) -> bool:
    """Whether more of the parents' effects can be estimated within groups than over all."""
    plain, centred = (effects_of(fit, term, within)[0].on_parameters(fit.design)[1] for within in (False, True))
    return bool(centred.sum() > plain.sum())


def explain_gaps(fit: Fitted, term: str, table: pd.DataFrame, defined: Array, within: bool) -> None:
    """One warning for the effects that are NaN."""
    lost = table["estimate"].isna().to_numpy()
    if not lost.any():
        return
    crosses, block = fit.design.crosses, blocks_named(fit, term)[0]
    parental = block.is_parental and not within and needs_centring(fit, term)
    term = "gca" if term == COMBINING_ABILITY else term
    if (lost == ~defined).all():
        reason = "those pairs were crossed one way round only, so their reciprocal effect is part of their sca."
    elif parental and crosses and crosses.sides.max() > crosses.sets.max():
        reason = (
            "every cross joins one group of parents to another, as in a line × tester factorial, so the groups "
            f"cannot be compared. get_effects({term!r}, within=True) centres the effects within each group."
        )
    elif parental and crosses and crosses.sets.max():
        reason = (
            f"the parents fall into {crosses.sets.max() + 1} disconnected sets, which another term absorbs. "
            f"get_effects({term!r}, within=True) centres the effects within each set."
        )
    else:
        reason = " ".join([*fit.design.fixed.notes(), "Leave out an interaction, or make it random."])
    warn(
        f"{lost.sum()} of the {len(lost)} effects of {term} cannot be estimated, and are NaN: {reason}",
        EstimabilityWarning,
    )


def effects_table(fit: Fitted, term: str, within: bool, tabulate: Tabulate) -> pd.DataFrame:
    functions, index = effects_of(fit, term, within)
    table = tabulate(functions, index)
    explain_gaps(fit, term, table, functions.defined, within)
    return table


def gca_by_environment(fit: Fitted, term: str | None) -> pd.DataFrame:
    """(parents, environments): gca plus its interaction."""
    design, parental = fit.design, ("gca", "maternal", "paternal")
    crossed = [b for b in design.blocks if len(b.factors) == 2 and b.is_parental and b.genetic[0].kind in parental]
    crossed = [b for b in crossed if b.genetic[0].kind == "gca"][:1] or crossed
    parts = []
    for block in crossed if term is None else blocks_named(fit, term):
        if len(block.factors) != 2 or not block.is_parental:
            break
        factor, within = block.genetic[0], needs_centring(fit)
        functions, index = term_effects(design, block, within)
        level = block.factors.index(factor)
        for main in design.blocks:
            if main.keys == {factor.key}:
                own, parents = term_effects(design, main, within)
                functions = functions + own[parents.get_indexer(index.get_level_values(level))]
        parts.append(pd.Series(fit.estimate(functions).value, index).unstack(1 - level))
    if not parts:
        raise DiallelError("This plot needs an interaction of gca with environments, such as env:gca(female, male).")
    return pd.concat(parts)

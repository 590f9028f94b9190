"""Why some effects of a term are NaN, and what to do about it."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse

from diallel._errors import EstimabilityWarning, listing, warn
from diallel._formula.fixed import FixedDesign
from diallel._genetics.functions import Functions
from diallel._genetics.names import COMBINING_ABILITY, blocks_named, effects_of
from diallel._genetics.protocol import Fitted
from diallel._terms.blocks import Block
from diallel._terms.crosses import Crosses
from diallel._terms.genetic import Genetic
from diallel._typing import Array


def _confounded(fixed: FixedDesign, functions: Functions) -> list[Block]:
    """The terms in those aliases of the design that change these functions."""
    full = sparse.csr_array((len(functions), fixed.bounds[-1]))
    for k, block in enumerate(fixed.blocks):
        if block in functions.weights:
            full = full + fixed.widen(k, functions.weights[block])
    null = fixed.basis.null_space
    felt = (np.abs(full @ null) > 1e-7 * (abs(full) @ np.abs(null)) + 1e-10).any(axis=0)
    return [fixed.blocks[k] for k in np.unique(fixed.term_of[null[:, felt].any(axis=1)])]


def _setting_name(block: Block, cell: int) -> str:
    ordinary = [(f, keys) for f, keys in zip(block.factors, block.levels, strict=True) if not isinstance(f, Genetic)]
    return ", ".join(f"{name} {listing(labels)}" for f, keys in ordinary for name, labels in f.labels(keys[[cell]]))


def _flaws(block: Block) -> list[str]:
    """For an interaction such as env:gca, what each environment lacks."""
    factor = block.genetic[0]
    flaws = []
    whole = factor.crosses
    labels = factor.parents.values
    for setting in range(block.settings.max() + 1):
        cells = np.flatnonzero(block.settings == setting)
        name = _setting_name(block, cells[0])
        rows = np.unique(block.matrix[:, cells].indices)
        here = factor.crosses_in(rows)
        grown = np.isin(np.arange(len(labels)), np.r_[here.female, here.male])
        absent = sorted(set(zip(*whole.pairs[:2], strict=True)) - set(zip(*here.pairs[:2], strict=True)))
        lacks = f"{name} lacks the crosses {listing(((labels[i], labels[j]) for i, j in absent), 4)}"
        if not grown.all():
            flaws.append(f"{name} has no cross of {listing(labels[~grown])}")
        elif absent and here.sets.max() > whole.sets.max():
            flaws.append(f"{lacks}, so its parents fall into disconnected sets")
        elif absent and here.sides.max() > whole.sides.max():
            flaws.append(f"{lacks}, so its crosses only join one group of parents to another")
        elif absent:
            flaws.append(lacks)
    return sorted(flaws, key=lambda flaw: ", so " not in flaw and " has no cross " not in flaw)


def _confounding(fit: Fitted, term: str, functions: Functions) -> str:
    own = blocks_named(fit, term)
    blocks = [block for block in _confounded(fit.design.fixed, functions) if block.factors]
    others = ", ".join(block.name for block in blocks if block not in own)
    if not others:
        return "the crosses are too few to tell the effects from each other and the mean. Make the term random."
    crosses = fit.design.crosses
    if crosses and any("heterosis" in factor.kind for block in blocks for factor in block.genetic):
        unselfed = np.delete(crosses.parents.values, crosses.selfed)
        if len(unselfed):
            return (
                f"there is no self of {listing(unselfed)}, which confounds them with {others}. Leave those parents "
                "out, or fit sca in place of the heterosis terms, as dl.griffing does."
            )
    crossed = [
        block
        for block in blocks
        if len(block.genetic) == 1 < len(block.factors)
        and len(block.genetic[0].columns) == 2
        and all(factor.kind != "numeric" for factor in block.factors)
        and not fit.design.meanings[block].is_inherited
    ]
    flaws = _flaws(crossed[0]) if crossed else []
    if not flaws:
        return f"in this design they are confounded with {others}. Leave such a term out, or make it random."
    more = f"; and {len(flaws) - 3} more" if len(flaws) > 3 else ""
    return (
        f"{'; '.join(flaws[:3])}{more}. That confounds them with {others}. Make the interactions random, as "
        "dl.griffing(env_model='random') does, or leave them out."
    )


def _without_effect(fit: Fitted, term: str) -> str:
    fixed = fit.design.fixed
    own = [
        coding for block, coding in zip(fixed.blocks, fixed.codings, strict=True) if block in blocks_named(fit, term)
    ]
    reasons = []
    if any((np.abs(coding.one_way) == 1).any() for coding in own):
        reasons.append("those pairs were crossed one way round only, so their reciprocal effect is part of their sca.")
    if any(np.isnan(coding.one_way).any() for coding in own):
        reasons.append(fixed.pooling if reasons else f"other terms hold them. {fixed.pooling}")
    return " ".join(reasons)


def _groups(crosses: Crosses | None, term: str) -> str:
    """Why centring within groups of parents helps."""
    if crosses and crosses.sides.max() > crosses.sets.max():
        return (
            "every cross joins one group of parents to another, as in a line × tester factorial, so the groups "
            f"cannot be compared. get_effects({term!r}, within=True) centres the effects within each group."
        )
    if crosses and crosses.sets.max():
        return (
            f"the parents fall into {crosses.sets.max() + 1} disconnected sets, which another term absorbs. "
            f"get_effects({term!r}, within=True) centres the effects within each set."
        )
    return ""


def _reason(fit: Fitted, term: str, shown: str, lost: Array, defined: Array, within: bool) -> str:
    if (lost == ~defined).all():
        return _without_effect(fit, term) or "they have no meaning in this design."
    block = blocks_named(fit, term)[0]
    if not within and (block.is_parental or fit.design.meanings[block].side):
        centred = effects_of(fit, term, True)[0]
        valid = centred.on_parameters(fit.design)[1]
        groups = _groups(fit.design.crosses, shown)
        if groups and valid.sum() > (~lost).sum():
            rest = centred.defined & ~valid
            return f"{groups} Even then, {_confounding(fit, term, centred)}" if rest.any() else groups
    return _confounding(fit, term, effects_of(fit, term, within)[0])


def explain_gaps(fit: Fitted, term: str, table: pd.DataFrame, defined: Array, within: bool) -> None:
    """One warning for the effects that are NaN."""
    lost = table["estimate"].isna().to_numpy()
    if lost.any():
        shown = "gca" if term == COMBINING_ABILITY else term
        reason = _reason(fit, term, shown, lost, defined, within)
        warn(
            f"{lost.sum()} of the {len(lost)} effects of {shown} cannot be estimated, and are NaN: {reason}",
            EstimabilityWarning,
        )

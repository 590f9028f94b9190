"""Whether gca or sca matters more among fixed parents."""

from __future__ import annotations

import numpy as np
import pandas as pd

from diallel._errors import DiallelError
from diallel._genetics.griffing_tables import fixed_components
from diallel._paper.entries import gca_blocks, gca_is_more_than_its_term, sca_blocks
from diallel._paper.parts import Choices, OneTrait, Part
from diallel._paper.sources import source_names

IMPORTANCE = "Importance of GCA and SCA"
BAKER = "Baker's ratio"
WITH_SELFS = "The parents were grown too, so SCA includes the average heterosis of the crosses over them."


def has_selfs(fit: OneTrait) -> bool:
    design = fit._design
    return bool(design.crosses and len(design.crosses.selfed) and not design.labels_differ)


def _bakers_ratio(fit: OneTrait) -> float:
    design = fit._design
    components = fixed_components(fit._fitted, np.nan)["estimate"].clip(lower=0)
    # A cross has the effect of a term of both columns twice.
    general = sum(
        components.get(block.name, np.nan) * (2 if design.meanings[block].side == "gca" else 1)
        for block in gca_blocks(fit)
    )
    total = general + sum(components.get(block.name, np.nan) for block in sca_blocks(fit))
    return float(general / total) if total > 0 else np.nan


def _shares(fit: OneTrait) -> dict[str, float]:
    """Of the sequential sums of squares of the parents and crosses, in per cent."""
    design = fit._design
    table = fit.anova()
    labels = [
        row.label
        for row, own in fit.model._analysis.lines(design, design.blocks)
        if len(own) == 1 and own[0].genetic and design.meanings[own[0]].is_inherited
    ]
    if "sum_sq" not in table or not set(labels) <= set(table.index):
        return {}
    squares = {label: table.loc[label, "sum_sq"] for label in labels}
    names = source_names(fit)
    return {f"{names[label]}, %": 100 * square / sum(squares.values()) for label, square in squares.items()}


def importance(fit: OneTrait, choices: Choices) -> Part:
    design = fit._design
    if not gca_blocks(fit) or not sca_blocks(fit) or gca_is_more_than_its_term(fit):
        raise DiallelError("The model does not split the crosses into a term for gca and one for sca.")
    rows = {}
    notes = []
    if not {*gca_blocks(fit), *sca_blocks(fit)} & set(design.random):
        rows[BAKER] = _bakers_ratio(fit)
        notes.append(
            "Baker's (1978) ratio is the part that the two parents' GCA has in GCA and SCA together. It comes from "
            "Griffing's components for fixed effects, with a negative one taken as zero, and not from the mean "
            "squares. Near 1, the parents' GCA predicts their cross."
        )
    if shares := _shares(fit):
        rows |= shares
        notes.append(
            "The percentages are shares of the sum of these rows' sequential sums of squares. They include error, "
            "and so favour a row with many degrees of freedom."
        )
    if not rows:
        raise DiallelError("The parents are random, so Baker's ratio is among the genetic parameters.")
    if has_selfs(fit):
        notes.append(WITH_SELFS)
    return Part(pd.Series(rows, dtype=float).rename_axis("statistic").to_frame("estimate"), notes, decimals=2)

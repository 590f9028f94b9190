"""Zhu and Weir's (1996) contrasts of predicted effects."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse

from diallel._errors import DiallelError
from diallel._formula.roles import one_role_warning
from diallel._genetics.crossing import CrossValues
from diallel._genetics.functions import Functions
from diallel._genetics.parents import parentage_of, two_groups
from diallel._genetics.protocol import Fitted, Tabulate
from diallel._terms.blocks import Block, labelled_index
from diallel._typing import Array


def _random_term(fit: Fitted, kind: str) -> Block:
    meanings = [meaning for meaning in map(fit.design.meanings.__getitem__, fit.design.random) if meaning.is_inherited]
    blocks = [meaning.block for meaning in meanings if [factor.kind for factor in meaning.block.genetic] == [kind]]
    if kind == "sca" and not blocks:
        blocks = [meaning.block for meaning in meanings if not meaning.block.genetic and "pair" in meaning.matches]
    if not blocks or not fit.components:
        raise DiallelError(f"This needs a random {kind} term, which the model lacks.")
    fit.components.position(blocks[0])
    return blocks[0]


def _contrast(block: Block, weights: Array, name: str) -> tuple[Functions, pd.Index]:
    return Functions.of({block: sparse.csr_array(weights[None])}, 1), pd.Index([name])


def heterosis_test(fit: Fitted, tabulate: Tabulate) -> pd.DataFrame:
    block = _random_term(fit, "sca")
    rows = fit.design.family_rows[~parentage_of(fit.design).is_cross]
    selfs = block.matrix.T @ np.bincount(rows, minlength=len(fit.design.rows)) > 0
    if not selfs.any():
        raise DiallelError("The test of heterosis needs the parents in the trial, as selfs.")
    return tabulate(*_contrast(block, selfs / -selfs.sum(), "heterosis"))


def sex_difference(fit: Fitted, tabulate: Tabulate) -> pd.DataFrame:
    block = _random_term(fit, "sexlinked")
    factor = block.genetic[0]
    if factor.columns[2] in {key for each in fit.design.fixed.blocks for key in each.keys}:
        raise DiallelError(
            f"The fixed term for {factor.columns[2]!r} holds the sex difference; see anova() and get_effects()."
        )
    both = block.genetic_cells >= len(factor.parents)
    if both.all() or not both.any():
        raise DiallelError("The sex difference needs both sexes in the data.")
    doses = 1 if factor.options["dosage_compensation"] else 2
    name = "male - female" if factor.options["system"] == "XY" else "female - male"
    return tabulate(*_contrast(block, np.where(both, -doses / both.sum(), 1 / (~both).sum()), name))


@one_role_warning()
def reciprocal_differences(fit: Fitted, tabulate: Tabulate) -> pd.DataFrame:
    values = CrossValues(fit)
    if not values.directed:
        raise DiallelError("Reciprocals differ only through a maternal, paternal, reciprocal or sex-linked term.")
    if two_groups(fit.design) and parentage_of(fit.design).disjoint:
        raise DiallelError("No parent is both a female and a male here, so there are no reciprocals to compare.")
    first, second = np.triu_indices(len(values.parents), 1)
    labels = [(name, values.parents.values[codes]) for name, codes in (("parent_1", first), ("parent_2", second))]
    linked = next((factor for term in values.terms for factor in term.meaning.block.genetic if factor.sexes), None)
    if not linked or not linked.sexes:
        return tabulate(values(first, second) - values(second, first), labelled_index(labels))
    tables = []
    for sex in linked.sexes.labels[linked.sexes.present[::-1]]:
        own = CrossValues(fit, {linked.columns[2]: sex})
        by_sex = linked.columns[2], np.full(len(first), sex, dtype=object)
        tables.append(tabulate(own(first, second) - own(second, first), labelled_index([by_sex, *labels])))
    return pd.concat(tables)

"""Zhu and Weir's (1996) contrasts of predicted effects."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from diallel._errors import DiallelError
from diallel._models.functions import Functions
from diallel._terms.blocks import Block, labelled_index
from diallel._typing import Array


class ZhuWeirTests:
    """The contrasts of Zhu and Weir (1996), for anything that can tabulate functions of the random effects."""

    @property
    def _source(self) -> Any:
        """The fit whose effects these are."""
        raise NotImplementedError

    def _predicted(self, functions: Functions, index: pd.Index, method: str, alpha: float) -> pd.DataFrame:
        raise NotImplementedError

    def _random_term(self, kind: str) -> Block:
        blocks = [b for b in self._source._design.random if b.is_inherited and [f.kind for f in b.genetic] == [kind]]
        if not blocks:
            raise DiallelError(f"This needs a random {kind} term, which the model lacks.")
        self._source._components.position(blocks[0])
        return blocks[0]

    def _contrast(self, block: Block, weights: Array, name: str, method: str, alpha: float) -> pd.DataFrame:
        return self._predicted(
            Functions.of({block: sparse.csr_array(weights[None])}, 1), pd.Index([name]), method, alpha
        )

    def heterosis_test(self, *, method: str = "blup", alpha: float = 0.05) -> pd.DataFrame:
        """Zhu and Weir's test of heterosis: minus the mean sca of the selfs, positive if crosses exceed them."""
        block = self._random_term("sca")
        selfs = block.genetic[0].preference(block.genetic_cells)
        if not selfs.any():
            raise DiallelError("The test of heterosis needs the parents in the trial, as selfs.")
        return self._contrast(block, selfs / -selfs.sum(), "heterosis", method, alpha)

    def sex_difference(self, *, method: str = "blup", alpha: float = 0.05) -> pd.DataFrame:
        """The mean sex-linked effect in the heterogametic sex (XY males, ZW females) less that in the other.

        Without dosage compensation the homogametic sex has two doses, and both are counted.
        """
        block = self._random_term("sexlinked")
        factor = block.genetic[0]
        if factor.columns[2] in {key for each in self._source._design.fixed.blocks for key in each.keys}:
            raise DiallelError(
                f"The fixed term for {factor.columns[2]!r} holds the sex difference; see anova() and get_effects()."
            )
        both = block.genetic_cells >= len(factor.parents)
        if both.all() or not both.any():
            raise DiallelError("The sex difference needs both sexes in the data.")
        doses = 1 if factor.options["dosage_compensation"] else 2
        name = "male - female" if factor.options["system"] == "XY" else "female - male"
        return self._contrast(block, np.where(both, -doses / both.sum(), 1 / (~both).sum()), name, method, alpha)

    def reciprocal_differences(self, *, method: str = "blup", alpha: float = 0.05) -> pd.DataFrame:
        """The predicted value of i × j less that of j × i, for each pair; by sex, if there is a sex-linked term."""
        values = self._source._cross_values
        if not values.directed:
            raise DiallelError("Reciprocals differ only through a maternal, paternal, reciprocal or sex-linked term.")
        first, second = np.triu_indices(len(values.parents), 1)
        labels = [(name, values.parents.values[codes]) for name, codes in (("parent_1", first), ("parent_2", second))]
        linked = next((factor for factor in values.factors if factor.sexes), None)
        tables = []
        for sex in (1, 0) if linked else (None,):
            forward, backward = values(first, second, sex), values(second, first, sex)
            # An unknown sca is the same both ways round and cancels; an unknown reciprocal effect counts twice.
            unknown = sum(4 * part.unknown for part in values.signed_parts(first, second))
            difference = replace(forward - backward, unknown=np.zeros(len(first)) + unknown)
            by_sex = (
                [(linked.columns[2], np.full(len(first), linked.sexes.labels[sex], dtype=object))]
                if linked and linked.sexes
                else []
            )
            tables.append(self._predicted(difference, labelled_index([*by_sex, *labels]), method, alpha))
        return pd.concat(tables)

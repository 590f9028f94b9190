"""What fixed and mixed models share: where they came from, and their design."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from diallel._errors import DiallelError
from diallel._formula.design import Design, find_block
from diallel._formula.specification import Specification, as_frame
from diallel._models.hints import UNFITTED, Hinted
from diallel._models.saving import Recipe
from diallel._terms.blocks import Block

Aliases = Mapping[str, Sequence[Mapping[str, float]]]
"""A named analysis's names for effects. Each is one or more tables, stacked; a table is a weighted sum of terms."""


@dataclass(frozen=True)
class Row:
    """A named analysis's line in the ANOVA: one term, or several as a subtotal.

    `typ` fixes the type of its test. Lines with `share` also give their part of their joint sum of squares.
    """

    label: str
    terms: Sequence[str]
    typ: int | None = None
    share: bool = False


class FormulaModel(Hinted):
    """A model of one trait, built from a formula."""

    _hints = UNFITTED
    _design: Design
    _trait: int
    _recipe: Recipe | None = None
    _aliases: Aliases = {}
    _rows: Sequence[Row] = ()
    _title: str
    _notes: Sequence[str] = ()
    formula: str
    data: Any

    def _attach(self, design: Design, trait: int) -> None:
        self._design, self._trait, self.formula = design, trait, design.spec.formula

    @property
    def _trait_name(self) -> str:
        return self._design.spec.traits[self._trait]

    def _lines(self, blocks: Sequence[Block]) -> list[tuple[Row, list[Block]]]:
        """The ANOVA's lines for these terms: as written, with a named analysis's rows in place of their terms."""
        named = [(row, [find_block(self._design.blocks, term) for term in row.terms]) for row in self._rows]
        covered = {block for _, own in named for block in own}
        lines: list[tuple[Row, list[Block]]] = []
        for block in blocks:
            if block in covered:
                lines, named = lines + named, []
            elif block.factors:
                lines.append((Row(block.name, [block.name]), [block]))
        return lines

    def _label(self, block: Block) -> str:
        return next((row.label for row, own in self._lines([block]) if own == [block]), block.name)

    def _with_shares(self, table: pd.DataFrame) -> pd.DataFrame:
        parts = table["sum_sq"].reindex([row.label for row in self._rows if row.share])
        return table.assign(share=parts / parts.sum(skipna=False)) if len(parts) else table

    def _facts(self) -> dict[str, object]:
        design = self._design
        dropped = len(design.spec.data) - len(design.rows)
        facts: dict[str, object] = {"Formula": self.formula}
        if len(design.spec.traits) > 1:
            facts["Formula"] = f"{self._trait_name} ~{self.formula.split('~', 1)[1]}"
        if design.spec.random:
            facts["Random"] = design.spec.random
        if design.crosses:
            facts["Design"] = design.crosses.describe()
        facts["Rows"] = f"{len(design.rows)} used, {dropped} dropped for missing values"
        if (design.weights != 1).any():
            facts["Rows"] = f"{facts['Rows']}; weighted"
        return facts

    def __repr__(self) -> str:
        if not hasattr(self, "_design"):
            return super().__repr__()
        facts = "".join(f"\n  {key}: {value}" for key, value in self._facts().items())
        return f"<{type(self).__name__}: {self._title}; call .fit(){facts}>"

    def _label_data(self) -> None:
        """Tell statsmodels' functions the formula and its terms."""
        self.data.design_info = self.data.model_spec = self._design.fixed.model_spec()
        self.data.formula, self.data.frame = self.formula, self._design.spec.data

    def _arrays(self, design: Design, trait: int) -> tuple[pd.Series, pd.DataFrame]:
        """endog and exog, labelled for statsmodels."""
        endog = pd.Series(design.spec.responses[design.rows, trait], design.index, name=design.spec.traits[trait])
        return endog, pd.DataFrame(design.fixed.matrix.toarray(), design.index, design.fixed.names, copy=False)


def select_rows(data: Any, subset: Any, missing: str) -> Any:
    """Apply statsmodels' `subset`, and check its `missing`."""
    if missing not in ("drop", "raise"):
        raise DiallelError(f"missing={missing!r} is not known. Choose from 'drop', 'raise'.")
    return data if subset is None else as_frame(data).loc[subset]


def refuse_missing(spec: Specification) -> None:
    incomplete = ~spec.complete | np.isnan(spec.responses).any(axis=1)
    if incomplete.any():
        raise DiallelError(f"Row {spec.data.index[incomplete.argmax()]} has a missing value, and missing='raise'.")


def formula_recipe(entry: str, spec: Specification, weighted: bool, **arguments: Any) -> Recipe:
    common = {"formula": spec.formula, "data": spec.data, "eval_env": spec.evaluator.context}
    return Recipe(entry, {**common, "weights": spec.weights if weighted else None, **arguments})

"""What a named analysis tells its model."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import sparse

from diallel._fitted.line_tester_labels import with_former_labels
from diallel._formula.design import Design
from diallel._formula.lookup import find_block
from diallel._formula.parentage import Parentage
from diallel._formula.text import compact, shown
from diallel._genetics.protocol import Aliases
from diallel._terms.blocks import Block
from diallel._typing import Array, Sparse

Classify = Callable[[Parentage], Array]
"""Gives each row that has both parents a class, or -1."""


@dataclass(frozen=True)
class Row:
    """A named analysis's line in the ANOVA: one term, or several as a subtotal.

    `typ` fixes the type of its test. Lines with `share` also give their part of their joint sum of squares.
    `effects` names those whose equality a test of type 2 or 3 is about, where they are not the terms' own.
    A line can be part of its terms' span: what is left `beyond` some classes of rows, `upto` some others.
    """

    label: str
    terms: Sequence[str]
    typ: int | None = None
    share: bool = False
    effects: Sequence[str] = ()
    beyond: Classify | None = None
    upto: Classify | None = None

    @property
    def is_part(self) -> bool:
        return self.beyond is not None or self.upto is not None


def indicators(design: Design, classify: Classify | None) -> Sparse:
    """A column for each class."""
    if classify is None or not design.parentage:
        return sparse.csc_array((len(design.rows), 0))
    classes = classify(design.parentage)
    rows = design.family_rows[classes >= 0]
    codes = pd.factorize(classes[classes >= 0])[0]
    return sparse.csc_array((np.ones(len(rows)), (rows, codes)), shape=(len(design.rows), codes.max(initial=-1) + 1))


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """The title, ANOVA rows, names of effects and notes. The defaults describe a plain formula.

    `labels` renames the lines of other terms, and `sequential` names terms whose tests are always of type 1.
    `results` is the class that ``fit()`` returns, `method` its default estimator, and `order` Henderson's sequence,
    as positions among the fixed terms and then the random. An analysis that needs more adds fields in a subclass.
    """

    title: str = ""
    rows: Sequence[Row] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    sequential: Collection[str] = ()
    aliases: Aliases = field(default_factory=dict)
    notes: Sequence[str] = ()
    results: type | None = None
    method: str = "reml"
    order: Sequence[int] | None = None

    def check(self, design: Design) -> None:
        """Refuse a trait's design if the analysis does not apply to it."""

    def lines(self, design: Design, blocks: Sequence[Block]) -> list[tuple[Row, list[Block]]]:
        """The ANOVA's lines for these terms: as written, with `rows` in place of their terms."""
        named = [(row, [find_block(design.blocks, shown(term)) for term in row.terms]) for row in self.rows]
        covered = {block for _, own in named for block in own}
        labels = {compact(term): label for term, label in self.labels.items()}
        lines: list[tuple[Row, list[Block]]] = []
        for block in blocks:
            if block in covered:
                lines = lines + named
                named = []
            elif block.factors:
                lines.append((Row(labels.get(compact(block.name), block.name), [block.name]), [block]))
        return [(replace(row, typ=1) if any(map(self.is_sequential, own)) else row, own) for row, own in lines]

    def is_sequential(self, block: Block) -> bool:
        return compact(block.name) in map(compact, self.sequential)

    def label(self, design: Design, block: Block) -> str:
        return next(
            (row.label for row, own in self.lines(design, [block]) if own == [block] and not row.is_part), block.name
        )

    def finish(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of its lines, with their shares where it has sums of squares."""
        shared = [row.label for row in self.rows if row.share]
        if shared and "sum_sq" in table:
            parts = table["sum_sq"].reindex(shared)
            table = table.assign(share=parts / parts.sum(skipna=False))
        return with_former_labels(table) if "lines" in self.aliases else table


PLAIN = Analysis()

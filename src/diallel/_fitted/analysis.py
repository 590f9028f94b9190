"""What a named analysis tells its model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from diallel._formula.design import Design, find_block
from diallel._genetics.protocol import Aliases
from diallel._terms.blocks import Block


@dataclass(frozen=True)
class Row:
    """A named analysis's line in the ANOVA: one term, or several as a subtotal.

    `typ` fixes the type of its test. Lines with `share` also give their part of their joint sum of squares.
    `effects` names those whose equality a test of type 2 or 3 is about, where they are not the terms' own.
    """

    label: str
    terms: Sequence[str]
    typ: int | None = None
    share: bool = False
    effects: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """The title, ANOVA rows, names of effects and notes. The defaults describe a plain formula.

    `results` is the class that ``fit()`` returns, `method` its default estimator, and `order` Henderson's sequence,
    as positions among the fixed terms and then the random. An analysis that needs more adds fields in a subclass.
    """

    title: str = ""
    rows: Sequence[Row] = ()
    aliases: Aliases = field(default_factory=dict)
    notes: Sequence[str] = ()
    results: type | None = None
    method: str = "reml"
    order: Sequence[int] | None = None

    def check(self, design: Design) -> None:
        """Refuse a trait's design if the analysis does not apply to it."""

    def lines(self, design: Design, blocks: Sequence[Block]) -> list[tuple[Row, list[Block]]]:
        """The ANOVA's lines for these terms: as written, with `rows` in place of their terms."""
        named = [(row, [find_block(design.blocks, term) for term in row.terms]) for row in self.rows]
        covered = {block for _, own in named for block in own}
        lines: list[tuple[Row, list[Block]]] = []
        for block in blocks:
            if block in covered:
                lines, named = lines + named, []
            elif block.factors:
                lines.append((Row(block.name, [block.name]), [block]))
        return lines

    def label(self, design: Design, block: Block) -> str:
        return next((row.label for row, own in self.lines(design, [block]) if own == [block]), block.name)

    def with_shares(self, table: pd.DataFrame) -> pd.DataFrame:
        parts = table["sum_sq"].reindex([row.label for row in self.rows if row.share])
        return table.assign(share=parts / parts.sum(skipna=False)) if len(parts) else table


PLAIN = Analysis()

"""Henderson's table: its plan, its expectations and its tests."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from diallel._errors import DiallelError, listing
from diallel._estimation.fits import HendersonFit
from diallel._estimation.henderson import Line, Plan
from diallel._fitted.analysis import Analysis
from diallel._fitted.mixed import MixedFit
from diallel._formula.components import Components, weighted_sum
from diallel._formula.design import find_block
from diallel._terms.blocks import Block


def block_numbers(components: Components, auxiliary: int = 0) -> dict[Block, int]:
    """Each term's number in Henderson's spans."""
    first = len(components.blocks) + auxiliary
    fixed = {block: first + k for k, block in enumerate(components.design.fixed.blocks)}
    return fixed | {block: k for k, block in enumerate(components.blocks)}


def sequential_plan(components: Components, analysis: Analysis, order: Sequence[str] | None) -> Plan:
    """Fitting constants: each term after those before it, and a random term after every fixed one too."""
    design, numbers = components.design, block_numbers(components)
    blocks = [block for block in design.blocks if block.factors]
    if order is not None:
        listed = [find_block(blocks, name) for name in order]
        if sorted(map(id, listed)) != sorted(map(id, blocks)):
            raise DiallelError(f"order must list each of these once: {listing((b.name for b in blocks), 30)}.")
        blocks = listed
    elif analysis.order:
        blocks = [blocks[k] for k in analysis.order]
    all_fixed = frozenset(numbers[block] for block in design.fixed.blocks)
    baseline = before = frozenset(numbers[block] for block in design.fixed.blocks if not block.factors)
    lines = []
    for block in filter(numbers.__contains__, blocks):
        number = numbers[block]
        own = number if block in components.blocks else None
        adjusted = before if own is None else before | all_fixed
        is_mixture = own is not None and components.is_mixture[own]
        name = components.names[number] if is_mixture else analysis.label(design, block)
        lines.append(Line(name, {adjusted | {number}: 1.0, adjusted: -1.0}, own))
        before |= {number}
    return Plan(lines, len(components.blocks) + design.fixed.term_of[design.fixed.basis.kept], baseline, before)


def _henderson(fitted: MixedFit, purpose: str) -> tuple[HendersonFit, list[str]]:
    """The fit, and the names of its lines."""
    if not isinstance(fitted.fit, HendersonFit):
        raise DiallelError(f"{purpose} belong to the analysis of variance. Use fit(method='henderson').")
    return fitted.fit, [*fitted.fit.names, fitted.components.names[-1]]


def expected_mean_squares(fitted: MixedFit) -> pd.DataFrame:
    fit, names = _henderson(fitted, "Expected mean squares")
    frame = pd.DataFrame(fit.table.coefficients, names, fitted.components.names)
    fixed = ~np.isin(np.arange(len(frame)), fit.table.sources)
    return frame.assign(fixed=fixed) if fixed.any() else frame


def mean_square_tests(fitted: MixedFit, analysis: Analysis) -> pd.DataFrame:
    fit, names = _henderson(fitted, "Mean squares")
    table, squares = fit.table, fit.mean_squares[:, fitted.column]
    lines = range(len(names) - 1)
    error, df, ratio, pvalue = np.array([*(table.test(k, squares) for k in lines), [np.nan] * 4]).T
    spelled = [weighted_sum(table.denominator(k), [f"MS[{name}]" for name in names]) for k in lines]
    columns = {
        "df": table.df,
        "sum_sq": np.nan_to_num(squares * table.df),
        "mean_sq": squares,
        "F": ratio,
        "PR(>F)": pvalue,
        "df_denom": df,
        "mean_sq_denom": error,
        "denominator": [*spelled, ""],
        "note": ["no test: the denominator is not positive" if value <= 0 else "" for value in error],
    }
    return analysis.with_shares(pd.DataFrame(columns, index=names))

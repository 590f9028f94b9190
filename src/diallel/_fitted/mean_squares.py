"""Henderson's table: its plan, its expectations and its tests."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from diallel._errors import DiallelError, listing
from diallel._estimation.fits import HendersonFit
from diallel._estimation.henderson import Line, Plan, Span
from diallel._estimation.problem import RandomTerm
from diallel._fitted.analysis import Analysis, Classify, Row, indicators
from diallel._fitted.mixed import MixedFit
from diallel._formula.components import Components, weighted_sum
from diallel._formula.design import Design
from diallel._formula.lookup import find_block
from diallel._terms.blocks import Block


def block_numbers(components: Components, auxiliary: int = 0) -> dict[Block, int]:
    """Each term's number in Henderson's spans."""
    first = len(components.blocks) + auxiliary
    fixed = {block: first + k for k, block in enumerate(components.design.fixed.blocks)}
    return fixed | {block: k for k, block in enumerate(components.blocks)}


def _sequence(design: Design, analysis: Analysis, order: Sequence[str] | None) -> list[Block]:
    blocks = [block for block in design.blocks if block.factors]
    if order is None:
        return [blocks[k] for k in analysis.order] if analysis.order else blocks
    listed = [find_block(blocks, name) for name in order]
    if sorted(map(id, listed)) != sorted(map(id, blocks)):
        raise DiallelError(f"order must list each of these once: {listing((b.name for b in blocks), 30)}.")
    return listed


def _subtotal(row: Row, members: Sequence[Line], first: Span, classes: Mapping[Classify, int]) -> Line:
    """The sum of some lines, or the part of it that a row asks for; `first` is what precedes them."""
    weights: dict[Span, float] = defaultdict(float)
    start = first | {classes[row.beyond]} if row.beyond else first
    if row.upto:
        weights[start | {classes[row.upto]}] += 1
    else:
        weights[first] += 1
        for span, weight in (item for line in members for item in line.projections.items()):
            weights[span] += weight
    weights[start] -= 1
    covers = [line.component for line in members if line.component is not None]
    return Line(
        row.label, {span: w for span, w in weights.items() if w}, None, covers if row.beyond or not row.upto else ()
    )


def sequential_plan(components: Components, analysis: Analysis, order: Sequence[str] | None) -> Plan:
    """Fitting constants: each term after those before it, and a random term after every fixed one too."""
    design = components.design
    count = len(components.blocks)
    used = dict.fromkeys(each for row in analysis.rows for each in (row.beyond, row.upto) if each)
    classes = {classify: count + k for k, classify in enumerate(used)}
    numbers = block_numbers(components, len(classes))
    blocks = _sequence(design, analysis, order)
    all_fixed = frozenset(numbers[block] for block in design.fixed.blocks)
    baseline = before = frozenset(numbers[block] for block in design.fixed.blocks if not block.factors)
    lines = {}
    starts = {}
    for block in filter(numbers.__contains__, blocks):
        number = numbers[block]
        own = number if block in components.blocks else None
        starts[block] = before if own is None else before | all_fixed
        is_mixture = own is not None and components.is_mixture[own]
        name = components.names[number] if is_mixture else analysis.label(design, block)
        lines[block] = Line(name, {starts[block] | {number}: 1.0, starts[block]: -1.0}, own)
        before |= {number}
    shown = list(lines.values())
    rows = analysis.lines(design, blocks)
    if any(row.is_part or len(own) > 1 for row, own in rows):
        shown = []
        for row, terms in rows:
            members = [block for block in lines if block in terms]
            if members and (row.is_part or len(terms) > 1):
                shown.append(_subtotal(row, [lines[block] for block in members], starts[members[0]], classes))
            else:
                shown += [lines[block] for block in members]
    auxiliary = [RandomTerm("the entries", indicators(design, classify)) for classify in classes]
    return Plan(
        shown, count + len(classes) + design.fixed.term_of[design.fixed.basis.kept], baseline, before, auxiliary
    )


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
    table = fit.table
    squares = fit.mean_squares[:, fitted.joint.column]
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
    return analysis.finish(pd.DataFrame(columns, index=names))

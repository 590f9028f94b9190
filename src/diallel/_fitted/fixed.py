"""A least-squares fit, and its analysis of variance."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, special

from diallel._fitted.analysis import Analysis, Classify, Row, indicators
from diallel._fitted.hypotheses import term_hypothesis
from diallel._formula.design import Design
from diallel._genetics.functions import Functions
from diallel._genetics.names import effects_of
from diallel._genetics.protocol import Aliases, Estimates
from diallel._inference.tables import anova_table
from diallel._inference.wald import adjusted_hypothesis
from diallel._solver.dense import sandwich_diagonal
from diallel._terms.blocks import Block
from diallel._typing import Array, Sparse


@dataclass(eq=False)
class FixedFit:
    """The parameters with their covariance, the error variance, and the df of t tests (infinite for z tests)."""

    design: Design
    aliases: Aliases
    params: Array
    cov: Array
    scale: float
    df: float

    @property
    def components(self) -> None:
        return None

    @property
    def variances(self) -> Array:
        return np.array([self.scale])

    def solution(self, functions: Functions) -> Array:
        return functions.on_parameters(self.design)[0] @ self.params

    def estimate(self, functions: Functions) -> Estimates:
        weights, valid = functions.on_parameters(self.design)
        mask = np.where(valid, 1.0, np.nan)
        return Estimates(mask * (weights @ self.params), mask * sandwich_diagonal(weights, self.cov), self.df)

    def covariance(self, functions: Functions) -> Array:
        weights = functions.on_parameters(self.design)[0]
        return weights @ (weights @ self.cov).T

    def allowance(self, functions: Functions) -> float:
        return 0.0

    def prior(self, weights: Mapping[Block, Sparse]) -> float:
        return 0.0

    def difference_df(self, functions: Functions, first: Array, second: Array) -> float:
        return self.df


def _wald_ratio(rows: Array, values: Array, cov: Array) -> float:
    covariance = rows @ cov @ rows.T
    if not len(rows) or not np.isfinite(covariance).all() or np.linalg.matrix_rank(covariance) < len(rows):
        return np.nan
    return float(values @ np.linalg.solve(covariance, values) / len(rows))


def _contrasts(fit: FixedFit, names: Sequence[str]) -> Array:
    """The effects of these names, each less their mean, as functions of the P columns."""
    fixed = fit.design.fixed
    tables = []
    for name in names:
        weights = effects_of(fit, name)[0].weights
        table = np.sum([fixed.widen(fixed.blocks.index(b), part).toarray() for b, part in weights.items()], axis=0)
        tables.append(table - table.mean(axis=0))
    return np.vstack(tables)


def _part(design: Design, row: Row, terms: Sequence[int], typ: int) -> Array:
    """The hypothesis of a line that is part of its terms' span."""
    fixed = design.fixed
    before = list(set.intersection(*(set(fixed.adjusting_terms(term, typ)) for term in terms)))

    def rotated(classify: Classify | None) -> Array:
        sums = (fixed.matrix.T @ (indicators(design, classify) * design.weights[:, None])).toarray()
        return linalg.solve_triangular(fixed.basis.root, sums, trans="T") if sums.size else sums

    adjusting = np.hstack([fixed.basis.rows[:, fixed.columns_of(before)], rotated(row.beyond)])
    tested = rotated(row.upto) if row.upto else fixed.basis.rows[:, fixed.columns_of(terms)]
    count = adjusting.shape[1]
    return adjusted_hypothesis(np.hstack([adjusting, tested]), np.arange(count), count + np.arange(tested.shape[1]))


def fixed_anova(
    fit: FixedFit, analysis: Analysis, typ: int, errors: dict[str, tuple[float, float]], robust_df: float | None = None
) -> pd.DataFrame:
    """The analysis's lines, then `errors` (df, sum of squares), of which the last tests the others.

    With `robust_df`, F is the Wald statistic from the fit's covariance, on so many denominator df.
    """
    fixed = fit.design.fixed
    rotated = fixed.basis.root @ fit.params
    lines: dict[str, tuple[float, float]] = {}
    ratios = []
    for row, blocks in analysis.lines(fit.design, fixed.blocks):
        terms = [fixed.blocks.index(block) for block in blocks]
        own = row.typ or typ
        if own == 1 and robust_df is None and not fixed.pooling and not row.is_part:
            values = rotated[np.isin(fixed.term_of[fixed.basis.kept], terms)]
        else:
            effects = _contrasts(fit, row.effects) if row.effects and own != 1 else None
            if row.is_part:
                rows = _part(fit.design, row, terms, own)
            else:
                rows = term_hypothesis(fixed, fixed.basis.rows, terms, own, effects)
            values = rows @ rotated
            if robust_df is not None:
                ratios.append(_wald_ratio(rows @ fixed.basis.root, values, fit.cov))
        lines[row.label] = len(values), values @ values
    df, sum_sq = np.array([*lines.values(), *errors.values()]).T
    table = anova_table([*lines, *errors], df, sum_sq, fit.scale, df[-1])
    if robust_df is not None:
        table["F"] = [*ratios, np.nan]
        table["PR(>F)"] = special.fdtrc(df, robust_df, table["F"])
    return analysis.finish(table)

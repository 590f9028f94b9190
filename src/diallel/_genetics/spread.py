"""How much a term's true effects vary, whether it is fixed or random."""

from __future__ import annotations

import numpy as np
import pandas as pd

from diallel._genetics.functions import Functions, term_effects
from diallel._genetics.protocol import Fitted
from diallel._terms.blocks import Block
from diallel._typing import Array


def spread_of(fit: Fitted, functions: Functions, df: int) -> tuple[float, float]:
    """Σ effect² / df of fixed effects, less what error adds to it; and the standard error of that."""
    functions = functions[np.flatnonzero(functions.defined)]
    effects = fit.estimate(functions).value
    if df <= 0 or np.isnan(effects).any():
        return np.nan, np.nan
    covariance = np.nan_to_num(fit.covariance(functions))
    noise = np.vdot(covariance, covariance)
    variance = 2 * noise + 4 * max(effects @ (covariance @ effects) - noise, 0)
    return (effects @ effects - np.trace(covariance)) / df, np.sqrt(variance) / df


def fixed_spread(fit: Fitted, block: Block, within: bool = False, counts: Array | float = 1.0) -> tuple[float, float]:
    """`spread_of` a fixed term, with each effect counted so many times."""
    fixed = fit.design.fixed
    functions = term_effects(fit.design, block, within)[0] * np.sqrt(counts)
    return spread_of(fit, functions, int((fixed.term_of[fixed.basis.kept] == fixed.blocks.index(block)).sum()))


def unseen_variance(fit: Fitted, block: Block) -> float:
    """The variance of an effect that the data have not met; with a relationship matrix, that of its average parent."""
    if not fit.components or block not in fit.design.random:
        return float(np.maximum(fixed_spread(fit, block)[0], 0))
    loading = fit.design.loadings.get(block)
    diagonal = 1.0 if loading is None else float(np.vdot(loading, loading)) / len(loading)
    return fit.components.variance_of(block, fit.variances) * diagonal


def prior_variances(fit: Fitted, functions: Functions) -> Array:
    """The variances of functions of random effects, before the data."""
    assert fit.components is not None
    total = functions.unknown
    for block, weights in functions.weights.items():
        loaded = weights @ fit.design.loadings[block] if block in fit.design.loadings else weights
        squares = np.asarray((loaded * loaded).sum(axis=1)).ravel()
        total = total + fit.components.variance_of(block, fit.variances) * squares
    return total


def _table_counts(block: Block) -> Array:
    """How often Griffing's component counts each effect: in method 1, a pair's sca stands twice in the table."""
    factor = block.genetic[0]
    selfs = factor.preference(block.genetic_cells)
    full = factor.kind == "sca" and selfs.any() and factor.crosses.mostly_reciprocal and factor.self_weight == 0.5
    return np.where(selfs, 1.0, 2.0 if full else 1.0)


def fixed_components(fit: Fitted, error_df: float) -> pd.DataFrame:
    """Griffing's components for the fixed genetic terms, and the residual."""
    crosses, rows = fit.design.crosses, {}
    for block in fit.design.fixed.blocks:
        if block.genetic and len(block) > 1:
            within = block.is_parental and bool(crosses and crosses.is_factorial)
            rows[block.name] = fixed_spread(fit, block, within, _table_counts(block))
    rows["Residual"] = fit.variances[-1], fit.variances[-1] * np.sqrt(2 / (error_df or np.nan))
    return pd.DataFrame(rows.values(), list(rows), ["estimate", "std_err"])

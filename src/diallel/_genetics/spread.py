"""How much a term's true effects vary, whether it is fixed or random."""

from __future__ import annotations

import numpy as np
import pandas as pd

from diallel._genetics.functions import term_effects
from diallel._genetics.protocol import Fitted
from diallel._sparse import identity
from diallel._terms.blocks import Block
from diallel._typing import Array


def fixed_spread(fit: Fitted, block: Block, within: bool = False, counts: Array | float = 1.0) -> tuple[float, float]:
    """Σ count × effect² / df of a fixed term, less what error adds to it; and the standard error of that."""
    fixed = fit.design.fixed
    functions = term_effects(fit.design, block, within)[0].combine(identity(len(block)) * np.sqrt(counts))
    functions = functions[np.flatnonzero(functions.defined)]
    df = int((fixed.term_of[fixed.basis.kept] == fixed.blocks.index(block)).sum())
    effects = fit.estimate(functions).value
    if not df or np.isnan(effects).any():
        return np.nan, np.nan
    covariance = np.nan_to_num(fit.covariance(functions))
    noise = np.vdot(covariance, covariance)
    variance = 2 * noise + 4 * max(effects @ (covariance @ effects) - noise, 0)
    return (effects @ effects - np.trace(covariance)) / df, np.sqrt(variance) / df


def effect_variance(fit: Fitted, block: Block) -> float:
    """The variance of an effect that the data have not met."""
    if fit.components and block in fit.design.random:
        return fit.components.variance_of(block, fit.variances)
    return float(np.maximum(fixed_spread(fit, block)[0], 0))


def prior_variances(fit: Fitted, block: Block, errors: Array, within: bool) -> Array:
    """The variance against which each effect's error variance gives its reliability."""
    design = fit.design
    if not fit.components or block not in design.random:
        return np.maximum(fixed_spread(fit, block, within)[0], 0) + errors
    weights = term_effects(design, block, within)[0].weights[block]
    loaded = weights @ design.loadings[block] if block in design.loadings else weights
    return fit.variances[fit.components.position(block)] * np.asarray((loaded * loaded).sum(axis=1)).ravel()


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

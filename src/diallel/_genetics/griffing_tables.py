"""Griffing's tables of fixed genetic effects: critical differences, and components."""

from __future__ import annotations

import numpy as np
import pandas as pd

from diallel._errors import DiallelError
from diallel._genetics.comparisons import differences
from diallel._genetics.effects import blocks_named, effects_of
from diallel._genetics.functions import Functions, term_effects
from diallel._genetics.protocol import Fitted
from diallel._inference.tables import t_quantile
from diallel._sparse import identity
from diallel._terms.blocks import Block
from diallel._typing import Array


def _alias(fit: Fitted, block: Block) -> str | None:
    """The term's bare name, if a named analysis gives that to a sum of terms, as Gardner and Eberhart do gca."""
    name = block.factors[0].kind
    return name if len(block.factors) == 1 and any(len(table) > 1 for table in fit.aliases.get(name, [])) else None


def _kinds(block: Block, first: Array, second: Array) -> Array:
    """Griffing's kind of each difference between two of a term's effects."""
    factor = block.genetic[0]
    if len(block.genetic) > 1 or factor.definition.unit != "pair":
        return np.full(len(first), "i - j")
    i, j = np.divmod(block.genetic_cells, len(factor.parents))
    selfs = (i == j)[first].astype(int) + (i == j)[second]
    shared = (i[first] == i[second]) | (i[first] == j[second]) | (j[first] == i[second]) | (j[first] == j[second])
    return np.array([["ij - kl", "ij - ik"], ["ii - jk", "ii - ij"], ["ii - jj", "ii - jj"]])[selfs, shared.astype(int)]


def critical_differences(fit: Fitted, alpha: float) -> pd.DataFrame:
    rows = {}
    for block in fit.design.fixed.blocks:
        if not block.is_inherited or len(block) < 2:
            continue
        found = differences(fit, _alias(fit, block) or block.name)
        kinds = pd.DataFrame({"kind": _kinds(block, found.first, found.second), "error": found.error, "df": found.df})
        for kind, part in kinds.dropna(subset="error").groupby("kind"):
            typical, df = np.sqrt((part["error"] ** 2).mean()), part["df"].median()
            margin = float(t_quantile(df, alpha)) * typical
            rows[block.name, kind] = typical, margin, df, part["error"].min(), part["error"].max()
    if not rows:
        raise DiallelError(
            "Critical differences need fixed genetic effects and an error. For random effects, use pairwise()."
        )
    index = pd.MultiIndex.from_tuples(list(rows), names=["term", "difference"])
    return pd.DataFrame(rows.values(), index, ["std_err", "critical_difference", "df", "min_std_err", "max_std_err"])


def _table_counts(block: Block) -> Array:
    """How often Griffing's component counts each effect: in method 1, a pair's sca stands twice in the table."""
    factor = block.genetic[0]
    selfs = factor.preference(block.genetic_cells)
    full = factor.kind == "sca" and selfs.any() and factor.crosses.mostly_reciprocal and factor.self_weight == 0.5
    return np.where(selfs, 1.0, 2.0 if full else 1.0)


def _spread(fit: Fitted, functions: Functions, df: int) -> tuple[float, float]:
    """Σ effect² / df, less what error adds to it; and the standard error of that."""
    functions = functions[np.flatnonzero(functions.defined)]
    effects = fit.estimate(functions).value if df else np.array([np.nan])
    if np.isnan(effects).any():
        return np.nan, np.nan
    covariance = np.nan_to_num(fit.covariance(functions))
    noise = np.vdot(covariance, covariance)
    variance = 2 * noise + 4 * max(effects @ (covariance @ effects) - noise, 0)
    return (effects @ effects - np.trace(covariance)) / df, np.sqrt(variance) / df


def _component(fit: Fitted, block: Block) -> tuple[float, float]:
    fixed, crosses, alias = fit.design.fixed, fit.design.crosses, _alias(fit, block)
    within = block.is_parental and bool(crosses and crosses.is_factorial)
    if alias:
        functions = effects_of(fit, alias, within)[0]
        functions = functions.combine(np.eye(len(functions)) - 1 / len(functions))
        return _spread(fit, functions, min(fixed.rank_of(each) for each in blocks_named(fit, alias)))
    functions = term_effects(fit.design, block, within)[0]
    return _spread(fit, functions.combine(identity(len(block)) * np.sqrt(_table_counts(block))), fixed.rank_of(block))


def fixed_components(fit: Fitted, error_df: float) -> pd.DataFrame:
    """Griffing's components for the fixed genetic terms, and the residual."""
    rows = {block.name: _component(fit, block) for block in fit.design.fixed.blocks if block.genetic and len(block) > 1}
    rows["Residual"] = fit.variances[-1], fit.variances[-1] * np.sqrt(2 / (error_df or np.nan))
    return pd.DataFrame(rows.values(), list(rows), ["estimate", "std_err"])

"""The column conventions that every table shares."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from diallel._errors import DiallelError
from diallel._typing import Array

INTERVAL = ["estimate", "std_err", "ci_lower", "ci_upper"]
_TYPES = {1: 1, 2: 2, 3: 3, "I": 1, "II": 2, "III": 3}


def anova_type(typ: int | str) -> int:
    if typ not in _TYPES:
        raise DiallelError(f"typ={typ!r} is not known. Choose from 1, 2, 3.")
    return _TYPES[typ]


def check_alpha(alpha: float) -> None:
    if not 0 < alpha < 1:
        raise DiallelError(f"alpha={alpha!r} must lie between 0 and 1; 0.05 gives 95% intervals.")


def t_quantile(df: Array | float, alpha: float) -> Array:
    check_alpha(alpha)
    return special.stdtrit(np.minimum(df, 1e12), 1 - alpha / 2)


def inference_table(
    index: pd.Index,
    estimate: Array,
    std_err: Array,
    df: Array | float,
    alpha: float,
    *,
    one_sided: bool | Array = False,
    allowance: Array | float = 0.0,
) -> pd.DataFrame:
    """Estimates with t tests against zero and two-sided intervals. Infinite df means the normal distribution.

    Tests and intervals add `allowance` to the squared error.
    """
    error = np.sqrt(std_err**2 + allowance) if np.any(allowance) else std_err
    df = np.broadcast_to(np.asarray(df, dtype=float), estimate.shape)
    distinct, which = np.unique(df, return_inverse=True)
    margin = t_quantile(distinct, alpha)[which] * error
    t = np.divide(estimate, error, out=np.full(len(estimate), np.nan), where=error > 0)
    capped = np.minimum(df, 1e12)
    pvalue = np.where(one_sided, special.stdtr(capped, -t), 2 * special.stdtr(capped, -np.abs(t)))
    columns = {"estimate": estimate, "std_err": std_err, "t": t, "pvalue": pvalue}
    return pd.DataFrame(
        {**columns, "ci_lower": estimate - margin, "ci_upper": estimate + margin, "df": df}, index=index
    )


def anova_table(
    names: Sequence[str], df: Array, sum_sq: Array, error: Array | float, error_df: Array | float
) -> pd.DataFrame:
    """Lines tested against error mean squares. The last line is the residual, and has no test."""
    df = np.asarray(df, dtype=float)
    sum_sq = np.asarray(sum_sq, dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean_sq = np.where(df > 0, sum_sq / df, np.nan)
        ratio = mean_sq / error
    ratio[-1] = np.nan
    columns = {"df": df, "sum_sq": np.where(df > 0, sum_sq, 0.0), "mean_sq": mean_sq, "F": ratio}
    return pd.DataFrame({**columns, "PR(>F)": special.fdtrc(df, error_df, ratio)}, index=list(names))


def outside_error(mse: float | None, df_error: float | None) -> tuple[float, float] | None:
    """A checked (mean square, df), or None if neither is given."""
    if mse is None and df_error is None:
        return None
    if mse is None or df_error is None or not (0 < mse < np.inf and df_error > 0):
        raise DiallelError(
            "An outside error needs both mse and df_error, each positive. mse is the variance of one value in the "
            "data: for a table of means, the plot error mean square divided by the number of replicates."
        )
    return float(mse), float(df_error)

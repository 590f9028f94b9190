"""Pseudo-values."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from diallel._errors import EstimabilityWarning, listing, warn
from diallel._inference.tables import inference_table
from diallel._typing import Array


def pseudo_table(
    labels: pd.Index | Sequence[str],
    full: Array,
    deleted: Array,
    alpha: float,
    one_sided: bool | Array = False,
    unknown: Array | float = 0.0,
) -> pd.DataFrame:
    """Pseudo-value means from (units, r) estimates, with t tests on one df fewer than there are units.

    `unknown` is variance that no deletion can show, such as that of an effect with no rows.
    """
    df = len(deleted) - 1
    estimate = full + df * (full - deleted.mean(axis=0))
    error = np.where(np.isnan(estimate), np.nan, np.sqrt(df * deleted.var(axis=0) + unknown))
    index = labels if isinstance(labels, pd.Index) else pd.Index(list(labels))
    lost = np.isnan(estimate) & ~np.isnan(full)
    if lost.any():
        warn(
            f"The jackknife is NaN for {listing(index[lost])}, which is undefined once some unit is deleted.",
            EstimabilityWarning,
        )
    return inference_table(index, estimate, error, df, alpha, one_sided=one_sided)

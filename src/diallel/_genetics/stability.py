"""How much a parent's gca varies between environments."""

from __future__ import annotations

import numpy as np
import pandas as pd

from diallel._genetics.effects import gca_by_environment
from diallel._genetics.protocol import Fitted
from diallel._typing import Array


def stability(fit: Fitted, term: str, covariance: Array) -> pd.DataFrame:
    """From each parent's gca in each environment, and their covariance between environments."""
    table = gca_by_environment(fit, term)
    values = table.to_numpy()
    pattern = np.linalg.eigh(covariance)[1][:, -1]
    common = np.outer(values @ pattern, pattern)
    columns = {
        "overall": values.mean(axis=1),
        "spread": values.std(axis=1),
        "instability": np.sqrt(((values - common) ** 2).mean(axis=1)),
    }
    summary = pd.DataFrame(columns, table.index)
    return pd.concat([summary, table], axis=1).sort_values("overall", ascending=False, kind="stable")

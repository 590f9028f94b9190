"""statsmodels' prediction results, for a mixed fit."""

from __future__ import annotations

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import PredictionResults

from diallel._inference.tables import t_quantile
from diallel._typing import Array


class Prediction(PredictionResults):
    """Its intervals add `allowance` to the squared errors; `noise` is what an observation adds."""

    def __init__(self, table: pd.DataFrame, noise: Array, allowance: Array | float, labels: pd.Index) -> None:
        mean, error, df = table[["estimate", "std_err", "df"]].to_numpy().T
        super().__init__(mean, error**2, noise, np.minimum(df, 1e12), "t", labels)
        self._allowance = allowance

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Array:
        """Lower and upper limits for each mean, or with ``obs`` for a new observation."""
        error = self.se_obs if obs else self.se_mean
        margin = t_quantile(self.df, alpha) * np.sqrt(error**2 + self._allowance)
        return np.column_stack([self.predicted_mean - margin, self.predicted_mean + margin])

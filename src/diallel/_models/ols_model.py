"""A fixed model's weighted likelihood, as statsmodels asks for it. `ols` builds one from a formula, and fits it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import WLS

from diallel._genetics.new_rows import row_functions
from diallel._models.base import FormulaModel
from diallel._statsmodels import OLS
from diallel._typing import Array, Data, Vector


class FixedModel(FormulaModel, OLS):
    def _start(self) -> None:
        WLS.__init__(self, *self._arrays(), weights=self._design.weights)
        self.rank = len(self._design.fixed.names)

    def _get_init_kwds(self) -> dict[str, Any]:
        """statsmodels makes models from arrays with these, and OLS takes no weights."""
        return {key: value for key, value in WLS._get_init_kwds(self).items() if key != "weights"}

    @property
    def _is_weighted(self) -> bool:
        return self._has_formula and bool((self._design.weights != 1).any())

    def whiten(self, x: Array) -> Array:
        """Multiply each row by the root of its weight."""
        return WLS.whiten(self, x) if self._is_weighted else x

    def loglike(self, params: Vector, scale: float | None = None) -> float:
        """The normal log-likelihood, at the best scale unless one is given."""
        residuals = self.wendog - self.wexog @ params
        squares = residuals @ residuals
        scale = float(squares / self.nobs) if scale is None else scale
        with np.errstate(divide="ignore", invalid="ignore"):
            return -0.5 * (self.nobs * np.log(2 * np.pi * scale) + squares / scale - np.log(self.weights).sum())

    def hessian_factor(self, params: Vector, scale: float | None = None, observed: bool = True) -> Array:
        """Each row's weight in the Hessian."""
        return self.weights if self._is_weighted else np.ones(len(self.endog))

    def information(self, params: Vector, scale: float | None = None) -> Array:
        """Fisher's information on the parameters, at the best scale unless one is given."""
        residuals = self.wendog - self.wexog @ params
        return self.wexog.T @ self.wexog / (residuals @ residuals / self.nobs if scale is None else scale)

    def _predict_rows(self, params: Vector, exog: Data | None = None, transform: bool = True) -> pd.Series:
        if exog is None or not transform:
            return self.predict(params, exog)
        functions, index = row_functions(self._design, exog)
        values = functions.on_parameters(self._design)[0] @ np.asarray(params)
        return pd.Series(np.where(functions.defined, values, np.nan), index)

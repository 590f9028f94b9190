"""The fixed model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from statsmodels.regression.linear_model import OLS, WLS

from diallel._errors import DiallelError, EstimabilityWarning, warn
from diallel._formula.design import Design
from diallel._formula.specification import Specification, caller_namespace
from diallel._inference.tables import outside_error
from diallel._models.base import FormulaModel, formula_recipe, refuse_missing, select_rows
from diallel._models.hints import refuse_keywords
from diallel._models.ols_results import DiallelOLSResults, DiallelOLSResultsWrapper
from diallel._models.saving import entry_point
from diallel._models.traits import build_model
from diallel._solver.dense import invert_from_root, least_squares
from diallel._typing import Array


class DiallelOLS(FormulaModel, OLS):
    """A fixed diallel model: statsmodels' ``OLS``, with weights. Build one with :func:`diallel.ols`.

    Notes
    -----
    y = Xβ + e, with Var(e) = σ² / weight. X codes each term under its side conditions, in the order written;
    columns that earlier ones span are left out, so it has full rank.
    """

    _title = "Fixed diallel model"
    _results_class = DiallelOLSResults
    _pseudo_inverse: Array | None = None

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        weights: Any = None,
        missing: str = "drop",
        eval_env: int | Mapping[str, Any] = 0,
        **other: Any,
    ) -> Any:
        """A model in which every term is fixed.

        Parameters
        ----------
        formula : str
            Such as ``"yield ~ C(rep) + gca(female, male) + sca(female, male)"``. Join several traits with ``+``.
            Write a name with spaces or signs in backticks.
        data : DataFrame
            One row a plot or a mean. It is copied, never changed.
        subset : array_like, optional
            The rows to use, as for ``data.loc``.
        weights : str or array_like, optional
            A column, or numbers, inversely proportional to each row's error variance.
        missing : {"drop", "raise"}
            What to do with rows that lack a value. ``summary()`` counts those dropped.
        eval_env : int or mapping
            Where names that are not columns are found: so many frames above the caller, or in this mapping.

        Returns
        -------
        DiallelOLS
            Or a :class:`MultiTraitModel` for several traits.
        """
        refuse_keywords("ols", other, " Random terms need dl.mixed." * ("random" in other))
        spec = Specification(formula, select_rows(data, subset, missing), caller_namespace(eval_env), weights=weights)
        if missing == "raise":
            refuse_missing(spec)
        return build_model(cls, spec, formula_recipe("ols", spec, weights is not None))

    @classmethod
    def _of(cls, design: Design, trait: int) -> DiallelOLS:
        if not design.fixed.names:
            raise DiallelError("The formula has no terms. Write 'trait ~ 1' for a mean alone.")
        model = cls.__new__(cls)
        model._attach(design, trait)
        WLS.__init__(model, *model._arrays(design, trait), weights=design.weights)
        model.rank = len(design.fixed.names)
        model._label_data()
        return model

    @property
    def _is_weighted(self) -> bool:
        return hasattr(self, "_design") and bool((self._design.weights != 1).any())

    def whiten(self, x: Any) -> Any:
        """Multiply each row by the root of its weight."""
        return WLS.whiten(self, x) if self._is_weighted else x

    def loglike(self, params: Any, scale: float | None = None) -> Any:
        """The normal log-likelihood, at the best scale unless one is given."""
        residuals = self.wendog - self.wexog @ params
        squares = residuals @ residuals
        scale = squares / self.nobs if scale is None else scale
        with np.errstate(divide="ignore", invalid="ignore"):
            return -0.5 * (self.nobs * np.log(2 * np.pi * scale) + squares / scale - np.log(self.weights).sum())

    @property
    def pinv_wexog(self) -> Array | None:
        """The pseudo-inverse of the design, made only when influence or a robust covariance needs it."""
        if self._pseudo_inverse is None and hasattr(self, "_design") and hasattr(self, "normalized_cov_params"):
            self._pseudo_inverse = self.normalized_cov_params @ self.wexog.T
        return self._pseudo_inverse

    @pinv_wexog.setter
    def pinv_wexog(self, value: Array | None) -> None:
        self._pseudo_inverse = value

    def fit(
        self,
        method: str = "pinv",
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        *,
        mse: float | None = None,
        df_error: float | None = None,
    ) -> Any:
        """Fit by least squares.

        Parameters
        ----------
        method : {"pinv", "qr"}
            As statsmodels accepts; the answer is the same.
        cov_type, cov_kwds, use_t
            As in statsmodels, for robust covariances.
        mse, df_error : float, optional
            An outside error for a table of means: the variance of one value in the data (the plot error mean
            square over the number of replicates), and its degrees of freedom.

        Returns
        -------
        DiallelOLSResults
        """
        if method not in ("pinv", "qr"):
            raise DiallelError(
                f"method={method!r} is for random terms. Use dl.mixed, or a named analysis with model='random'."
            )
        if not hasattr(self, "_design"):
            return OLS.fit(self, method, cov_type, cov_kwds, use_t)
        outside, fixed = outside_error(mse, df_error), self._design.fixed
        params = least_squares(self._design.problem.whiten(fixed.matrix), fixed.basis, self.wendog)[0]
        self.normalized_cov_params = invert_from_root(fixed.basis.root)
        results = self._results_class(self, params, normalized_cov_params=self.normalized_cov_params, use_t=use_t)
        if self._is_weighted:
            results.effects = fixed.basis.root @ params  # Q'y, without which anova_lm would ignore the weights
        if outside:
            results._outside, (results.scale, results.df_resid) = outside, outside
        elif not self.df_resid:
            results.scale = np.nan
            warn(
                "The model fits every value, so nothing is left to estimate the error, and tests and standard errors "
                "are NaN. For a table of means, give the error with fit(mse=..., df_error=...).",
                EstimabilityWarning,
            )
        if cov_type != "nonrobust":
            results.get_robustcov_results(cov_type, use_t, use_self=True, **(cov_kwds or {}))
        results._fit_options = {
            "cov_type": cov_type,
            "cov_kwds": cov_kwds,
            "use_t": use_t,
            "mse": mse,
            "df_error": df_error,
        }
        results._review()
        return DiallelOLSResultsWrapper(results)

    def _restore(self, options: Mapping[str, Any], reached: Any) -> Any:
        return self.fit(**options)


ols = entry_point(DiallelOLS.from_formula, "ols")

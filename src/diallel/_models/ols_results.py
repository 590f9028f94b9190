"""Results of a fixed model."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.regression.linear_model import OLS, OLSResults, RegressionResultsWrapper

from diallel._errors import DiallelError
from diallel._inference.tables import anova_table, anova_type
from diallel._models.decisions import Decisions
from diallel._models.functions import Functions
from diallel._models.hints import FIXED, ONE_TRAIT, Hinted
from diallel._models.hypotheses import (
    checked_constraint,
    term_hypothesis,
    warn_of_arbitrary_parameters,
    warn_of_empty_terms,
)
from diallel._models.summary import Summary
from diallel._solver.dense import sandwich_diagonal
from diallel._terms.blocks import Block
from diallel._typing import Array


def _table_counts(block: Block) -> Array:
    """How often Griffing's component counts each effect: in method 1, a pair's sca stands twice in the table."""
    factor = block.genetic[0]
    selfs = factor.preference(block.genetic_cells)
    full = factor.kind == "sca" and selfs.any() and factor.crosses.mostly_reciprocal and factor.self_weight == 0.5
    return np.where(selfs, 1.0, 2.0 if full else 1.0)


class DiallelOLSResults(Decisions, Hinted, OLSResults):
    """A fitted fixed model: statsmodels' ``OLSResults``, with tables that know the terms.

    ``params`` holds the free parameters of the coded design; :meth:`get_effects` gives every effect.
    With an outside error, ``scale``, ``df_resid`` and ``ssr`` are those of that error.
    """

    _hints = FIXED | ONE_TRAIT
    _fit_options: Mapping[str, Any] = {}
    _outside: tuple[float, float] | None = None

    @property
    def _own_ssr(self) -> float:
        return float(self.wresid @ self.wresid)

    @property
    def ssr(self) -> float:
        """The error sum of squares."""
        return self._outside[0] * self._outside[1] if self._outside else self._own_ssr

    @property
    def ess(self) -> float:
        """The explained sum of squares."""
        return float(self._total - self._own_ssr)

    @property
    def _total(self) -> float:
        return float(self.centered_tss if self.k_constant else self.uncentered_tss)

    @property
    def rsquared(self) -> float:
        """The share of the total sum of squares that the model explains."""
        return self.ess / self._total if self._total else np.nan

    @cached_property
    def _cov(self) -> Array:
        return np.asarray(self.cov_params())

    @property
    def _df_tests(self) -> float:
        return float(getattr(self, "df_resid_inference", self.df_resid) or np.nan) if self.use_t else np.inf

    def _solution(self, functions: Functions) -> Array:
        return functions.on_parameters(self._design)[0] @ self.params

    def _estimate(self, functions: Functions) -> tuple[Array, Array, float]:
        weights, valid = functions.on_parameters(self._design)
        mask = np.where(valid, 1.0, np.nan)
        return mask * (weights @ self.params), mask * sandwich_diagonal(weights, self._cov), self._df_tests

    def _covariance(self, functions: Functions) -> Array:
        weights = functions.on_parameters(self._design)[0]
        return weights @ (weights @ self._cov).T

    def _difference_df(self, functions: Functions, first: Array, second: Array) -> float:
        return self._df_tests

    def _term_lines(self, typ: int) -> pd.DataFrame:
        fixed = self._design.fixed
        rotated, robust = fixed.basis.root @ self.params, self.cov_type != "nonrobust"
        lines, ratios = {}, []
        for row, blocks in self.model._lines(fixed.blocks):
            terms, own = [fixed.blocks.index(block) for block in blocks], row.typ or typ
            rows = None if own == 1 and not robust else term_hypothesis(fixed, fixed.basis.rows, terms, own)
            values = rotated[np.isin(fixed.term_of[fixed.basis.kept], terms)] if rows is None else rows @ rotated
            lines[row.label] = len(values), values @ values
            if robust and rows is not None:
                ratios.append(self._robust_ratio(rows @ fixed.basis.root, values))
        if self._outside and self.model.df_resid:
            lines["Lack of fit"] = self.model.df_resid, self._own_ssr
        df, sum_sq = np.array([*lines.values(), (self.df_resid, self.ssr)]).T
        table = anova_table([*lines, "Residual"], df, sum_sq, self.scale, self.df_resid)
        if robust:
            table["F"] = [*ratios, np.nan]
            table["PR(>F)"] = special.fdtrc(df, getattr(self, "df_resid_inference", self.df_resid), table["F"])
        return self.model._with_shares(table)

    def _robust_ratio(self, rows: Array, values: Array) -> float:
        covariance = rows @ self._cov @ rows.T
        if not len(rows) or not np.isfinite(covariance).all() or np.linalg.matrix_rank(covariance) < len(rows):
            return np.nan
        return float(values @ np.linalg.solve(covariance, values) / len(rows))

    def anova(self, typ: int | str = 1) -> pd.DataFrame:
        """The analysis of variance, with the terms in the order written and degrees of freedom by rank.

        Type 1 adjusts each term for those before it. Type 2 adjusts it for all that do not contain it, knowing that
        sca contains gca. Type 3 tests that its effects are zero under the side conditions. After a fit with a robust
        covariance, F is the Wald statistic of the same hypothesis.
        """
        table = self._term_lines(anova_type(typ))
        warn_of_empty_terms(table.index[:-1][table["df"].to_numpy()[:-1] == 0])
        return table

    def variance_components(self) -> pd.DataFrame:
        """Griffing's components for fixed effects: Σ effect² / df of each genetic term, less its error's share.

        They describe these parents alone. For a population's variances, make the terms random.
        """
        crosses, rows = self._design.crosses, {}
        for block in self._design.fixed.blocks:
            if block.genetic and len(block) > 1:
                within = block.is_parental and bool(crosses and crosses.is_factorial)
                rows[block.name] = self._fixed_spread(block, within, _table_counts(block))
        rows["Residual"] = self.scale, self.scale * np.sqrt(2 / (self.df_resid or np.nan))
        return pd.DataFrame(rows.values(), list(rows), ["estimate", "std_err"])

    def _review(self) -> None:
        """A named analysis's checks of a new fit."""

    def _facts(self) -> dict[str, object]:
        error = f"mean square {self.scale:.6g} on {self.df_resid:g} df" + " (outside)" * bool(self._outside)
        facts = {**self.model._facts(), "Error": error, "R-squared": f"{self.rsquared:.4f}"}
        return facts | ({"Covariance": self.cov_type} if self.cov_type != "nonrobust" else {})

    def _sections(self, alpha: float) -> dict[str, pd.DataFrame]:
        return {"Analysis of variance (sequential)": self._term_lines(1), **self._summary_effects(alpha)}

    def summary(
        self, yname: Any = None, xname: Any = None, title: str | None = None, alpha: float = 0.05, **kwargs: Any
    ) -> Any:
        """The design, the analysis of variance and the parents' gca. ``summary2()`` lists every coefficient."""
        if not hasattr(self.model, "_design"):
            return super().summary(yname, xname, title, alpha, **kwargs)
        notes = [*self.model._notes, *self._design.fixed.notes()]
        return Summary(
            title or f"{self.model._title}: {yname or self.model._trait_name}",
            self._facts(),
            self._sections(alpha),
            notes,
        )

    def _new_exog(self, exog: Any) -> tuple[Array, pd.Index]:
        functions, index = self._new_functions(exog)
        return np.where(functions.defined[:, None], functions.on_parameters(self._design)[0].toarray(), np.nan), index

    def predict(self, exog: Any = None, transform: bool = True) -> Any:
        """The fitted mean of each row of new data. An unknown parent is an error; an untested cross is NaN."""
        if not hasattr(self.model, "_design") or not transform:
            return super().predict(exog, transform=False)
        if exog is None:
            return pd.Series(self.fittedvalues, self._design.index)
        functions, index = self._new_functions(exog)
        return pd.Series(np.where(functions.defined, self._solution(functions), np.nan), index)

    def get_prediction(
        self, exog: Any = None, transform: bool = True, weights: Any = None, row_labels: Any = None, **kwargs: Any
    ) -> Any:
        """Predictions with their errors and intervals, as statsmodels gives them."""
        if hasattr(self.model, "_design") and transform and exog is not None:
            exog, index = self._new_exog(exog)
            row_labels = index if row_labels is None else row_labels
        return super().get_prediction(exog, transform=False, weights=weights, row_labels=row_labels, **kwargs)

    def _checked(self, r_matrix: Any, strict: bool) -> Any:
        return checked_constraint(self._design.fixed, r_matrix, strict) if hasattr(self.model, "_design") else r_matrix

    def t_test(self, r_matrix: Any, *args: Any, **kwargs: Any) -> Any:
        """statsmodels' t test. It takes any effect, free parameter or not, and refuses what is not estimable."""
        return super().t_test(self._checked(r_matrix, True), *args, **kwargs)

    def wald_test(self, r_matrix: Any, *args: Any, **kwargs: Any) -> Any:
        """statsmodels' Wald test, which ``f_test`` calls. It takes the same hypotheses as :meth:`t_test`."""
        # A matrix may come from anova_lm or from the overall F test, which should still answer.
        return super().wald_test(self._checked(r_matrix, isinstance(r_matrix, str)), *args, **kwargs)

    def get_influence(self) -> Any:
        """statsmodels' influence measures; for a weighted fit, those of the weighted rows."""
        if not hasattr(self.model, "_design") or (self.model.weights == 1).all():
            return super().get_influence()
        exog = pd.DataFrame(self.model.wexog, self._design.index, self.model.exog_names)
        return OLS(pd.Series(self.model.wendog, self._design.index), exog).fit().get_influence()

    def get_robustcov_results(self, cov_type: str = "HC1", use_t: bool | None = None, **kwargs: Any) -> Any:
        """The same fit with a robust covariance, which :meth:`get_effects` and :meth:`anova` then use."""
        if self._outside:
            raise DiallelError(
                "A robust covariance comes from the residuals, so it cannot be used with an outside error."
            )
        results = super().get_robustcov_results(cov_type, use_t, **kwargs)
        options = {key: value for key, value in kwargs.items() if key != "use_self"}
        results._fit_options = {"cov_type": cov_type, "cov_kwds": options, "use_t": results.use_t}
        return results


class DiallelOLSResultsWrapper(RegressionResultsWrapper):
    """Labels the results' arrays, as statsmodels' wrapper does, while passing for the results class."""

    def __getattribute__(self, attr: str) -> Any:
        results = object.__getattribute__(self, "__dict__").get("_results")
        if results is not None and attr in ("__class__", "__reduce_ex__", "save", "load"):
            return getattr(results, attr)
        if attr == "params" and hasattr(getattr(results, "model", None), "_design"):
            warn_of_arbitrary_parameters(results)
        return super().__getattribute__(attr)

    def __repr__(self) -> str:
        return f"<{type(self._results).__name__}: see .summary(), .anova() and .get_effects(term)>"

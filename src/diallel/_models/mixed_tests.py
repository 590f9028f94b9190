"""Tests and intervals for a mixed fit."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special, stats
from statsmodels.stats.contrast import ContrastResults

from diallel._errors import ConvergenceWarning, DiallelError, EstimabilityWarning, choose, listing, warn
from diallel._estimation.fits import Estimator, HendersonFit, LikelihoodFit
from diallel._estimation.likelihood import inverse_information, maximise
from diallel._inference.likelihood_ratio import profile_interval
from diallel._inference.tables import anova_type, check_alpha, t_quantile
from diallel._inference.wald import independent_rows
from diallel._models.components import weighted_sum
from diallel._models.hypotheses import checked_constraint, term_hypothesis, warn_of_empty_terms
from diallel._models.mixed_effects import MixedEffects
from diallel._progress import track
from diallel._solver.dense import ColumnBasis, gram_of
from diallel._sparse import hstack_csc
from diallel._typing import Array


def boundary_pvalue(statistic: float, df: int) -> float:
    """From an equal mixture of χ² on df - 1 and df: exact for one variance at zero, conservative for several."""
    return float(0.5 * (special.chdtrc(df, statistic) + (special.chdtrc(df - 1, statistic) if df > 1 else 0.0)))


class MixedTests(MixedEffects):
    method: str
    llf: float

    @property
    def _beta(self) -> Array:
        return self._all_effects[self._components.problem.bounds[-1] :]

    def _uses_kenward_roger(self, ddf: str) -> bool:
        ddf = str(ddf).lower().replace("_", "-")
        choose("ddf", ddf, ("satterthwaite", "kenward-roger"))
        if ddf == "kenward-roger" and self.method != "reml":
            raise DiallelError("Kenward and Roger's method needs a REML fit. Use fit(method='reml').")
        return ddf == "kenward-roger"

    @cached_property
    def _kenward_roger(self) -> tuple[Array, Array]:
        """The inverse of the expected information, and the adjusted covariance of the fixed parameters."""
        theta = self._equations.theta
        information = 0.5 * self._equations.information / np.outer(theta, theta)
        weights = inverse_information(information, np.ones(len(theta), dtype=bool))
        return weights, self._inference.adjusted_covariance(weights)

    def _wald(self, rows: Array, values: Array | float, ddf: str) -> tuple[float, float]:
        """F and its denominator df, for independent rows."""
        covariance, multiplier = self._inference.covariance, 1.0
        if self._uses_kenward_roger(ddf):
            weights, covariance = self._kenward_roger
            df, multiplier = self._inference.kenward_roger(rows, weights)
        else:
            df = self._inference.joint_satterthwaite(rows, self._testing_covariance)
        gap = rows @ self._beta - values
        return multiplier * float(gap @ np.linalg.solve(rows @ covariance @ rows.T, gap)) / len(rows), df

    def _row_errors(self, rows: Array, ddf: str) -> tuple[Array, Array]:
        """Each row's standard error and df."""
        if not self._uses_kenward_roger(ddf):
            return np.sqrt(self._inference.variances(rows)), self._inference.satterthwaite(
                rows, self._testing_covariance
            )
        weights, covariance = self._kenward_roger
        return np.sqrt(np.einsum("ij,ij->i", rows @ covariance, rows)), self._inference.satterthwaite(rows, weights)

    def t_test(self, r_matrix: Any, *, ddf: str = "satterthwaite") -> Any:
        """t tests of hypotheses about fixed effects, written as for statsmodels; ``ddf`` is as in :meth:`anova`."""
        rows, values = checked_constraint(self._design.fixed, r_matrix, True)
        effect, (error, df) = rows @ self._beta, self._row_errors(rows, ddf)
        if len(rows) == 1:
            df = df[0]
        return ContrastResults(effect=effect, t=(effect - values) / error, sd=error, df_denom=df)

    def f_test(self, r_matrix: Any, *, ddf: str = "satterthwaite") -> Any:
        """The joint F test of linear hypotheses about fixed effects."""
        rows, values = checked_constraint(self._design.fixed, r_matrix, True)
        kept = independent_rows(rows, self._inference.covariance)
        ratio, df = self._wald(rows[kept], values[kept], ddf)
        return ContrastResults(F=ratio, df_denom=df, df_num=len(kept))

    def wald_test(self, r_matrix: Any, *, ddf: str = "satterthwaite", scalar: bool = True) -> Any:
        """The same as :meth:`f_test`."""
        return self.f_test(r_matrix, ddf=ddf)

    def conf_int(self, alpha: float = 0.05, *, ddf: str = "satterthwaite") -> pd.DataFrame:
        """t intervals for the fixed parameters."""
        error, df = self._row_errors(np.eye(len(self._beta)), ddf)
        margin = t_quantile(df, alpha) * error
        return pd.DataFrame({0: self._beta - margin, 1: self._beta + margin}, index=self._design.fixed.names)

    def _fixed_tests(self, typ: int, ddf: str) -> dict[str, dict[str, Any]]:
        fixed, label = self._design.fixed, "Kenward-Roger" if self._uses_kenward_roger(ddf) else "Satterthwaite"
        terms = [k for k, block in enumerate(fixed.blocks) if block.factors]
        if not terms:
            return {}
        root = linalg.solve_triangular(
            np.linalg.cholesky(self._inference.covariance), np.eye(len(self._beta)), lower=True
        )
        full = fixed.basis.widen(root)
        lines = {}
        for k in terms:
            rows = term_hypothesis(fixed, full, [k], typ) @ root
            ratio, df = self._wald(rows, 0.0, ddf) if len(rows) else (np.nan, np.nan)
            pvalue = special.fdtrc(len(rows), df, ratio)
            lines[fixed.blocks[k].name] = {"df": len(rows), "df_denom": df, "F": ratio, "PR(>F)": pvalue, "test": label}
        return lines

    @cached_property
    def _likelihood(self) -> tuple[LikelihoodFit, int]:
        """This fit if it is by likelihood, and otherwise the REML fit of the same model."""
        if isinstance(self._fit, LikelihoodFit):
            return self._fit, self._column
        estimator = Estimator("reml", self._fit.estimator.priors)
        fit = estimator.fit(self._components.problem, self._fit.responses[:, [self._column]], self._components.moments)
        assert isinstance(fit, LikelihoodFit)
        return fit, 0

    @cached_property
    def _random_tests(self) -> dict[str, dict[str, Any]]:
        fit, column = self._likelihood
        best, response, count = fit.maxima[column], fit.detrended[:, column], len(self._components.blocks)
        lines, failed = {}, []
        for k, name in enumerate(track(self._components.names[:count], "Likelihood-ratio tests")):
            statistic = 0.0
            if not best.at_zero[k]:
                others = np.delete(np.arange(len(best.theta)), k)
                problem = fit.problem.with_terms(others[: count - 1])
                without = maximise(problem, response, best.theta[others], reml=fit.estimator.method == "reml")
                statistic = max(2 * (best.llf - without.llf), 0.0)
                failed += [name] * (not without.converged)
            lines[name] = {
                "df": 1,
                "chi2": statistic,
                "PR(>F)": boundary_pvalue(statistic, 1),
                "test": "likelihood ratio",
            }
        if failed:
            warn(f"The fit without {listing(failed)} did not converge, so its test is unreliable.", ConvergenceWarning)
        return lines

    def _henderson(self, purpose: str) -> HendersonFit:
        if not isinstance(self._fit, HendersonFit):
            raise DiallelError(f"{purpose} belong to the analysis of variance. Use fit(method='henderson').")
        return self._fit

    @property
    def _line_names(self) -> list[str]:
        return [*self._henderson("Mean squares").names, self._components.names[-1]]

    def expected_mean_squares(self) -> pd.DataFrame:
        """The coefficient of each variance component in the expected mean square of each line of a Henderson fit.

        Where ``fixed`` is true, the line also holds a quadratic form in the fixed effects.
        """
        table = self._henderson("Expected mean squares").table
        frame = pd.DataFrame(table.coefficients, self._line_names, self._components.names)
        fixed = ~np.isin(np.arange(len(frame)), table.sources)
        return frame.assign(fixed=fixed) if fixed.any() else frame

    def _mean_square_tests(self) -> pd.DataFrame:
        fit, names = self._henderson("Mean squares"), self._line_names
        table, squares = fit.table, fit.mean_squares[:, self._column]
        lines = range(len(names) - 1)
        error, df, ratio, pvalue = np.array([*(table.test(k, squares) for k in lines), [np.nan] * 4]).T
        spelled = [weighted_sum(table.denominator(k), [f"MS[{name}]" for name in names]) for k in lines]
        notes = ["no test: the denominator is not positive" if value <= 0 else "" for value in error]
        columns = {
            "df": table.df,
            "sum_sq": np.nan_to_num(squares * table.df),
            "mean_sq": squares,
            "F": ratio,
            "PR(>F)": pvalue,
        }
        extra = {"df_denom": df, "mean_sq_denom": error, "denominator": [*spelled, ""], "note": notes}
        return self.model._with_shares(pd.DataFrame(columns | extra, index=names))

    def _anova(self, typ: int | str | None, ddf: str) -> pd.DataFrame:
        if isinstance(self._fit, HendersonFit):
            if anova_type(typ or 1) != 1 or self._uses_kenward_roger(ddf):
                raise DiallelError(
                    "Henderson's table is sequential. Change its sequence with fit(order=...), or fit by REML."
                )
            return self._mean_square_tests()
        lines = self._fixed_tests(anova_type(typ or 3), ddf)
        table = pd.DataFrame([*lines.values(), *self._random_tests.values()], index=[*lines, *self._random_tests])
        return table.reindex(columns=["df", "df_denom", "F", "chi2", "PR(>F)", "test"]).astype({"df": float})

    def anova(self, typ: int | str | None = None, *, ddf: str = "satterthwaite") -> pd.DataFrame:
        """A test of each term.

        After Henderson's method: the sequential table, each line tested against a synthesised ``denominator``
        with Satterthwaite's df. After any other: Wald F tests of the fixed terms, then likelihood-ratio tests of
        the random terms, halved for the boundary (from REML fits, after MINQUE). ``PR(>F)`` holds every p-value.

        Parameters
        ----------
        typ : {1, 2, 3}
            The type of the Wald tests, as in :meth:`DiallelOLSResults.anova`; by default 3.
        ddf : {"satterthwaite", "kenward-roger"}
            Their denominator degrees of freedom.
        """
        table = self._anova(typ, ddf)
        warn_of_empty_terms(table.index[table["df"] == 0])
        if "note" in table and (table["note"] != "").any():
            warn(
                f"There is no test of {listing(table.index[table['note'] != ''])}: the synthesised denominator is not "
                "positive, because the mean squares subtracted outweigh those added. A REML fit can test it.",
                EstimabilityWarning,
            )
        return table

    def profile_intervals(self, alpha: float = 0.05) -> pd.DataFrame:
        """Profile-likelihood intervals for the variance components of a REML or ML fit."""
        check_alpha(alpha)
        if not isinstance(self._fit, LikelihoodFit):
            raise DiallelError("Profile intervals need a likelihood. Use fit(method='reml'), or bootstrap().")
        fit, drop = self._fit, stats.chi2.isf(alpha, 1)
        arguments = fit.problem, fit.detrended[:, self._column], fit.maxima[self._column]
        each = track(range(len(self._components)), "Profiles")
        lower, upper = np.array([profile_interval(*arguments, k, drop, self.method == "reml") for k in each]).T
        return self._components.table(estimate=fit.theta[:, self._column], ci_lower=lower, ci_upper=upper)

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, int]:
        """The likelihood-ratio statistic, p-value and df against a nested fit of the same data.

        Both fits must be by ML, or both by REML with the same fixed part. Where random terms are dropped, the
        p-value comes from an equal mixture of χ² on df - 1 and df.
        """
        if (
            not isinstance(restricted, MixedTests)
            or self.method not in ("reml", "ml")
            or restricted.method != self.method
        ):
            raise DiallelError("A likelihood-ratio test needs two fits of dl.mixed, both by REML or both by ML.")
        big, small = self._components, restricted._components
        same_data = np.array_equal(self.model.endog, restricted.model.endog)
        if not same_data or not np.array_equal(big.design.weights, small.design.weights):
            raise DiallelError(
                "The two fits differ in their trait, rows or weights. Drop incomplete rows before fitting both."
            )
        both = ColumnBasis.of(gram_of(hstack_csc([big.problem.fixed, small.problem.fixed])))
        fixed_df = big.problem.rank - small.problem.rank
        if self.method == "reml" and (fixed_df or len(both.kept) > big.problem.rank):
            raise DiallelError(
                "REML likelihoods with different fixed parts cannot be compared. Fit both with method='ml'."
            )
        df = fixed_df + len(big) - len(small)
        if len(both.kept) > big.problem.rank or df < 1 or not big.contains(small):
            raise DiallelError(
                "The fits are not nested. Call this on the larger model, and pass the one with fewer terms."
            )
        statistic = 2 * (self.llf - restricted.llf)
        if self.method == "reml":  # REML's constant depends on how the fixed part is coded
            statistic += (
                2
                * np.log(np.diagonal(big.problem.fixed_basis.root) / np.diagonal(small.problem.fixed_basis.root)).sum()
            )
        statistic = max(float(statistic), 0.0)
        on_boundary = len(big.blocks) > len(small.blocks)
        return statistic, boundary_pvalue(statistic, df) if on_boundary else float(special.chdtrc(df, statistic)), df

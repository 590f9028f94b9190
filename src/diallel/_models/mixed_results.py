"""Results of a mixed model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import LikelihoodModelResults

from diallel._errors import DiallelError, EstimabilityWarning, listing, warn
from diallel._estimation.fits import Fit, LikelihoodFit
from diallel._estimation.likelihood import Point
from diallel._inference.delta import delta_method
from diallel._inference.tables import INTERVAL
from diallel._models.bootstrap import BootstrapResults
from diallel._models.components import Components
from diallel._models.functions import general_mean
from diallel._models.genetics import GeneticParameters, Ratios
from diallel._models.hints import MIXED, ONE_TRAIT, Hinted
from diallel._models.hypotheses import warn_of_arbitrary_parameters
from diallel._models.jackknife import JackknifeResults
from diallel._models.mixed_tests import MixedTests
from diallel._models.summary import Summary
from diallel._typing import Array

METHOD_NAMES = {"reml": "REML", "ml": "ML", "minque": "MINQUE", "henderson": "Henderson's method III"}


def simulate(components: Components, theta: Array, mean: Array, nsim: int, seed: Any) -> pd.DataFrame:
    if nsim < 1:
        raise DiallelError(f"nsim={nsim!r} must be at least 1.")
    rng = np.random.default_rng(seed)
    draws = {f"sim_{k + 1}": mean + components.problem.draw(theta, rng)[0] for k in range(nsim)}
    return pd.DataFrame(draws, index=components.design.index)


def resolved_options(options: Mapping[str, Any], fit: Fit) -> dict[str, Any]:
    """The arguments of fit() with the method spelled out, so that a saved fit does not depend on the default."""
    return {**options, "method": fit.estimator.method}


def reached_by(fit: Fit, column: int) -> dict[str, Any] | None:
    if not isinstance(fit, LikelihoodFit):
        return None
    best = fit.maxima[column]
    return {
        "variances": best.theta,
        "at_zero": best.at_zero,
        "converged": best.converged,
        "iterations": best.iterations,
    }


class DiallelMixedLMResults(MixedTests, Hinted, LikelihoodModelResults):
    """A fitted mixed model.

    Attributes
    ----------
    method : str
        ``"reml"``, ``"ml"``, ``"minque"`` or ``"henderson"``.
    converged : bool
        Whether the search reached the maximum; always true for the methods that do not iterate.
    n_iter : int
        The number of iterations.
    """

    use_t = True
    _hints = MIXED | ONE_TRAIT

    def __init__(self, model: Any, components: Components, fit: Fit, column: int, options: Mapping[str, Any]) -> None:
        # The base class would store params and their covariance, which here are solved for only when asked for.
        self.model, self.k_constant, self.nobs = model, model.k_constant, model.nobs
        self._components, self._fit, self._column = components, fit, column
        self._fit_options, self.method = resolved_options(options, fit), fit.estimator.method
        state = reached_by(fit, column) or {"converged": True, "iterations": 0}
        self.converged, self.n_iter = bool(state["converged"]), int(state["iterations"])
        self.df_model, self.df_resid = components.problem.rank - self.k_constant, self.nobs - components.problem.rank

    def _reached(self) -> Any:
        state = reached_by(self._fit, self._column)
        return state and [state]

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: see .summary(), .variance_components() and .get_effects(term)>"

    @property
    def _theta(self) -> Array:
        return self._fit.theta[:, self._column]

    def _by_parameter(self, values: Array) -> pd.Series:
        return pd.Series(values, self._design.fixed.names)

    @property
    def params(self) -> pd.Series:
        """The fixed parameters, by generalised least squares."""
        warn_of_arbitrary_parameters(self)
        return self._by_parameter(self._beta)

    fe_params = params

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return self._by_parameter(np.sqrt(np.diagonal(self._inference.covariance)))

    @property
    def tvalues(self) -> pd.Series:
        """Their t statistics."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Their two-sided p-values, on Satterthwaite's df."""
        df = self._row_errors(np.eye(len(self._beta)), "satterthwaite")[1]
        return 2 * special.stdtr(np.minimum(df, 1e12), -self.tvalues.abs())

    @property
    def scale(self) -> float:
        """The residual variance; its mean over the rows, if there are several."""
        sizes = self._components.problem.group_sizes
        return float(np.average(self._working[-len(sizes) :], weights=sizes))

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The covariance of the fixed parameters, over ``scale``."""
        names = self._design.fixed.names
        return pd.DataFrame(self._inference.covariance / self.scale, names, names)

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        """The covariance of the fixed parameters, or of functions of them; the arguments are statsmodels'."""
        if not args and not kwargs:
            return self.scale * self.normalized_cov_params
        return super().cov_params(*args, **{"cov_p": self._inference.covariance} | kwargs)

    def remove_data(self) -> None:
        """Not available: most tables are computed from the data when they are asked for."""
        raise DiallelError("A mixed fit computes its tables from its data, so they cannot be removed.")

    @cached_property
    def llf(self) -> float:  # type: ignore[override]
        """The log-likelihood, as lme4 gives it. After MINQUE or Henderson's method, the REML one at the estimates."""
        if isinstance(self._fit, LikelihoodFit):
            return float(self._fit.maxima[self._column].llf)
        problem = self._components.problem
        return float(Point(problem, problem.detrend(self.model.endog)[1], self._working, reml=True, rescale=False).llf)

    @property
    def df_modelwc(self) -> int:
        """The number of fixed parameters and variances."""
        return self._components.problem.rank + len(self._components)

    @property
    def aic(self) -> float:
        """Akaike's criterion. REML values can be compared only between models with the same fixed part."""
        return -2 * self.llf + 2 * self.df_modelwc

    @property
    def bic(self) -> float:
        """The Bayesian criterion, with the number of rows as the sample size."""
        return float(-2 * self.llf + np.log(self.nobs) * self.df_modelwc)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fixed and the predicted random effects of each row."""
        problem = self._components.problem
        return pd.Series(problem.matrix @ self._all_effects / np.sqrt(problem.weights), self._design.index)

    @property
    def resid(self) -> pd.Series:
        """The trait less ``fittedvalues``."""
        return self.model.endog - self.fittedvalues

    def predict(self, exog: Any = None, *, random: bool = True) -> pd.Series:
        """The predicted value of each row of new data, or of the fitted rows; without ``random``, the fixed part alone.

        A random effect that the fit has not met, such as the sca of an untested cross, is zero.
        """
        if exog is None:
            return self.fittedvalues if random else pd.Series(self.model.predict(self._beta), self._design.index)
        functions, index = self._new_functions(exog, self._components.blocks if random else [])
        return pd.Series(np.where(functions.defined, self._solution(functions), np.nan), index)

    @cached_property
    def _sampling_covariance(self) -> Array:
        return self._fit.sampling_covariance(self._column)

    def variance_components(self) -> pd.DataFrame:
        """The variance of one effect of each random term, and of the residual, with standard errors.

        REML and ML errors come from the average information. A component that they put at zero is flagged in
        ``at_zero`` and has no error: see :meth:`profile_intervals`. MINQUE and Henderson's method keep negative
        estimates. MINQUE's errors are its exact ones for normal data with the estimated variances (negative ones
        taken as zero); Henderson's take each mean square's variance as 2 MS² / (df + 2).
        """
        at_zero = (self._theta == 0) & isinstance(self._fit, LikelihoodFit)
        error = np.where(at_zero, np.nan, np.sqrt(np.diagonal(self._sampling_covariance)))
        lost = np.isnan(error) & ~at_zero
        if lost.any() and not np.isnan(self._sampling_covariance).all():
            names = listing(np.array(self._components.names)[lost])
            warn(
                f"The standard error of {names} is lost in rounding beside far larger variances. Fit by REML.",
                EstimabilityWarning,
            )
        table = self._components.table(estimate=self._theta, std_err=error, at_zero=at_zero)
        return table.assign(at_zero=table["at_zero"].eq(True)) if self._components.absorbed else table

    def cov_components(self) -> pd.DataFrame:
        """The sampling covariance of the estimated variance components."""
        return pd.DataFrame(self._sampling_covariance, self._components.names, self._components.names)

    def _derived(self, function: Callable[[Array], Array], names: Sequence[str]) -> pd.DataFrame:
        estimate, error = delta_method(function, self._theta, self._sampling_covariance)
        return pd.DataFrame({"estimate": estimate, "std_err": np.where(error > 0, error, np.nan)}, index=list(names))

    def delta_method(self, function: Callable[[Any], Any]) -> pd.DataFrame:
        """Any function of the variance components, with its delta-method standard error.

        ``function`` takes a Series of the components, in which bare names such as ``v["gca"]`` work too, and returns
        a number or a dict of numbers. A component at zero is held there.
        """
        components = self._components

        class ByTerm(pd.Series):
            def __getitem__(self, key: Any) -> Any:
                place = components.find(key) if isinstance(key, str) else -1
                return self.iloc[place] if place >= 0 else super().__getitem__(key)

        def values(theta: Array) -> pd.Series:
            result = function(ByTerm(theta, components.names))
            return (
                pd.Series(result, dtype=float)
                if np.ndim(result) or isinstance(result, Mapping)
                else pd.Series({"value": result})
            )

        return self._derived(lambda theta: values(theta).to_numpy(), list(values(self._theta).index))

    def ratios(self) -> pd.DataFrame:
        """Each term's share of the phenotypic variance (Zhu and Weir's equations 3 and 6), with standard errors.

        gca counts twice and negative estimates as zero. Terms with no parent in them, such as blocks, are left out.
        """
        ratios = Ratios(self._components)
        return self._derived(ratios, ratios.names)

    def genetic_parameters(self, inbreeding: float | None = None) -> pd.DataFrame:
        """Additive and dominance variance, heritabilities, Baker's ratio, degree of dominance and :meth:`ratios`.

        Parameters
        ----------
        inbreeding : float
            The parents' inbreeding coefficient F: 1 for inbred lines, 0 for outbred parents.
            Left out, it is taken as 1, with a warning.

        Notes
        -----
        V_A = 4σ²_gca / (1 + F) and V_D = 4σ²_sca / (1 + F)². They assume diploid parents drawn at random from one
        population in linkage equilibrium, with no epistasis; selfs in the data bias them. Plot heritabilities are
        V_A / V_P and (V_A + V_D) / V_P. Entry-mean ones are 2σ²_gca and 2σ²_gca + σ²_sca over the variance of a
        cross's mean in this trial. Ratios take negative estimates as zero. Errors are by the delta method.
        """
        parameters = GeneticParameters(self._components, self.model._aliases, inbreeding)
        return self._derived(parameters, parameters.names)

    def simulate(self, nsim: int = 1, *, seed: Any = None) -> pd.DataFrame:
        """Simulate ``nsim`` normal traits from the fit, each with new random effects. Negative variances are zero."""
        return simulate(self._components, self._working, self.model.predict(self._beta), nsim, seed)

    def jackknife(self, units: Any = None, *, n_jobs: int | None = None, progress: bool = True) -> JackknifeResults:
        """Fit again with each unit deleted in turn.

        Parameters
        ----------
        units : str or list of str
            The columns whose combinations are the units; by default the crosses, as female and male.
        n_jobs : int
            The number of joblib workers; -1 for all.
        progress : bool
            Show a bar if it takes more than two seconds.

        Notes
        -----
        Deleting crosses or blocks does not resample the parents. The errors describe these parents, and are much
        too small for a population's gca variance; the errors of :meth:`variance_components` are the ones for that.
        """
        return JackknifeResults(self, units, n_jobs, progress)

    def bootstrap(
        self, nsim: int = 500, *, seed: Any = None, n_jobs: int | None = None, progress: bool = True
    ) -> BootstrapResults:
        """The parametric bootstrap: simulate ``nsim`` traits from the fit, and fit each by the same method.

        The result depends on ``seed`` alone, whatever ``n_jobs`` or joblib backend is used.
        """
        return BootstrapResults(self, nsim, seed, n_jobs, progress)

    def _method_text(self) -> str:
        text, priors = METHOD_NAMES[self.method], self._fit.estimator.priors
        if self.method == "minque":
            return f"{text}({', '.join(f'{prior:g}' for prior in (priors if (priors != 1).any() else [1]))})"
        if self.method == "henderson":
            return text + ", with an outside error" * bool(self._fit.estimator.error)
        ending = f"converged in {self.n_iter}" if self.converged else f"DID NOT CONVERGE in {self.n_iter}"
        return f"{text}, {ending} iterations; log-likelihood {self.llf:.4f}, AIC {self.aic:.2f}"

    def summary(self, title: str | None = None, alpha: float = 0.05) -> Summary:
        """The design, the variance components, the tests and the parents' gca."""
        variances, tests = self.variance_components(), self._anova(None, "satterthwaite")
        notes = [*self.model._notes, *self._components.notes(), *self._design.fixed.notes()]
        for chosen, text in (
            (variances["at_zero"], "Estimated at zero, the boundary, and so without a standard error"),
            (variances["estimate"] < 0, "Negative estimates are kept, but count as zero in shares and predictions"),
        ):
            notes += [f"{text}: {', '.join(variances.index[chosen])}."] * bool(chosen.any())
        if self.method == "henderson":
            notes += [f"{name}: {note}." for name, note in tests["note"].items() if note]
            notes.append("anova() spells out each denominator, and expected_mean_squares() gives their basis.")
            tests = tests.filter(["df", "sum_sq", "mean_sq", "mean_sq_denom", "df_denom", "F", "PR(>F)", "share"])
        elif self.method == "minque":
            notes.append("The likelihood-ratio tests come from REML fits of the same model.")
        share = self.ratios()["estimate"].rename("share")
        sections = {
            "Variance components": variances[["estimate", "std_err"]].join(share),
            "Tests": tests.dropna(axis=1, how="all"),
            "General mean": self._table(general_mean(self._design), pd.Index(["mean"]), alpha)[INTERVAL].dropna()
            if self._design.fixed.has_intercept
            else pd.DataFrame(),
            **self._summary_effects(alpha),
        }
        facts = self.model._facts() | {"Method": self._method_text()}
        shown = {name: table for name, table in sections.items() if len(table)}
        return Summary(title or f"{self.model._title}: {self.model._trait_name}", facts, shown, notes)

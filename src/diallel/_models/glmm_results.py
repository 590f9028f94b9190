"""Results of a mixed model of counts or proportions."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults

from diallel._errors import DiallelError, choose
from diallel._fitted import levels, rows
from diallel._fitted.generalised import tables, tests
from diallel._fitted.generalised.fit import GeneralisedFit
from diallel._fitted.hypotheses import Hypothesis, warn_of_empty_terms
from diallel._fitted.wald_tests import Lines, WaldTests
from diallel._formula.roles import one_role_warning
from diallel._formula.scales import Transform
from diallel._genetics import decisions
from diallel._genetics.chosen import At
from diallel._genetics.groups import Groups
from diallel._inference.tables import INTERVAL, anova_type, inference_table
from diallel._models import contrasts
from diallel._models.hints import hints
from diallel._models.results import Results
from diallel._models.summary import check_sections, gca_section, model_notes
from diallel._reporting.summary import Summary
from diallel._saving.records import Reached
from diallel._typing import Data, Seed, Vector

if TYPE_CHECKING:
    from diallel._models.glmm import DiallelGLMM


class DiallelGLMMResults(Results):
    """A fitted model of counts or proportions. Effects and variances are on the scale of the link.

    Attributes
    ----------
    llf, aic, bic : float
        Laplace's approximation to the log-likelihood, with all its constants; and the criteria from it.
    converged : bool
        Whether the search reached the maximum, in ``n_iter`` iterations.
    df_modelwc : int
        The number of parameters estimated.
    """

    model: DiallelGLMM
    method, use_t = "laplace", False
    _hints = (
        hints("It is not offered by dl.glmm. Use profile_intervals(), or fit to simulate().", "jackknife bootstrap")
        | hints("Choose from resid_response, resid_pearson and resid_deviance.", "resid")
        | hints("A fit of dl.glmm has chi-square tests: use wald_test().", "f_test")
        | hints("Use predict(), or predict_crosses() for intervals.", "get_prediction")
    )

    def __init__(self, model: DiallelGLMM, fitted: GeneralisedFit, options: Mapping[str, Any]) -> None:
        self.model, self._own, self._fit_options, self.nobs = model, fitted, options, model.nobs
        self.converged, self.n_iter, self.llf = fitted.maximum.converged, fitted.maximum.iterations, fitted.llf
        self.df_modelwc, self.df_resid = int(fitted.maximum.free.sum()), self.nobs - len(fitted.point.beta)
        self.aic = -2 * self.llf + 2 * self.df_modelwc
        self.bic = float(-2 * self.llf + np.log(self.nobs) * self.df_modelwc)

    @property
    def _fitted(self) -> GeneralisedFit:
        return self._own

    def _taking(self, known_variances: bool) -> Any:
        return self._own.taking_variances_as_known if known_variances else self._own

    def _reached(self) -> Reached:
        return [{"parameters": self._own.point.parameters, "converged": self.converged, "iterations": self.n_iter}]

    # The fixed parameters.

    def _parameter_table(self, alpha: float = 0.05) -> pd.DataFrame:
        return inference_table(self.params.index, self._own.beta, self.bse.to_numpy(), np.inf, alpha)

    @property
    def params(self) -> pd.Series:
        """The fixed parameters; also ``fe_params``."""
        self._explain_parameters()
        return pd.Series(self._own.beta, self._design.fixed.names, copy=True)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors, from the observed information on all the parameters; also ``bse_fe``."""
        return pd.Series(np.sqrt(np.diagonal(self._own.inference.covariance)), self._design.fixed.names)

    fe_params, bse_fe = params, bse

    @property
    def tvalues(self) -> pd.Series:
        """Their z statistics."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Their two-sided p-values."""
        return self._parameter_table()["pvalue"].rename(None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals for the fixed parameters."""
        return self._parameter_table(alpha)[["ci_lower", "ci_upper"]].set_axis([0, 1], axis=1)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the fixed parameters."""
        names = self._design.fixed.names
        return pd.DataFrame(self._own.inference.covariance, names, names, copy=True)

    def t_test(self, r_matrix: Hypothesis) -> ContrastResults:
        """z tests of linear hypotheses about fixed effects."""
        return contrasts.t_test(self._own, r_matrix, WaldTests(self._own), "satterthwaite", False)

    def wald_test(self, r_matrix: Hypothesis) -> ContrastResults:
        """Their joint χ² test."""
        return contrasts.wald_test(self._own, r_matrix, WaldTests(self._own), "satterthwaite", False)

    # Tests and variances.

    @cached_property
    def _random_tests(self) -> Lines:
        return tests.random_tests(self._own)

    def anova(self, typ: int | str = 3) -> pd.DataFrame:
        """Wald χ² tests of the fixed terms, then likelihood-ratio tests of the random ones, halved for the boundary.

        ``PR(>F)`` holds every p-value. ``typ`` is as in :meth:`DiallelOLSResults.anova`.
        """
        lines = [*tests.fixed_tests(self._own, anova_type(typ)).items(), *self._random_tests.items()]
        table = pd.DataFrame([line for _, line in lines], index=[name for name, _ in lines]).astype({"df": float})
        warn_of_empty_terms(table.index[table["df"] == 0])
        return table

    def compare_lr_test(self, restricted: DiallelGLMMResults) -> tuple[float, float, int]:
        """The likelihood-ratio statistic, p-value and df against a nested fit of the same data.

        A Poisson fit is nested in a negative binomial one. Where variances are dropped, the p-value comes from an
        equal mixture of χ² on df - 1 and df.
        """
        return tests.compare(self._own, restricted._own if isinstance(restricted, DiallelGLMMResults) else None)

    def overdispersion_test(self) -> pd.DataFrame:
        """Whether the rows vary more than the family allows, with the ``remedy`` if p < 0.05.

        ``ratio`` is Pearson's χ² over the df that the fixed and random effects leave. ``chi2`` is the likelihood ratio
        against the negative binomial for a Poisson trait, and otherwise against a random effect for each row.
        """
        return tests.overdispersion(self._own)

    def variance_components(self) -> pd.DataFrame:
        """The variance of one effect of each random term, and a negative binomial's ``alpha``, with standard errors.

        One that is estimated at zero is flagged in ``at_zero`` and has no error: see :meth:`profile_intervals`.
        """
        return tables.variance_table(self._own)

    def profile_intervals(self, alpha: float = 0.05) -> pd.DataFrame:
        """Profile-likelihood intervals for the rows of :meth:`variance_components`."""
        return tables.profile_intervals(self._own, alpha)

    def ratios(self) -> pd.DataFrame:
        """Each term's share of the latent phenotypic variance of :meth:`genetic_parameters`, with standard errors."""
        return tables.ratios(self._own)

    def genetic_parameters(self, inbreeding: float | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Genetic variances, and the heritability of one record on the latent and the observed scale.

        ``inbreeding`` and the genetic assumptions are those of :meth:`DiallelMixedLMResults.genetic_parameters`.

        Notes
        -----
        A record is one trial of a binomial trait, or one count. It has the mean fixed part and offset of the crosses'
        rows, and an average block and site. The latent phenotypic variance includes ``distribution_variance``: π²/3
        (logit), 1 (probit), or log(1 + 1/mean + alpha) for counts. That holds the genetic variance within families.
        On the observed scale, the additive variance is Ψ² V_A, where Ψ is the mean slope of the inverse link over
        normal latent values (de Villemereuil et al. 2016). It changes with the mean.
        """
        return tables.genetic_parameters(self._own, inbreeding, alpha)

    # Predictions.

    def predict_crosses(
        self,
        *,
        scale: str = "link",
        parents: Iterable[Hashable] | None = None,
        selfs: bool = False,
        ascending: bool = False,
        at: At = None,
        groups: Groups = None,
        alpha: float = 0.05,
        known_variances: bool = False,
    ) -> pd.DataFrame:
        """The predicted value of every cross, best first, with no offset and for one unit of exposure.

        With ``scale="response"``, the estimate and its limits pass through the inverse link. That gives the
        probability or expected count where the other random effects are zero, and the fixed ones at their mean on the
        scale of the link. It is not the mean over blocks and sites. The other arguments are those of
        :meth:`DiallelMixedLMResults.predict_crosses`.
        """
        choose("scale", scale, ("link", "response"))
        table = decisions.predict_crosses(self._taking(known_variances), parents, selfs, ascending, alpha, at, groups)
        return table if scale == "link" else tables.on_response_scale(self._own, table)

    @property
    def _back_transform(self) -> Transform:
        return self._own.family.mean

    def cross_validate(self, *args: Any, **options: Any) -> NoReturn:
        """Not available."""
        raise DiallelError("dl.glmm does not cross-validate. Fit without some rows, and predict() those.")

    @cached_property
    def random_effects(self) -> dict[Hashable, pd.Series]:
        """The modes by label: ``random_effects[parent]`` is a Series with that parent's effect in each term."""
        return levels.effects_by_level(self._own)

    def predict(
        self,
        exog: Data | None = None,
        *,
        which: str = "mean",
        random: bool = True,
        offset: str | Vector | float | None = None,
        exposure: str | Vector | float | None = None,
    ) -> pd.Series:
        """Each row's probability or expected count; or with ``which="linear"``, its linear predictor.

        The rows are new data, or those fitted. Random effects that the fit has not met are zero, as all are without
        ``random``. ``offset`` and ``exposure`` default to the columns that the model names.
        """
        choose("which", which, ("mean", "linear"))
        shift = tables.offset_of(self._own, exog, self.model._offsets, {"offset": offset, "exposure": exposure})
        eta = rows.predict(self._own, exog, True, random) + shift
        return eta if which == "linear" else pd.Series(self._own.family.mean(eta.to_numpy()), eta.index)

    @property
    def fittedvalues(self) -> pd.Series:
        """Each row's probability or expected count, given its predicted random effects."""
        return pd.Series(self._own.family.mean(self._own.point.eta), self._design.index)

    @property
    def resid_response(self) -> pd.Series:
        """The count or proportion, less ``fittedvalues``."""
        return pd.Series(self._own.residuals, self._design.index)

    @property
    def resid_pearson(self) -> pd.Series:
        """``resid_response`` over its standard deviation given the random effects."""
        return pd.Series(self._own.pearson_residuals, self._design.index)

    @property
    def resid_deviance(self) -> pd.Series:
        """The signed root of each row's deviance."""
        return pd.Series(self._own.deviance_residuals, self._design.index)

    def simulate(self, nsim: int = 1, *, seed: Seed = None) -> pd.DataFrame:
        """Simulate ``nsim`` columns of counts, or of successes in the rows' trials, each with new random effects."""
        return rows.simulate(self._own.draw, np.zeros(self.nobs, dtype=int), self._design.index, nsim, seed)

    def for_marginaleffects(self) -> NoReturn:
        """Not available for counts and proportions."""
        raise DiallelError(
            "for_marginaleffects() is not offered by dl.glmm. Use predict(), or predict_crosses(at=...)."
        )

    @one_role_warning()
    def summary(self, title: str | None = None, alpha: float = 0.05) -> Summary:
        """The design, the variances, the fixed parameters and the parents' gca."""
        fitted, ending = self._own, "converged" if self.converged else "DID NOT CONVERGE"
        method = f"Laplace, {ending} in {self.n_iter} iterations; log-likelihood {self.llf:.4f}, AIC {self.aic:.2f}"
        sections = {
            "Variance components": self.variance_components(),
            "Fixed parameters": self._parameter_table(alpha)[[*INTERVAL, "pvalue"]],
        }
        sections |= gca_section(fitted, alpha) | check_sections(fitted, alpha)
        notes = [*model_notes(self.model), *(message for message, _ in tests.doubts(fitted))]
        notes.append(
            f"Effects and variances are on the {fitted.distribution.link} scale. anova() tests each term, and "
            "profile_intervals() gives intervals for the variances."
        )
        title = title or f"{self.model._title}: {self.model._trait_name}"
        return Summary(title, self.model._facts() | {"Method": method}, sections, notes)

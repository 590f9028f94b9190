"""Results of a mixed model with covariance structures."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from diallel._errors import AssumptionWarning, DiallelError, ignoring
from diallel._fitted.cross_validation import Scheme, Validation, cross_validate
from diallel._fitted.structured import tables, tests
from diallel._fitted.structured.trait import StructuredFit, refuse
from diallel._fitted.wald_tests import Lines
from diallel._formula.roles import one_role_warning
from diallel._genetics.protocol import Tabulate
from diallel._genetics.stability import stability
from diallel._models.mixed_results import DiallelMixedLMResults
from diallel._models.summary import method_text, model_notes, structured_summary
from diallel._reporting.summary import Summary
from diallel._saving.records import Reached
from diallel._typing import Array


class StructuredResults(DiallelMixedLMResults):
    """A fit with covariance structures, or one trait of a multivariate fit.

    A term with a structure between environments enters ``rank_parents()`` and ``predict_crosses()`` as its mean over
    them, or with ``at=`` as its value in one. The jackknife, profiles, LUP, AUP and Kenward and Roger's df are refused.
    """

    _own: StructuredFit

    def __init__(self, model: Any, fitted: StructuredFit, options: Mapping[str, Any]) -> None:
        super().__init__(model, fitted, options)
        self._joint = fitted.joint
        self.converged, self.n_iter = self._joint.maximum.converged, self._joint.maximum.iterations

    def _reached(self) -> Reached:
        return self._joint.reached()

    @property
    def df_modelwc(self) -> int:
        """The number of fixed parameters and free parameters of the covariances; of all traits, in a joint fit."""
        return self._joint.system.rank + self._joint.parameters

    @property
    def bic(self) -> float:
        """The Bayesian criterion, with the number of values as the sample size."""
        return float(-2 * self.llf + np.log(self._joint.system.nobs) * self.df_modelwc)

    def compare_lr_test(self, restricted: DiallelMixedLMResults) -> tuple[float, float, int]:
        """As for any mixed fit. Against a simpler structure, χ² is conservative if either fit is singular."""
        return tests.compare(self._own, restricted._fitted if isinstance(restricted, DiallelMixedLMResults) else None)

    @cached_property
    def _random_tests(self) -> Lines:
        return self._joint.kept("random tests", tests.random_tests)

    def variance_components(self) -> pd.DataFrame:
        """A row for each parameter, with its standard error: variances, covariances, loadings and autocorrelations.

        Errors come from the average information, with each matrix held at its rank.
        """
        if self._joint.assembly.is_multivariate:
            return super().variance_components()
        return tables.parameter_table(self._joint)

    def covariance(self, term: str | None = None) -> pd.DataFrame:
        """A term's covariance matrix between its environments, terms or traits; ``attrs["rank"]`` is its rank."""
        return tables.covariance(self._joint, term)

    def correlation(self, term: str | None = None, *, std_err: bool = False) -> pd.DataFrame:
        """The same as correlations; or with ``std_err``, their standard errors. NaN where a variance is zero."""
        return tables.correlation(self._joint, term, std_err)

    def loadings(self, term: str | None = None) -> pd.DataFrame:
        """Each environment's loadings and specific variance, and the share of its variance that the factors explain.

        Loadings are rotated to principal axes, largest first, each with a positive sum. ``attrs["explained"]`` has each
        factor's share of the variance in all environments.
        """
        return tables.loadings(self._joint, term)

    def stability(self, term: str | None = None) -> pd.DataFrame:
        """Each parent's ``overall`` gca, its stability, and its gca in each environment; best first.

        ``spread`` is the standard deviation over environments. ``instability`` is the root mean square left by the
        environments' first principal axis: what changes ranks, and is not a mere change of scale.
        """
        joint, k = self._joint, tables.find_matrix(self._joint, term)
        structures = joint.assembly.structures
        if k >= len(structures) or not structures[k].across or not self._design.meanings[structures[k].blocks[0]].side:
            raise DiallelError("stability() needs gca with a structure between environments, as in us(env):gca(f, m).")
        block = structures[k].blocks[0]
        matrix = joint.system.terms[k].shape.matrix(joint.theta[joint.assembly.named[k].place])
        side, meanings = self._design.meanings[block].side, self._design.meanings
        mains = [
            self._working[j]
            for j, b in enumerate(self._components.blocks)
            if meanings[b].is_inherited and meanings[b].side == side
        ]
        return stability(self._fitted, block.name, matrix + sum(mains))

    @property
    def vcomp(self) -> Array:
        """The variance of each random term; its mean, if it has one for each environment."""
        return self._working[: self.k_vc].copy()

    @property
    def bse_re(self) -> pd.Series:
        """The standard errors of :meth:`variance_components`."""
        return self.variance_components()["std_err"]

    @property
    def random_effects_cov(self) -> dict[Hashable, pd.DataFrame]:
        """Not available with structures."""
        refuse("random_effects_cov", "get_effects() gives each prediction's error.")

    def profile_intervals(self, alpha: float = 0.05) -> NoReturn:
        """Not available with structures."""
        refuse("profile_intervals()", "Use bootstrap().")

    def profile_re(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available with structures."""
        refuse("profile_re()", "Use bootstrap().")

    def jackknife(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available with structures."""
        refuse("The jackknife", "Use bootstrap().")

    def _validation(self, scheme: Scheme) -> Validation:
        fits = [StructuredFit(self._joint, k, self._own.aliases) for k in range(len(self._joint.assembly.traits))]
        return cross_validate(fits, [self._own.trait], scheme)[0]

    def _tabulate(self, method: str, alpha: float, known_variances: bool) -> Tabulate:
        if str(method).lower() in ("lup", "aup"):
            refuse(f"method={method!r}", "Use method='blup'.")
        return super()._tabulate(method, alpha, known_variances)

    def _heading(self, title: str | None, yname: str | None) -> tuple[str, dict[str, object], list[str]]:
        facts = self.model._facts() | {"Method": method_text(self._fitted, self.converged, self.n_iter, self.aic)}
        notes = [
            *model_notes(self.model),
            *self._components.notes(),
            *self._joint.notes(),
            *tables.rank_notes(self._joint),
        ]
        return title or f"{self.model._title}: {yname or self.model._trait_name}", facts, notes

    @one_role_warning()
    def summary(
        self,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        yname: str | None = None,
        xname_fe: Sequence[str] | None = None,
        xname_re: Sequence[str] | None = None,
    ) -> Summary:
        """The design, the parameters, the correlations, Wald tests and the parents' gca."""
        if xname_fe is not None or xname_re is not None:
            return self.summary2(yname, xname_fe, xname_re, title, alpha)
        sections = {"Variance parameters": self.variance_components().drop(columns="at_zero")}
        for each in self._joint.assembly.structures:
            if each.kind != "diag":
                sections[f"Correlations of {each.name}"] = self.correlation(each.name).rename(columns=str)
        with ignoring(AssumptionWarning):
            sections["Shares of the phenotypic variance"] = self.ratios()
        sections["Tests"] = pd.DataFrame.from_dict(self._fixed_tests(3, "satterthwaite"), orient="index")
        return structured_summary(*self._heading(title, yname), self._fitted, sections, alpha)

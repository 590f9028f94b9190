"""The mixed model of counts and proportions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from diallel._errors import DiallelError, warn
from diallel._estimation.laplace.point import Point, System
from diallel._estimation.laplace.search import Maximum, maximise, starting_point
from diallel._fitted.analysis import PLAIN
from diallel._fitted.generalised.fit import GeneralisedFit, components_of
from diallel._fitted.generalised.tests import doubts
from diallel._formula.components import Components
from diallel._formula.design import Design
from diallel._formula.entries import Declarations
from diallel._formula.outcomes import Distribution, Outcome, read_outcome
from diallel._formula.roles import stated_roles
from diallel._formula.specification import Specification, caller_namespace, row_numbers
from diallel._models.base import FormulaModel, refuse_missing, select_rows
from diallel._models.glmm_results import DiallelGLMMResults
from diallel._models.hints import as_function, hints, keyword_hints
from diallel._progress import bars
from diallel._saving.records import Reached, Recipe, entry_point
from diallel._terms.relationship import Relationships, checked_relationships
from diallel._typing import Array, Data, RowSelection, Vector

_NO_STRUCTURES = "dl.glmm has no covariance structures, and fits one trait at a time."
_KEYWORDS = hints(
    "Give the totals behind proportions as trials=, and the effort behind counts as exposure=.",
    "weights var_weights freq_weights",
) | hints(_NO_STRUCTURES, "residual residual_by nugget multivariate")


class DiallelGLMM(FormulaModel):
    """A diallel model of counts or proportions, with random terms. Build one with :func:`diallel.glmm`.

    Notes
    -----
    link(mean) = offset + Xβ + Σ Z_i u_i, with the random terms of :class:`DiallelMixedLM`. Given the u_i, the rows
    are independent. ``endog`` holds the counts, or the proportions of a binomial trait.
    """

    _default_title = "Generalised mixed diallel model"
    _distribution: Distribution
    _outcome: Outcome
    _offsets: dict[str, object]

    @classmethod
    @keyword_hints("glmm", **_KEYWORDS)
    def from_formula(
        cls,
        formula: str,
        data: Data,
        random: str | Sequence[str] | None = None,
        family: object = None,
        *,
        link: str | None = None,
        dispersion: float | None = None,
        trials: str | Vector | None = None,
        offset: str | Vector | None = None,
        exposure: str | Vector | None = None,
        subset: RowSelection | None = None,
        relationship: Relationships | None = None,
        checks: str | None = None,
        one_parent: str = "drop",
        roles: Mapping[str, str] | None = None,
        missing: str = "drop",
        eval_env: int | Mapping[str, Any] = 0,
    ) -> DiallelGLMM:
        """A mixed model of survival, proportions or counts, fitted by Laplace's approximation.

        Parameters
        ----------
        formula : str
            The trait and the fixed terms. A binomial trait is 0/1, ``"successes + failures"``, or a proportion.
        data, random, subset, relationship, checks, one_parent, roles, missing, eval_env
            As for :func:`diallel.mixed`, without covariance structures.
        family : {"binomial", "poisson", "negative_binomial"} or a family of statsmodels
            statsmodels' ``NegativeBinomial(alpha=...)`` holds alpha at its value, as in ``smf.glm``.
        link : str, optional
            ``"logit"`` (the default) or ``"probit"`` for a binomial trait. Counts have the log link.
        dispersion : float, optional
            Hold the negative binomial's alpha, in the variance μ + alpha μ², at this value. By default it is estimated.
        trials : str or array, optional
            The totals behind a proportion.
        offset : str or array, optional
            Added to the linear predictor.
        exposure : str or array, optional
            The area, time or number of plants behind a count. Its logarithm is added to the offset.
        """
        if family is None:
            raise DiallelError(
                "Give family='binomial', 'poisson' or 'negative_binomial'. For a normal trait, use dl.mixed."
            )
        distribution, declared = (
            Distribution.of(family, link, dispersion),
            Declarations(checks, one_parent, stated_roles(roles)),
        )
        data, namespace = select_rows(data, subset, missing), caller_namespace(eval_env)
        spec = Specification(formula, data, namespace, random=random, declared=declared, normal=False)
        if not spec.random_terms:
            raise DiallelError(
                "dl.glmm needs random terms, as in random='gca(female, male)'. Without any, use smf.glm."
            )
        if spec.is_structured:
            raise DiallelError(f"{_NO_STRUCTURES} In place of us(), diag() or fa(), write gca(f, m) + env:gca(f, m).")
        given = {"trials": trials, "offset": offset, "exposure": exposure}
        numbers = {name: None if each is None else row_numbers(spec.data, name, each) for name, each in given.items()}
        for values in numbers.values():
            if values is not None:
                spec.complete &= ~np.isnan(values)
        if missing == "raise":
            refuse_missing(spec)
        relationship = checked_relationships(relationship)
        outcome = read_outcome(spec, distribution, **numbers)
        columns: dict[str, object] = {k: each if isinstance(each, str) else numbers[k] for k, each in given.items()}
        arguments: dict[str, object] = {
            "formula": formula,
            "data": spec.data,
            "random": spec.random,
            "eval_env": spec.evaluator.context,
        }
        arguments |= {"family": distribution.family, "link": distribution.link, "relationship": relationship}
        arguments["roles"] = declared.stated
        held = distribution.alpha if distribution.family == "negative_binomial" else None
        recipe = Recipe(
            "glmm", {**arguments, **columns, "dispersion": held, "checks": checks, "one_parent": one_parent}
        )
        model = cls._of(Design(spec, outcome.rows, relationship), 0, PLAIN, recipe)
        model._distribution, model._outcome, model._offsets = distribution, outcome, columns
        model._system  # noqa: B018 - refuses a model that is too large, or has no variance to estimate
        return model

    def _start(self) -> None:
        design = self._design
        self.random, self.nobs, self.data = design.spec.random or "", len(design.rows), SimpleNamespace()
        self.endog_names, self.exog_names = self._trait_name, list(design.fixed.names)

    @property
    def endog(self) -> Array:
        """The counts, or the proportions of a binomial trait."""
        return self._outcome.family.counts / self._outcome.family.trials

    @property
    def exog(self) -> Array:
        """The design matrix of the fixed terms."""
        return self._design.fixed.matrix.toarray()

    @cached_property
    def _components(self) -> Components:
        return components_of(self._design, self._outcome)

    @cached_property
    def _system(self) -> System:
        return System(self._components.problem, self._outcome.family, self._outcome.offset)

    def _facts(self) -> dict[str, object]:
        facts = super()._facts() | {"Formula": self.formula, "Family": self._distribution}
        if self._outcome.empty:
            facts["Rows"] = f"{facts['Rows']} ({self._outcome.empty} of those dropped had no trials)"
        for name, given in self._offsets.items():
            if given is not None:
                facts[name.capitalize()] = given if isinstance(given, str) else "given"
        return facts

    @keyword_hints("fit", otherwise="dl.glmm has one method: maximum likelihood, by Laplace's approximation.")
    def fit(self, *, maxiter: int = 200, progress: bool = True) -> DiallelGLMMResults:
        """Maximise the likelihood over the variances, the fixed parameters and any dispersion.

        ``progress`` shows a bar if the fit, or later one of its tables, takes more than two seconds.
        """
        return self._restore({"maxiter": maxiter}, None, progress)

    def _restore(self, options: Mapping[str, Any], reached: Reached, progress: bool = True) -> DiallelGLMMResults:
        system, alpha = self._system, self._distribution.alpha
        free = np.r_[np.ones(system.count, dtype=bool), alpha is None, np.ones(system.problem.rank, dtype=bool)]
        state = reached[0] if reached else None
        if state:
            point = Point(system, state["parameters"], system.family.rough_predictor())
            best = Maximum(point, free, state["converged"], state["iterations"])
        else:
            try:
                with bars(progress):
                    best = maximise(starting_point(system, alpha), free, options["maxiter"])
            except np.linalg.LinAlgError:
                raise DiallelError(
                    "The expected counts span too many orders of magnitude to be fitted. Look for a wild value; and "
                    "note that offset= is on the scale of the link, while an area or a time goes in exposure=."
                ) from None
        fitted = GeneralisedFit(self._components, self._distribution, self._outcome, best, progress)
        for message, category in doubts(fitted):
            warn(message, category)
        return DiallelGLMMResults(self, fitted, options)


glmm = entry_point(as_function(DiallelGLMM.from_formula, "glmm"))

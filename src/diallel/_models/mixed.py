"""The mixed model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd

from diallel._errors import DiallelError
from diallel._estimation.fits import Fit
from diallel._estimation.henderson import Plan
from diallel._estimation.likelihood import Point
from diallel._fitted import mean_squares
from diallel._fitted.estimating import Variances, checked_estimator, fit_traits
from diallel._fitted.mixed import MixedFit
from diallel._fitted.rows import simulate
from diallel._formula.components import Components
from diallel._formula.entries import Declarations
from diallel._formula.roles import stated_roles
from diallel._formula.specification import Specification, caller_namespace
from diallel._models.base import FormulaModel, formula_recipe, refuse_missing, select_rows
from diallel._models.hints import as_function, keyword_hints
from diallel._models.mixed_results import DiallelMixedLMResults
from diallel._models.traits import build_model
from diallel._saving.records import Reached, entry_point
from diallel._statsmodels import LikelihoodModel
from diallel._terms.relationship import Relationships, checked_relationships
from diallel._typing import Array, Data, RowSelection, Seed, Vector

R = TypeVar("R", bound=DiallelMixedLMResults)


class DiallelMixedLM(FormulaModel, LikelihoodModel, Generic[R]):
    """A diallel model with random terms. Build one with :func:`diallel.mixed`.

    Notes
    -----
    y = Xβ + Σ Z_i u_i + e. Each Z_i is a term's bare incidence matrix, and u_i has covariance σ²_i times the
    identity or a relationship matrix. Var(e) = σ²_e / weight, with one σ²_e for each level of ``residual_by``.
    """

    _default_title = "Mixed diallel model"
    _separations: dict[bool, Components]
    _kinds: ClassVar[dict[str, Any]] = {}
    """The classes that ``from_formula`` hands over to, which enter themselves here."""
    random: str

    @classmethod
    @keyword_hints(
        "mixed",
        family="For counts, proportions and survival, use dl.glmm(formula, data, random, family=...).",
        otherwise="Write every random term in random=, as in random='block + gca(female, male)'.",
    )
    def from_formula(
        cls: type[DiallelMixedLM[Any]],
        formula: str,
        data: Data,
        random: str | Sequence[str] | None = None,
        *,
        subset: RowSelection | None = None,
        weights: str | Vector | None = None,
        relationship: Relationships | None = None,
        residual_by: str | None = None,
        residual: str | None = None,
        nugget: bool = False,
        multivariate: bool = False,
        checks: str | None = None,
        one_parent: str = "drop",
        roles: Mapping[str, str] | None = None,
        missing: str = "drop",
        eval_env: int | Mapping[str, Any] = 0,
    ) -> DiallelMixedLM[DiallelMixedLMResults]:
        """A model with fixed and random terms.

        Parameters
        ----------
        formula, data, subset, weights, checks, one_parent, roles, missing, eval_env
            As for :func:`diallel.ols`; the formula holds the traits and the fixed terms.
        random : str or list of str
            The random terms, such as ``"env:block + gca(female, male) + env:gca(female, male)"``.
            A bare column is a factor here, even if it holds numbers. Before a colon, ``diag(env)``, ``us(env)`` and
            ``fa(env, k)`` give a term a covariance between environments; ``us(gca(f, m) + maternal(f))`` correlates
            two terms.
        relationship : DataFrame or dict, optional
            The parents' relationship matrix, labelled by parent, for the ``gca`` term; or ``{term: matrix}``.
            It may be singular, in any order, and hold parents with no crosses. For ``"sca"`` give the same matrix, or
            a pair of them for two groups. An interaction is related only if it is named, as in ``"env:gca"``.
        residual_by : str, optional
            A column, such as the environment, each level of which has its own residual variance.
        residual : str, optional
            ``"ar1(row):ar1(col)"`` correlates the residuals of plots by their positions; with ``residual_by``,
            separately in each field.
        nugget : bool
            Add independent error to that.
        multivariate : bool
            Fit several traits in one likelihood, with every random term and the residual unstructured between them.

        Returns
        -------
        DiallelMixedLM
            Or a :class:`MultiTraitModel` for several traits. With a structure, ``fit()`` gives
            :class:`StructuredResults`, and with ``multivariate`` :class:`MultivariateResults`.
        """
        data, namespace = select_rows(data, subset, missing), caller_namespace(eval_env)
        errors: dict[str, Any] = {"residual_by": residual_by, "residual": residual, "nugget": nugget}
        spec = Specification(
            formula,
            data,
            namespace,
            random=random,
            weights=weights,
            declared=Declarations(checks, one_parent, stated_roles(roles)),
            **errors,
        )
        if not spec.random_terms and residual_by is None and residual is None and not multivariate:
            raise DiallelError(
                "A mixed model needs random terms, as in random='gca(female, male)'. Without any, use dl.ols."
            )
        if missing == "raise":
            refuse_missing(spec)
        relationship = checked_relationships(relationship)
        options = {"random": spec.random, "relationship": relationship, "multivariate": multivariate, **errors}
        recipe = formula_recipe("mixed", spec, weights is not None, **options)
        if multivariate:
            return cls._kinds["multivariate"](spec, recipe, relationship)
        return build_model(
            cls._kinds["structured"] if spec.is_structured else cls, spec, recipe, relationship=relationship
        )

    def _start(self) -> None:
        design = self._design
        design.problem.layout  # noqa: B018 - refuses a model that is too large before the dense arrays are made
        LikelihoodModel.__init__(self, *self._arrays())
        self.random, self.nobs, self._separations = design.spec.random or "", len(design.rows), {}

    def _components(self, known_residual: bool = False) -> Components:
        if known_residual not in self._separations:
            self._separations[known_residual] = Components(self._design, known_residual=known_residual)
        return self._separations[known_residual]

    def _default_method(self) -> str:
        return self._analysis.method

    def _plan(self, components: Components, order: Sequence[str] | None) -> Plan:
        return mean_squares.sequential_plan(components, self._analysis, order)

    def _fit_traits(
        self, traits: Sequence[int], options: Mapping[str, Any], progress: bool = False, reached: Reached = None
    ) -> tuple[Fit, Components]:
        """Fit traits that share this model's rows."""
        outside = options.get("mse") is not None or options.get("df_error") is not None
        method = options.get("method") or ("henderson" if outside else self._default_method())
        components = self._components(outside)
        estimator = checked_estimator(components, self._plan, **{**options, "method": method})
        return fit_traits(components, estimator, traits, progress, reached), components

    def _results(self, fit: Fit, components: Components, column: int, options: Mapping[str, Any], progress: bool) -> R:
        fitted = MixedFit(self._design, self._analysis.aliases, components, fit, column, progress)
        results_class: Any = self._analysis.results or DiallelMixedLMResults
        return results_class(self, fitted, options)

    @keyword_hints("fit", reml="For maximum likelihood, write method='ml'.")
    def fit(
        self,
        method: str | None = None,
        *,
        priors: Variances | None = None,
        order: Sequence[str] | None = None,
        mse: float | None = None,
        df_error: float | None = None,
        maxiter: int = 100,
        start_params: Variances | None = None,
        progress: bool = True,
    ) -> R:
        """Estimate the variance components.

        Parameters
        ----------
        method : {"reml", "ml", "minque", "henderson"}
            The default is REML; for a named analysis, or with an outside error, it is Henderson's method III.
        priors : number, dict or sequence
            MINQUE's prior variances: by term, or in the order written with the residual last. The default is 1.
        order : list of str
            Henderson's sequence of all terms. The default is the fixed terms and then the random, as written.
            A random term is adjusted for every fixed term, wherever it stands.
        mse, df_error : float
            An outside error for a table of means, as in :meth:`DiallelOLS.fit`; for Henderson's method.
        maxiter : int
            The most iterations of REML or ML.
        start_params : dict or sequence
            Starting variances for REML or ML.
        progress : bool
            Show a bar if the fit, or later one of its tables, takes more than two seconds.
        """
        options = {"method": method, "priors": priors, "order": order, "mse": mse, "df_error": df_error}
        return self._restore(options | {"maxiter": maxiter, "start_params": start_params}, None, progress)

    def _restore(self, options: Mapping[str, Any], reached: Reached, progress: bool = True) -> R:
        fit, components = self._fit_traits([self._trait], options, progress, reached)
        return self._results(fit, components, 0, options, progress)

    def _point(self, params: Variances, reml: bool) -> Point:
        components = self._components()
        response = components.problem.detrend(self.endog)[1]
        return Point(components.problem, response, components.vector(params, "params"), reml=reml, rescale=False)

    def loglike(self, params: Variances, reml: bool = True) -> float:
        """The REML or ML log-likelihood at given variances, with the fixed effects at their best values."""
        return float(self._point(params, reml).llf)

    def score(self, params: Variances, reml: bool = True) -> Array:
        """The gradient of :meth:`loglike` in the variances."""
        return self._point(params, reml).gradient

    def information(self, params: Variances, reml: bool = True) -> Array:
        """Fisher's information on the variances."""
        return self._point(params, reml).expected_information

    def hessian(self, params: Variances, reml: bool = True) -> Array:
        """The second derivatives of :meth:`loglike`."""
        return -self._point(params, reml).observed_information

    def predict(self, params: Vector, exog: Array | pd.DataFrame | None = None) -> Array:
        """The fixed part, Xβ. The results' ``predict`` adds the random effects."""
        return np.asarray(self.exog if exog is None else exog) @ np.asarray(params)

    def simulate(
        self, variances: Variances, *, params: Vector | None = None, nsim: int = 1, seed: Seed = None
    ) -> pd.DataFrame:
        """Simulate normal traits on this design, with new random effects for each of the ``nsim`` columns.

        ``variances`` go by term or in the order written, with the residual last.
        ``params`` are the fixed parameters; by default, their least-squares estimates.
        """
        mean = self.predict(self._design.problem.detrend(self.endog)[0] if params is None else params)
        components = Components(self._design, reduce=False)
        theta = components.vector(variances, "variances")
        return simulate(lambda rng: components.problem.draw(theta, rng)[0], mean, self._design.index, nsim, seed)


mixed = entry_point(as_function(DiallelMixedLM.from_formula, "mixed"))

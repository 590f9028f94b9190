"""The mixed model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel

from diallel._errors import ConvergenceWarning, DiallelError, EstimabilityWarning, choose, listing, warn
from diallel._estimation.fits import Estimator, Fit, LikelihoodFit
from diallel._estimation.henderson import Line, Plan
from diallel._estimation.likelihood import Maximum, Point
from diallel._formula.design import Design, find_block
from diallel._formula.specification import Specification, caller_namespace
from diallel._inference.tables import outside_error
from diallel._models.base import FormulaModel, formula_recipe, refuse_missing, select_rows
from diallel._models.components import Components
from diallel._models.hints import refuse_keywords
from diallel._models.mixed_results import DiallelMixedLMResults, simulate
from diallel._models.saving import entry_point
from diallel._models.traits import build_model
from diallel._terms.blocks import Block
from diallel._terms.relationship import checked_relationship
from diallel._typing import Array

Variances = Mapping[str, float] | Sequence[float] | float


class DiallelMixedLM(FormulaModel, LikelihoodModel):
    """A diallel model with random terms. Build one with :func:`diallel.mixed`.

    Notes
    -----
    y = Xβ + Σ Z_i u_i + e. Each Z_i is a term's bare incidence matrix, and u_i has covariance σ²_i times the
    identity or a relationship matrix. Var(e) = σ²_e / weight, with one σ²_e for each level of ``residual_by``.
    """

    _title = "Mixed diallel model"
    _results_class = DiallelMixedLMResults
    _default_method = "reml"
    _default_order: Sequence[int] | None = None  # positions among the fixed terms and then the random
    _separations: dict[bool, Components]
    random: str

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        random: str | Sequence[str] | None = None,
        *,
        subset: Any = None,
        weights: Any = None,
        relationship: pd.DataFrame | Mapping[str, pd.DataFrame] | None = None,
        residual_by: str | None = None,
        missing: str = "drop",
        eval_env: int | Mapping[str, Any] = 0,
        **other: Any,
    ) -> Any:
        """A model with fixed and random terms.

        Parameters
        ----------
        formula, data, subset, weights, missing, eval_env
            As for :func:`diallel.ols`; the formula holds the traits and the fixed terms.
        random : str or list of str
            The random terms, such as ``"env:block + gca(female, male) + env:gca(female, male)"``.
            A bare column is a factor here, even if it holds numbers.
        relationship : DataFrame or dict, optional
            The parents' relationship matrix, labelled by parent, for the ``gca`` term; or ``{term: matrix}``.
            It may be singular, in any order, and hold parents with no crosses.
        residual_by : str, optional
            A column, such as the environment, each level of which has its own residual variance.

        Returns
        -------
        DiallelMixedLM
            Or a :class:`MultiTraitModel` for several traits.
        """
        refuse_keywords(
            "mixed", other, " Write every random term in random=, as in random='block + gca(female, male)'."
        )
        data, namespace = select_rows(data, subset, missing), caller_namespace(eval_env)
        spec = Specification(formula, data, namespace, random=random, weights=weights, residual_by=residual_by)
        if not spec.random_terms and residual_by is None:
            raise DiallelError(
                "A mixed model needs random terms, as in random='gca(female, male)'. Without any, use dl.ols."
            )
        if missing == "raise":
            refuse_missing(spec)
        if relationship is not None:
            given = relationship if isinstance(relationship, Mapping) else {"gca": relationship}
            relationship = {term: checked_relationship(matrix) for term, matrix in given.items()}
        options = {"random": spec.random, "relationship": relationship, "residual_by": residual_by}
        return build_model(cls, spec, formula_recipe("mixed", spec, weights is not None, **options), relationship)

    @classmethod
    def _of(cls, design: Design, trait: int) -> DiallelMixedLM:
        if not design.fixed.names:
            raise DiallelError("The formula has no fixed terms. Write 'trait ~ 1' for a mean alone.")
        model = cls.__new__(cls)
        model._attach(design, trait)
        design.problem.layout  # noqa: B018 - refuses a model that is too large before the dense arrays are made
        LikelihoodModel.__init__(model, *model._arrays(design, trait))
        model.random, model.nobs, model._separations = design.spec.random or "", len(design.rows), {}
        model._label_data()
        return model

    def _components(self, known_residual: bool = False) -> Components:
        if known_residual not in self._separations:
            self._separations[known_residual] = Components(self._design, known_residual=known_residual)
        return self._separations[known_residual]

    def _block_numbers(self, components: Components, auxiliary: int = 0) -> dict[Block, int]:
        """Each term's number in Henderson's spans."""
        first = len(components.blocks) + auxiliary
        fixed = {block: first + k for k, block in enumerate(self._design.fixed.blocks)}
        return fixed | {block: k for k, block in enumerate(components.blocks)}

    def _plan(self, components: Components, order: Sequence[str] | None) -> Plan:
        """Fitting constants: each term after those before it, and a random term after every fixed one too."""
        fixed, numbers = self._design.fixed, self._block_numbers(components)
        blocks = [block for block in self._design.blocks if block.factors]
        if order is not None:
            listed = [find_block(blocks, name) for name in order]
            if sorted(map(id, listed)) != sorted(map(id, blocks)):
                raise DiallelError(f"order must list each of these once: {listing((b.name for b in blocks), 30)}.")
            blocks = listed
        elif self._default_order:
            blocks = [blocks[k] for k in self._default_order]
        all_fixed = frozenset(numbers[block] for block in fixed.blocks)
        baseline = before = frozenset(numbers[block] for block in fixed.blocks if not block.factors)
        lines = []
        for block in filter(numbers.__contains__, blocks):
            number = numbers[block]
            own = number if block in components.blocks else None
            adjusted = before if own is None else before | all_fixed
            name = components.names[own] if own is not None and components.is_mixture[own] else self._label(block)
            lines.append(Line(name, {adjusted | {number}: 1.0, adjusted: -1.0}, own))
            before |= {number}
        return Plan(lines, len(components.blocks) + fixed.term_of[fixed.basis.kept], baseline, before)

    def _estimator(
        self,
        method: str | None = None,
        priors: Variances | None = None,
        order: Sequence[str] | None = None,
        mse: float | None = None,
        df_error: float | None = None,
        maxiter: int = 100,
        start_params: Variances | None = None,
    ) -> tuple[Estimator, Components]:
        error = outside_error(mse, df_error)
        method = str(method or ("henderson" if error else self._default_method)).lower()
        choose("method", method, ("reml", "ml", "minque", "henderson"))
        for name, value, methods in (
            ("priors", priors, ["minque"]),
            ("order", order, ["henderson"]),
            ("mse", error, ["henderson"]),
            ("start_params", start_params, ["reml", "ml"]),
            ("residual_by", self._design.spec.residual_groups, ["reml", "ml"]),
            ("relationship", self._design.loadings or None, ["reml", "ml", "minque"]),
        ):
            if value is not None and method not in methods:
                raise DiallelError(
                    f"{name} does not go with method={method!r}. Use method={methods[0]!r}, or leave it out."
                )
        components = self._components(error is not None)
        plan = self._plan(components, order) if method == "henderson" else None
        start = None if start_params is None else components.vector(start_params, "start_params")
        prior = components.vector(1.0 if priors is None else priors, "priors", default=1.0)
        return Estimator(method, prior, plan, error, maxiter, start), components

    def _fit_traits(
        self, traits: Sequence[int], options: Mapping[str, Any], progress: bool = False, reached: Any = None
    ) -> tuple[Fit, Components]:
        """Fit traits that share this model's rows."""
        estimator, components = self._estimator(**options)
        spec, problem = self._design.spec, components.problem
        responses = spec.responses[np.ix_(self._design.rows, np.array(traits))]
        residuals = problem.detrend(responses)[1]
        flat = np.abs(residuals).max(axis=0) <= 1e-13 * np.abs(problem.whiten(responses)).max(axis=0)
        if flat.any() and (estimator.method in ("reml", "ml") or len(traits) == 1):
            name = listing(spec.traits[traits[k]] for k in np.flatnonzero(flat).tolist())
            raise DiallelError(
                f"{name} does not vary once the fixed terms are fitted, so it has no variances. Leave it out."
            )
        if components.notes():
            warn(" ".join(components.notes()), EstimabilityWarning)
        if reached is not None:
            maxima = [
                self._maximum(components, estimator, y, state) for y, state in zip(residuals.T, reached, strict=True)
            ]
            return LikelihoodFit(estimator, problem, responses, maxima), components
        fit = estimator.fit(problem, responses, components.moments, progress)
        failed = [
            spec.traits[t] for t, best in zip(traits, getattr(fit, "maxima", ()), strict=False) if not best.converged
        ]
        if failed:
            warn(
                f"{estimator.method.upper()} did not converge for {listing(failed)}, so the estimates are not the "
                "maximum. Raise maxiter, give start_params, or simplify the random terms.",
                ConvergenceWarning,
            )
        return fit, components

    def _maximum(
        self, components: Components, estimator: Estimator, response: Array, state: Mapping[str, Any]
    ) -> Maximum:
        point = Point(components.problem, response, state["variances"], reml=estimator.method == "reml", rescale=False)
        return Maximum(
            point.theta, state["at_zero"], point.llf, point.average_information, state["converged"], state["iterations"]
        )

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
        **other: Any,
    ) -> DiallelMixedLMResults:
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
            Show a bar if the fit takes more than two seconds.
        """
        refuse_keywords("fit", other, " For maximum likelihood, write method='ml'." * ("reml" in other))
        options = {"method": method, "priors": priors, "order": order, "mse": mse, "df_error": df_error}
        return self._restore(options | {"maxiter": maxiter, "start_params": start_params}, None, progress)

    def _restore(self, options: Mapping[str, Any], reached: Any, progress: bool = False) -> DiallelMixedLMResults:
        fit, components = self._fit_traits([self._trait], options, progress, reached)
        return self._results_class(self, components, fit, 0, options)

    def loglike(self, params: Variances, reml: bool = True) -> float:
        """The REML or ML log-likelihood at given variances, with the fixed effects at their best values."""
        components = self._components()
        response = components.problem.detrend(self.endog)[1]
        return float(
            Point(components.problem, response, components.vector(params, "params"), reml=reml, rescale=False).llf
        )

    def predict(self, params: Any, exog: Any = None) -> Array:
        """The fixed part, Xβ. The results' ``predict`` adds the random effects."""
        return np.asarray(self.exog if exog is None else exog) @ np.asarray(params)

    def simulate(self, variances: Variances, *, params: Any = None, nsim: int = 1, seed: Any = None) -> pd.DataFrame:
        """Simulate normal traits on this design, with new random effects for each of the ``nsim`` columns.

        ``variances`` go by term or in the order written, with the residual last.
        ``params`` are the fixed parameters; by default, their least-squares estimates.
        """
        mean = self.predict(self._design.problem.detrend(self.endog)[0] if params is None else params)
        components = Components(self._design, reduce=False)
        return simulate(components, components.vector(variances, "variances"), mean, nsim, seed)


mixed = entry_point(DiallelMixedLM.from_formula, "mixed")

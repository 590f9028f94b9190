"""A mixed fit's effects: the solution of its equations, and Zhu and Weir's predictors."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from diallel._errors import DiallelError, choose
from diallel._estimation.equations import Equations
from diallel._estimation.fits import Fit, MinqueFit
from diallel._estimation.minque import Minque, adjustment
from diallel._inference.tables import inference_table
from diallel._inference.wald import FixedInference
from diallel._models.components import Components
from diallel._models.decisions import Decisions
from diallel._models.functions import Functions
from diallel._models.zhu_weir import ZhuWeirTests
from diallel._sparse import hstack_csr, picks
from diallel._terms.blocks import Block
from diallel._typing import Array, Sparse

PREDICTORS = ("blup", "lup", "aup")


class MixedEffects(ZhuWeirTests, Decisions):
    """Everything that follows from the equations at the estimated variances, negative ones taken as zero."""

    _components: Components
    _fit: Fit
    _column: int

    @property
    def _source(self) -> MixedEffects:
        return self

    @cached_property
    def _working(self) -> Array:
        return self._fit.working(self._column)

    @cached_property
    def _equations(self) -> Equations:
        return Equations(self._components.problem, self._working)

    @cached_property
    def _inference(self) -> FixedInference:
        return FixedInference(self._equations)

    @cached_property
    def _testing_covariance(self) -> Array:
        return self._fit.testing_covariance(self._column)

    @cached_property
    def _all_effects(self) -> Array:
        """The predicted random effects, then the fixed parameters."""
        problem = self._components.problem
        trend, response = problem.detrend(self._fit.responses[:, [self._column]])
        effects = self._equations.solve(response).effects[:, 0]
        effects[problem.bounds[-1] :] += trend[:, 0]
        return np.where(np.append(self._working[: len(problem.terms)], 1)[problem.term_of] > 0, effects, 0.0)

    def _random_blocks(self) -> list[Block]:
        return self._design.random

    def _effect_variance(self, block: Block) -> float:
        if block in self._design.random:
            return self._components.variance_of(block, self._working)
        return super()._effect_variance(block)

    def _prior_variances(self, block: Block, errors: Array, within: bool) -> Array:
        if block not in self._design.random:
            return super()._prior_variances(block, errors, within)
        weights = self._term_functions(block.name, within)[0].weights[block]
        loaded = weights @ self._design.loadings[block] if block in self._design.loadings else weights
        return self._working[self._components.position(block)] * np.asarray((loaded * loaded).sum(axis=1)).ravel()

    def _on_equations(self, functions: Functions) -> tuple[Sparse, Array]:
        weights, valid = functions.on_parameters(self._design)
        matrix = hstack_csr([functions.on_blocks(self._components.blocks), weights])
        matrix.eliminate_zeros()
        return matrix, valid

    def _is_random(self, functions: Functions) -> bool:
        return any(block in self._design.random for block in functions.weights)

    def _solution(self, functions: Functions) -> Array:
        return self._on_equations(functions)[0] @ self._all_effects

    def _estimate(self, functions: Functions) -> tuple[Array, Array, Array | float]:
        matrix, valid = self._on_equations(functions)
        mask = np.where(valid, 1.0, np.nan)
        if not self._is_random(functions):
            weights = matrix[:, self._components.problem.bounds[-1] :]
            variances, df = (
                self._inference.variances(weights),
                self._inference.satterthwaite(weights, self._testing_covariance),
            )
            return mask * (matrix @ self._all_effects), mask * variances, df
        single = np.diff(matrix.indptr).max(initial=0) <= 1
        variances = (matrix * matrix) @ self._equations.error_variances if single else self._equations.variances(matrix)
        variances[variances < 1e-30 * self._working[-1]] = 0.0
        for block, weights in functions.weights.items():
            if block in self._design.random and block not in self._components.blocks:
                spread = np.nan_to_num(self._components.variance_of(block, self._working))
                variances = variances + spread * np.asarray((weights * weights).sum(axis=1)).ravel()
        return mask * (matrix @ self._all_effects), mask * variances, np.inf

    def _covariance(self, functions: Functions) -> Array:
        return self._equations.covariance(self._on_equations(functions)[0])

    def _difference_df(self, functions: Functions, first: Array, second: Array) -> Array | float:
        if self._is_random(functions):
            return np.inf
        differences = functions.combine(picks(first, len(functions)) - picks(second, len(functions)))
        return self._inference.satterthwaite(differences.on_parameters(self._design)[0], self._testing_covariance)

    def _term_functions(self, term: str, within: bool = False) -> tuple[Functions, pd.Index]:
        for block in self._blocks(term):
            if block in self._design.random:
                self._components.position(block)
        return super()._term_functions(term, within)

    @cached_property
    def _minque(self) -> Minque:
        if len(self._design.residual_names) > 1:
            raise DiallelError("LUP and AUP need one residual variance. Use method='blup'.")
        return (
            self._fit.minque
            if isinstance(self._fit, MinqueFit)
            else Minque(self._components.problem, self._fit.estimator.priors)
        )

    @cached_property
    def _linear_predictions(self) -> Array:
        return self._minque.predictions(self._fit.responses[:, self._column])

    def _stretch(self, method: str, predictions: Array, theta: Array) -> Array:
        """κ for each term. In a jackknife an effect that loses all its rows still counts, as in the paper's Table 4."""
        problem = self._components.problem
        sizes = np.diff(problem.bounds)
        if method == "aup" and self._design.loadings:
            raise DiallelError("AUP is defined for independent effects. With a relationship matrix, use method='blup'.")
        return (
            adjustment(problem.by_term(predictions**2), theta[: len(sizes)], sizes)
            if method == "aup"
            else np.ones(len(sizes))
        )

    def _random_weights(self, functions: Functions, method: str) -> Sparse:
        if abs(functions.on_parameters(self._design)[0]).sum() > 1e-9:
            raise DiallelError(
                f"method={method!r} predicts random effects, and this involves fixed ones. Leave it out."
            )
        return functions.on_blocks(self._components.blocks)

    def _predicted(self, functions: Functions, index: pd.Index, method: str, alpha: float) -> pd.DataFrame:
        choose("method", method, PREDICTORS)
        if method == "blup":
            return self._table(functions, index, alpha)
        problem, weights = self._components.problem, self._random_weights(functions, method)
        stretch = self._stretch(method, self._linear_predictions, self._working)
        estimate = weights @ (self._linear_predictions * stretch[problem.term_of[: problem.bounds[-1]]])
        if np.diff(weights.indptr).max() <= 1 and not problem.loadings:
            variances = (weights * weights) @ self._minque.prediction_variances(self._working, stretch)
        else:
            slabs = (weights[k : k + 200] for k in range(0, len(index), 200))
            variances = np.concatenate(
                [np.diagonal(self._minque.prediction_covariance(s, self._working, stretch)) for s in slabs]
            )
        return inference_table(index, estimate, np.sqrt(np.maximum(variances + functions.unknown, 0)), np.inf, alpha)

    def get_effects(
        self, term: str, *, method: str = "blup", within: bool = False, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Every effect of a term: estimates of a fixed one, or predictions of a random one with their errors.

        Parameters
        ----------
        term, within, alpha
            As in :meth:`DiallelOLSResults.get_effects`.
        method : {"blup", "lup", "aup"}
            For a random term: the best linear unbiased predictor at the estimated variances; the linear unbiased
            predictor at MINQUE's priors (1 for other fits); or that, adjusted to have the estimated variance.

        Notes
        -----
        Fixed effects have Satterthwaite's df. A prediction's error takes the variances as known.
        """
        functions, index = self._term_functions(term, within)
        table = self._predicted(functions, index, str(method).lower(), alpha)
        self._explain_gaps(term, table, functions.defined, within)
        return table

"""A mixed fit's effects: the solution of its equations, and Zhu and Weir's predictors and tests."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from diallel._errors import DiallelError, choose
from diallel._estimation.equations import Equations
from diallel._estimation.fits import Fit, MinqueFit
from diallel._estimation.minque import Minque, adjustment
from diallel._estimation.wald import FixedInference
from diallel._models.components import Components
from diallel._models.decisions import Decisions
from diallel._models.functions import Functions, picks
from diallel._models.tables import inference_table
from diallel._terms.blocks import Block, labelled_index
from diallel._typing import Array, Sparse

PREDICTORS = ("blup", "lup", "aup")


class ZhuWeirTests:
    """The contrasts of Zhu and Weir (1996), for anything that can tabulate functions of the random effects."""

    @property
    def _source(self) -> MixedEffects:
        raise NotImplementedError

    def _predicted(self, functions: Functions, index: pd.Index, method: str, alpha: float) -> pd.DataFrame:
        raise NotImplementedError

    def _random_term(self, kind: str) -> Block:
        blocks = [b for b in self._source._design.random if b.is_inherited and [f.kind for f in b.genetic] == [kind]]
        if not blocks:
            raise DiallelError(f"This needs a random {kind} term, which the model lacks.")
        self._source._components.position(blocks[0])
        return blocks[0]

    def _contrast(self, block: Block, weights: Array, name: str, method: str, alpha: float) -> pd.DataFrame:
        return self._predicted(
            Functions.of({block: sparse.csr_array(weights[None])}, 1), pd.Index([name]), method, alpha
        )

    def heterosis_test(self, *, method: str = "blup", alpha: float = 0.05) -> pd.DataFrame:
        """Zhu and Weir's test of heterosis: minus the mean sca of the selfs, which is positive if crosses exceed them."""
        block = self._random_term("sca")
        selfs = block.genetic[0].preference(block.genetic_cells)
        if not selfs.any():
            raise DiallelError("The test of heterosis needs the parents in the trial, as selfs.")
        return self._contrast(block, selfs / -selfs.sum(), "heterosis", method, alpha)

    def sex_difference(self, *, method: str = "blup", alpha: float = 0.05) -> pd.DataFrame:
        """The mean sex-linked effect in the heterogametic sex (XY males, ZW females) less that in the other.

        Without dosage compensation the homogametic sex has two doses, and both are counted.
        """
        block = self._random_term("sexlinked")
        factor = block.genetic[0]
        if factor.columns[2] in {key for each in self._source._design.fixed.blocks for key in each.keys}:
            raise DiallelError(
                f"The fixed term for {factor.columns[2]!r} holds the sex difference; see anova() and get_effects()."
            )
        both = block.genetic_cells >= len(factor.parents)
        if both.all() or not both.any():
            raise DiallelError("The sex difference needs both sexes in the data.")
        doses = 1 if factor.options["dosage_compensation"] else 2
        name = "male - female" if factor.options["system"] == "XY" else "female - male"
        return self._contrast(block, np.where(both, -doses / both.sum(), 1 / (~both).sum()), name, method, alpha)

    def reciprocal_differences(self, *, method: str = "blup", alpha: float = 0.05) -> pd.DataFrame:
        """The predicted value of i × j less that of j × i, for each pair; by sex, if there is a sex-linked term."""
        values = self._source._cross_values
        if not values.directed:
            raise DiallelError("Reciprocals differ only through a maternal, paternal, reciprocal or sex-linked term.")
        first, second = np.triu_indices(len(values.parents), 1)
        labels = [(name, values.parents.values[codes]) for name, codes in (("parent_1", first), ("parent_2", second))]
        linked = next((factor for factor in values.factors if factor.sexes), None)
        tables = []
        for sex in (1, 0) if linked else (None,):
            forward, backward = values(first, second, sex), values(second, first, sex)
            # An unknown sca is the same both ways round and cancels; an unknown reciprocal effect counts twice.
            unknown = sum(4 * part.unknown for part in values.signed_parts(first, second))
            difference = replace(forward - backward, unknown=np.zeros(len(first)) + unknown)
            by_sex = (
                [(linked.columns[2], np.full(len(first), linked.sexes.labels[sex], dtype=object))]
                if linked and linked.sexes
                else []
            )
            tables.append(self._predicted(difference, labelled_index([*by_sex, *labels]), method, alpha))
        return pd.concat(tables)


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
        matrix = sparse.csr_array(sparse.hstack([functions.on_blocks(self._components.blocks), weights], format="csr"))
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

    def _stretch(self, method: str, predictions: Array, theta: Array, sizes: Array) -> Array:
        """κ for each term."""
        problem = self._components.problem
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
        stretch = self._stretch(method, self._linear_predictions, self._working, np.diff(problem.bounds))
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
        Fixed effects have Satterthwaite's df. A prediction's error takes the variances as known, and its interval is normal.
        """
        functions, index = self._term_functions(term, within)
        table = self._predicted(functions, index, str(method).lower(), alpha)
        self._explain_gaps(term, table, functions.defined, within)
        return table

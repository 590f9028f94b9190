"""One trait's mixed fit: what follows from the equations at the estimated variances, negative ones taken as zero."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from diallel._estimation.equations import Equations, equations_at
from diallel._estimation.fits import Estimator, Fit, HendersonFit, LikelihoodFit
from diallel._estimation.likelihood import Point
from diallel._estimation.resampling import Bootstrap, Replicate
from diallel._formula.components import Components
from diallel._formula.design import Design, NewRows
from diallel._genetics.functions import Functions
from diallel._genetics.protocol import Aliases, Estimates
from diallel._genetics.spread import unseen_variance
from diallel._inference.allowance import Allowance
from diallel._inference.pivots import MeanSquares
from diallel._inference.wald import FixedInference
from diallel._progress import bars
from diallel._sparse import densified, hstack_csr, picks
from diallel._terms.blocks import Block
from diallel._typing import Array, Sparse


def independent_prior(components: Components, variances: Array, weights: Mapping[Block, Sparse]) -> Array | float:
    """The variances of functions of independent terms, each with one variance."""
    total: Array | float = 0.0
    for block, own in weights.items():
        loading = components.design.loadings.get(block)
        loaded = own if loading is None else densified(own) @ loading
        total = total + components.variance_of(block, variances) * np.asarray((loaded * loaded).sum(axis=1)).ravel()
    return total


@dataclass(eq=False)
class MixedFit:
    """Trait `column` of an estimator's `fit`. Without `progress`, no later computation shows a bar.

    With `known_variances`, intervals and tests of predictions take the estimated variances as the true ones.
    """

    design: Design
    aliases: Aliases
    components: Components
    fit: Fit
    column: int
    progress: bool
    known_variances: bool = False

    @property
    def method(self) -> str:
        return self.fit.estimator.method

    @property
    def theta(self) -> Array:
        """The variances as reported."""
        return self.fit.theta[:, self.column]

    @cached_property
    def variances(self) -> Array:
        return self.fit.working(self.column)

    @cached_property
    def sampling_covariance(self) -> Array:
        with bars(self.progress):
            return self.fit.sampling_covariance(self.column)

    @cached_property
    def testing_covariance(self) -> Array:
        with bars(self.progress):
            if self.method == "reml" and isinstance(self.fit, LikelihoodFit):  # the tables share these equations
                return self.fit.testing_covariance(self.column, self.equations.expected_information)
            return self.fit.testing_covariance(self.column)

    @cached_property
    def equations(self) -> Equations:
        return equations_at(self.components.problem, self.variances)

    @cached_property
    def inference(self) -> FixedInference:
        return FixedInference(self.equations)

    @cached_property
    def detrended(self) -> tuple[Array, Array]:
        """The least-squares coefficients and whitened residuals."""
        return self.components.problem.detrend(self.fit.responses[:, self.column])

    @cached_property
    def effects(self) -> Array:
        """The predicted random effects, then the fixed parameters."""
        problem, (trend, response) = self.components.problem, self.detrended
        effects = self.equations.solve(response[:, None]).effects[:, 0]
        effects[problem.bounds[-1] :] += trend
        return np.where(np.append(self.variances[: len(problem.terms)], 1)[problem.term_of] > 0, effects, 0.0)

    @property
    def beta(self) -> Array:
        return self.effects[self.components.problem.bounds[-1] :]

    @cached_property
    def llf(self) -> float:
        if isinstance(self.fit, LikelihoodFit):
            return float(self.fit.maxima[self.column].llf)
        return float(Point(self.components.problem, self.detrended[1], self.variances, reml=True, rescale=False).llf)

    @cached_property
    def by_likelihood(self) -> tuple[LikelihoodFit, int]:
        """This fit and its column if it is by likelihood, and otherwise the REML fit of the same model."""
        if isinstance(self.fit, LikelihoodFit):
            return self.fit, self.column
        estimator, responses = Estimator("reml", self.fit.estimator.priors), self.fit.responses[:, [self.column]]
        with bars(self.progress):
            fit = estimator.fit(self.components.problem, responses, self.components.moments)
        assert isinstance(fit, LikelihoodFit)
        return fit, 0

    def on_equations(self, functions: Functions) -> tuple[Sparse, Array]:
        """The functions as weights on `effects`, and which of them can be estimated."""
        weights, valid = functions.on_parameters(self.design)
        matrix = hstack_csr([*functions.on_blocks(self.components.blocks), weights])
        matrix.eliminate_zeros()
        return matrix, valid

    def is_random(self, functions: Functions) -> bool:
        return any(block in self.design.random for block in functions.weights)

    def solution(self, functions: Functions) -> Array:
        return self.on_equations(functions)[0] @ self.effects

    def estimate(self, functions: Functions) -> Estimates:
        matrix, valid = self.on_equations(functions)
        mask = np.where(valid, 1.0, np.nan)
        values = mask * (matrix @ self.effects)
        if not self.is_random(functions):
            weights = matrix[:, self.components.problem.bounds[-1] :]
            df = self.inference.satterthwaite(weights, self.testing_covariance)
            return Estimates(values, mask * self.inference.variances(weights), df)
        single = np.diff(matrix.indptr).max(initial=0) <= 1
        variances = (matrix * matrix) @ self.equations.error_variances if single else self.equations.variances(matrix)
        variances[variances < 1e-30 * self.variances[-1]] = 0.0
        for block, weights in functions.weights.items():
            if block in self.design.random and block not in self.components.blocks:
                spread = np.nan_to_num(self.components.variance_of(block, self.variances))
                variances = variances + spread * np.asarray((weights * weights).sum(axis=1)).ravel()
        return Estimates(values, mask * variances, np.inf)

    def covariance(self, functions: Functions) -> Array:
        return self.equations.covariance(self.on_equations(functions)[0])

    @cached_property
    def _allowance(self) -> Allowance:
        return Allowance(self.equations, self.detrended[1], known_residual=self.fit.estimator.error is not None)

    def allowance(self, functions: Functions) -> Array | float:
        if self.known_variances or not self.is_random(functions):
            return 0.0
        unseen = np.zeros((len(functions), len(self.components.blocks)))
        for k, block in enumerate(self.components.blocks):
            if block in functions.unseen:
                unseen[:, k] = functions.unseen[block].slots.squares
        return self._allowance.added(self.on_equations(functions)[0], unseen)

    def prior(self, weights: Mapping[Block, Sparse]) -> Array | float:
        return independent_prior(self.components, self.variances, weights)

    def unseen_variances(self, new: NewRows, data: pd.DataFrame) -> dict[Block, Array]:
        """What the effects that each term lacks add to the variance of each new row."""
        blocks = self.components.blocks
        return {block: unseen_variance(self, block) * new.incidence[block][1].squares for block in blocks}

    def draw(self, rng: np.random.Generator) -> Array:
        """New random effects and residuals, summed in each row."""
        return self.components.problem.draw(self.variances, rng)[0]

    def replicate(self) -> Bootstrap:
        return Replicate(self.fit.estimator, self.components.problem, self.variances)

    def draws(self, alpha: float) -> Array:
        """(len θ, draws) values whose quantiles are confidence limits."""
        return self.mean_squares.draws(self.variances, alpha)

    @cached_property
    def taking_variances_as_known(self) -> MixedFit:
        twin = copy.copy(self)  # keeps what is already solved
        twin.known_variances = True
        return twin

    @cached_property
    def mean_squares(self) -> MeanSquares:
        """Those behind the intervals of functions of the variances."""
        if isinstance(self.fit, HendersonFit):
            table, lines = self.fit.table, self.fit.table.sources
            observed = np.maximum(self.fit.mean_squares[lines, self.column], 0)
            return MeanSquares(observed, table.df[lines], table.coefficients[lines])
        with bars(self.progress):
            return MeanSquares.from_information(self.equations, self.detrended[1], self.components.moments)

    def difference_df(self, functions: Functions, first: Array, second: Array) -> Array | float:
        if self.is_random(functions):
            return np.inf
        differences = functions.combine(picks(first, len(functions)) - picks(second, len(functions)))
        return self.inference.satterthwaite(differences.on_parameters(self.design)[0], self.testing_covariance)

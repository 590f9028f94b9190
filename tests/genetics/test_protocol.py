"""Any object that meets the protocol gets the genetic tables."""

import numpy as np

import diallel as dl
from diallel._genetics import comparisons, decisions, heterosis
from diallel._genetics.protocol import Estimates
from tests.support import GCA, SCA, close, trial


class DenseLeastSquares:
    components = None

    def __init__(self, model):
        self.design, self.aliases = model._design, {}
        self.beta, squares = np.linalg.lstsq(model.exog, model.endog, rcond=None)[:2]
        self.df = len(model.exog) - len(self.beta)
        self.variances = squares / self.df
        self.cov = self.variances[0] * np.linalg.inv(model.exog.T @ model.exog)

    def rows(self, functions):
        return functions.on_parameters(self.design)[0].toarray()

    def solution(self, functions):
        return self.rows(functions) @ self.beta

    def covariance(self, functions):
        return self.rows(functions) @ self.cov @ self.rows(functions).T

    def estimate(self, functions):
        return Estimates(self.solution(functions), np.diagonal(self.covariance(functions)), self.df)

    def allowance(self, functions):
        return 0.0

    def difference_df(self, functions, first, second):
        return self.df


def test_a_fit_of_a_few_lines():
    model = dl.ols(f"y ~ C(rep) + {GCA} + {SCA}", trial(5, 2, reps=3, lost_plots=0.1))
    mine, fit = DenseLeastSquares(model), model.fit()
    close(decisions.rank_parents(mine, False, False, 0.05), fit.rank_parents())
    close(comparisons.pairwise(mine, "gca", "holm", 0.05), fit.pairwise())
    close(heterosis.heterosis(mine, None, None, False, 0.05, None, None, np.asarray), fit.heterosis())

"""The statsmodels classes that ours extend. `_statsmodels.pyi` lists their members for type checkers."""

from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.iolib.summary2 import Summary as BaseSummary
from statsmodels.regression.linear_model import OLS, OLSResults

__all__ = ["OLS", "BaseSummary", "LikelihoodModel", "LikelihoodModelResults", "OLSResults"]

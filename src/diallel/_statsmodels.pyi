# statsmodels has no types, and a type checker lets a subclass of an untyped class have any attribute at all.
# With these in their place, it catches a misspelt name. A test keeps the lists complete.

from collections.abc import Callable
from typing import Any, TypeAlias

import pandas as pd

from diallel._typing import Array

_Method: TypeAlias = Callable[..., Any]

class BaseSummary:
    title: Any
    tables: list[pd.DataFrame]
    settings: list[dict[str, Any]]
    extra_txt: list[str]
    add_array: _Method
    add_base: _Method
    add_df: _Method
    add_dict: _Method
    add_text: _Method
    add_title: _Method

class LikelihoodModel:
    data: Any
    endog: Array
    exog: Array
    endog_names: str
    exog_names: list[str]
    k_constant: int
    nobs: float
    initialize: _Method
    def __init__(self, *args: Any, **kwargs: Any) -> None: ...

class OLS(LikelihoodModel):
    df_model: float
    df_resid: float
    rank: int
    weights: Array
    wendog: Array
    wexog: Array
    normalized_cov_params: Array
    wexog_singular_values: Array
    fit: Any
    get_distribution: _Method
    hessian: _Method
    predict: _Method
    score: _Method

class LikelihoodModelResults:
    k_constant: int
    nobs: float
    df_model: float
    df_resid: float
    use_t: bool
    @property
    def params(self) -> pd.Series: ...
    @property
    def bse(self) -> pd.Series: ...
    @property
    def tvalues(self) -> pd.Series: ...
    @property
    def pvalues(self) -> pd.Series: ...
    @property
    def llf(self) -> float: ...
    @property
    def normalized_cov_params(self) -> pd.DataFrame: ...
    def cov_params(self, *args: Any, **kwargs: Any) -> Any: ...
    def wald_test_terms(
        self, skip_single: bool = ..., extra_constraints: Any = ..., combine_terms: Any = ..., scalar: bool = ...
    ) -> Any: ...

class OLSResults(LikelihoodModelResults):
    scale: float
    aic: float
    bic: float
    centered_tss: float
    uncentered_tss: float
    condition_number: float
    f_pvalue: float
    fvalue: float
    mse_model: float
    mse_resid: float
    cov_type: str
    cov_kwds: dict[str, Any]
    effects: Array
    eigenvals: Array
    fittedvalues: pd.Series
    resid: pd.Series
    wresid: pd.Series
    resid_pearson: Array
    HC0_se: pd.Series
    HC1_se: pd.Series
    HC2_se: pd.Series
    HC3_se: pd.Series
    cov_HC0: Array
    cov_HC1: Array
    cov_HC2: Array
    cov_HC3: Array
    initialize: _Method
    info_criteria: _Method
    outlier_test: _Method
    summary2: _Method
    compare_f_test: Any
    compare_lm_test: Any
    compare_lr_test: Any
    conf_int_el: Any
    el_test: Any
    get_influence: Any
    get_prediction: Any
    get_robustcov_results: Any
    predict: Any
    summary: Any
    t_test: Any
    wald_test: Any
    def __init__(self, *args: Any, **kwargs: Any) -> None: ...
    def conf_int(self, alpha: float = ..., cols: Any = ...) -> pd.DataFrame: ...
    def f_test(self, r_matrix: Any, cov_p: Any = ..., invcov: Any = ...) -> Any: ...

"""A mixed fit's tests of hypotheses, in the form that statsmodels gives them."""

from __future__ import annotations

from typing import Any

import numpy as np
from statsmodels.stats.contrast import ContrastResults

from diallel._errors import DiallelError
from diallel._fitted.hypotheses import Hypothesis, checked_constraint
from diallel._fitted.mixed import MixedFit
from diallel._fitted.wald_tests import WaldTests
from diallel._inference.wald import independent_rows


def refuse_other_covariance(**given: Any) -> None:
    for name, value in given.items():
        if value is not None:
            raise DiallelError(
                f"{name} cannot be given, since the degrees of freedom follow from the fit's own covariance. "
                "For an adjusted one, use ddf='kenward-roger'."
            )


def t_test(fitted: MixedFit, hypothesis: Hypothesis, tests: WaldTests, ddf: str, use_t: bool) -> ContrastResults:
    rows, values = checked_constraint(fitted.design.fixed, hypothesis, True)
    effect = rows @ fitted.beta
    (error, df) = tests.errors(rows, ddf)
    ratio = (effect - values) / error
    df = df[0] if len(rows) == 1 else df
    if use_t:
        return ContrastResults(effect=effect, t=ratio, sd=error, df_denom=df)
    return ContrastResults(effect=effect, statistic=ratio, sd=error, df_denom=df, distribution="norm")


def wald_test(fitted: MixedFit, hypothesis: Hypothesis, tests: WaldTests, ddf: str, use_f: bool) -> ContrastResults:
    rows, values = checked_constraint(fitted.design.fixed, hypothesis, True)
    kept = independent_rows(rows, fitted.inference.covariance)
    ratio, df = tests.joint(rows[kept], values[kept], ddf)
    if use_f:
        return ContrastResults(F=ratio, df_denom=df, df_num=len(kept))
    statistic = np.float64(ratio * len(kept))
    return ContrastResults(statistic=statistic, df_denom=len(kept), distribution="chi2", dist_args=(len(kept),))

"""The best interval for each variance that a summary can afford."""

from __future__ import annotations

import numpy as np
import pandas as pd

from diallel._estimation.fits import LikelihoodFit
from diallel._fitted.likelihood_tests import profile_intervals
from diallel._fitted.mixed import MixedFit
from diallel._inference.pivots import limits
from diallel._inference.tables import check_alpha

# Profiles take about twenty fits for each variance. Within these sizes, that is a fraction of a second in all.
_EQUATIONS, _ROWS, _VARIANCES = 150, 2000, 5


def _suits_profiles(fitted: MixedFit) -> bool:
    """Whether the fit is small, and at a maximum of the likelihood with no residual variance at zero."""
    if not isinstance(fitted.fit, LikelihoodFit):
        return False
    best, problem = fitted.fit.maxima[fitted.column], fitted.components.problem
    is_small = len(problem.term_of) <= _EQUATIONS and problem.nobs <= _ROWS and len(best.theta) <= _VARIANCES
    return is_small and best.converged and not best.at_zero[len(problem.terms) :].any()


def variance_intervals(fitted: MixedFit, alpha: float) -> tuple[pd.DataFrame, str]:
    """The limits of each variance, and a note that names the method."""
    check_alpha(alpha)
    start = f"The variances' {100 * (1 - alpha):g}% intervals are"
    if _suits_profiles(fitted):
        return profile_intervals(fitted, alpha).drop(columns="estimate"), f"{start} by profile likelihood."
    estimate = np.maximum(fitted.theta, 0)
    lower, upper = limits(estimate, np.maximum(fitted.mean_squares.draws(fitted.variances, alpha), 0), alpha)
    note = f"{start} generalised ones, from chi-square pivots of the mean squares."
    return fitted.components.table(ci_lower=lower, ci_upper=upper), note

"""Likelihood-ratio tests and profiles of a mixed fit."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from diallel._errors import ConvergenceWarning, DiallelError, listing, warn
from diallel._estimation.fits import HendersonFit, LikelihoodFit
from diallel._estimation.likelihood import maximise
from diallel._estimation.problem import Problem
from diallel._fitted.mixed import MixedFit
from diallel._fitted.wald_tests import Lines
from diallel._inference.likelihood_ratio import boundary_pvalue, drop_term, profile_interval
from diallel._inference.tables import check_alpha
from diallel._progress import bars, track
from diallel._solver.dense import ColumnBasis, gram_of
from diallel._sparse import hstack_csc
from diallel._typing import Array

_LARGE = 2_000  # equations


def random_tests(fitted: MixedFit) -> Lines:
    """The test of each random term."""
    fit, column = fitted.by_likelihood
    best, reml = fit.maxima[column], fit.estimator.method == "reml"
    lines: Lines = {}
    failed = []
    with bars(fitted.progress):
        for k, name in enumerate(track(fitted.components.names[: len(fit.problem.terms)], "Likelihood-ratio tests")):
            statistic, converged = drop_term(fit.problem, fit.detrended[:, column], best, k, reml)
            pvalue = boundary_pvalue(statistic, 1)
            lines[name] = {"df": 1, "chi2": statistic, "PR(>F)": pvalue, "test": "likelihood ratio"}
            if not converged:
                failed.append(name)
    if failed:
        warn(f"The fit without {listing(failed)} did not converge, so its test is unreliable.", ConvergenceWarning)
    return lines


def suits_quick_tests(fitted: MixedFit) -> bool:
    """Whether a fit for each term would keep a summary waiting, and each term has a mean square to test it by."""
    is_large = len(fitted.components.problem.term_of) > _LARGE
    return is_large and not isinstance(fitted.fit, HendersonFit) and not np.any(fitted.mean_squares.products)


def quick_tests(fitted: MixedFit) -> Lines:
    """Approximate F tests of the random terms, which need no other fit and are exact in a balanced design."""
    lines: Lines = {}
    for k, name in enumerate(fitted.components.names[: len(fitted.components.blocks)]):
        ratio, df, below = fitted.mean_squares.test(k)
        pvalue = special.fdtrc(df, below, ratio)
        lines[name] = {"df": df, "df_denom": below, "F": ratio, "PR(>F)": pvalue, "test": "approximate F"}
    return lines


def _likelihood_fit(fitted: MixedFit) -> LikelihoodFit:
    if not isinstance(fitted.fit, LikelihoodFit):
        raise DiallelError("Profile intervals need a likelihood. Use fit(method='reml'), or bootstrap().")
    return fitted.fit


def profile_intervals(fitted: MixedFit, alpha: float) -> pd.DataFrame:
    check_alpha(alpha)
    fit, drop = _likelihood_fit(fitted), stats.chi2.isf(alpha, 1)
    arguments = fit.problem, fit.detrended[:, fitted.column], fit.maxima[fitted.column], fitted.equations.traces
    with bars(fitted.progress):
        each = track(range(len(fitted.components)), "Profiles")
        lower, upper = np.array([profile_interval(*arguments, k, drop, fitted.method == "reml") for k in each]).T
    return fitted.components.table(estimate=fitted.theta, ci_lower=lower, ci_upper=upper)


def profile(fitted: MixedFit, term: int | str, below: tuple[int, float], above: tuple[int, float]) -> Array:
    """Values of one variance, so many over such a distance on each side, and the highest log-likelihood at each."""
    fit, components = _likelihood_fit(fitted), fitted.components
    index = components.find(term) if isinstance(term, str) else term
    if not 0 <= index < len(components.blocks):
        raise DiallelError(f"{term!r} has no variance to profile. Choose from {listing(components.names[:-1])}.")
    estimate = fitted.theta[index]
    lower = np.linspace(max(estimate - below[1], 0.0), estimate, below[0] + 1)
    values = np.r_[lower, np.linspace(estimate, estimate + above[1], above[0] + 1)[1:]]
    response, reml = fit.detrended[:, fitted.column], fitted.method == "reml"
    starts = np.tile(fitted.variances, (len(values), 1))
    starts[:, index] = values
    with bars(fitted.progress):
        heights = [maximise(fit.problem, response, start, reml=reml, held=index).llf for start in starts]
    return np.column_stack([values, heights])


class Candidate(NamedTuple):
    """A fit as a likelihood-ratio test sees it: with so many `parameters` of V, and so many `terms` that can vanish."""

    method: str
    llf: float
    response: Array
    problem: Problem
    parameters: int
    terms: int


def candidate(fitted: MixedFit) -> Candidate:
    own, response = fitted.components, fitted.fit.responses[:, fitted.column]
    return Candidate(fitted.method, fitted.llf, response, own.problem, len(own), len(own.blocks))


def likelihood_ratio(
    larger: Candidate, smaller: Candidate | None, contains: Callable[[], bool]
) -> tuple[float, float, int]:
    """The statistic, p-value and df. `contains` says whether every V of the smaller is one of the larger's."""
    if smaller is None or larger.method not in ("reml", "ml") or smaller.method != larger.method:
        raise DiallelError("A likelihood-ratio test needs two fits of dl.mixed, both by REML or both by ML.")
    big, small = larger.problem, smaller.problem
    if not np.array_equal(larger.response, smaller.response) or not np.array_equal(big.weights, small.weights):
        raise DiallelError(
            "The two fits differ in their trait, rows or weights. Drop incomplete rows before fitting both."
        )
    both = ColumnBasis.of(gram_of(hstack_csc([big.fixed, small.fixed])))
    fixed_df = big.rank - small.rank
    if larger.method == "reml" and (fixed_df or len(both.kept) > big.rank):
        raise DiallelError("REML likelihoods with different fixed parts cannot be compared. Fit both with method='ml'.")
    df = fixed_df + larger.parameters - smaller.parameters
    if len(both.kept) > big.rank or df < 1 or not contains():
        raise DiallelError("The fits are not nested. Call this on the larger model, and pass the one with fewer terms.")
    statistic = 2 * (larger.llf - smaller.llf)
    if larger.method == "reml":  # REML's constant depends on how the fixed part is coded
        statistic += 2 * np.log(np.diagonal(big.fixed_basis.root) / np.diagonal(small.fixed_basis.root)).sum()
    statistic = max(float(statistic), 0.0)
    on_boundary = larger.terms > smaller.terms
    return statistic, boundary_pvalue(statistic, df) if on_boundary else float(special.chdtrc(df, statistic)), df


def compare(larger: MixedFit, smaller: MixedFit | None) -> tuple[float, float, int]:
    def contains() -> bool:
        return (
            smaller is not None
            and not smaller.design.spec.is_structured
            and larger.components.contains(smaller.components)
        )

    return likelihood_ratio(candidate(larger), candidate(smaller) if smaller else None, contains)

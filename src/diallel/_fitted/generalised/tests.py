"""Tests and checks of a Laplace fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import optimize, sparse, special

from diallel._errors import AssumptionWarning, ConvergenceWarning, DiallelError, EstimabilityWarning, listing, warn
from diallel._estimation.laplace.point import Point, System
from diallel._estimation.laplace.search import Maximum, maximise
from diallel._estimation.problem import RandomTerm
from diallel._estimation.separability import separate
from diallel._estimation.starts import mean_diagonal
from diallel._fitted.generalised.fit import GeneralisedFit
from diallel._fitted.likelihood_tests import Candidate, likelihood_ratio
from diallel._fitted.wald_tests import Lines, WaldTests
from diallel._inference.likelihood_ratio import boundary_pvalue
from diallel._inference.tables import check_alpha
from diallel._progress import bars, track
from diallel._solver.dense import ColumnBasis, gram_of
from diallel._sparse import identity
from diallel._typing import Array

_HUGE = 25.0
"""A variance of η at which most probabilities are within 0.04 of 0 or 1."""
_ROW_TERM = (
    "Add a random term with a level for each row, as in data.assign(unit=range(len(data))) and random='... + unit'"
)


def fixed_tests(fitted: GeneralisedFit, typ: int) -> Lines:
    """Wald's χ² for each fixed term."""
    lines: Lines = {}
    for name, rows in WaldTests(fitted).hypotheses(typ).items():
        scores = rows @ fitted.beta
        df, statistic = len(scores), float(scores @ scores) if len(scores) else np.nan
        lines[name] = {"df": df, "chi2": statistic, "PR(>F)": special.chdtrc(df, statistic), "test": "Wald"}
    return lines


def _statistic(larger: Maximum, smaller: Maximum, name: str) -> float:
    if not (larger.converged and smaller.converged):
        warn(f"A fit for the test of {name} did not converge, so that is unreliable.", ConvergenceWarning)
    return max(2 * (larger.point.llf - smaller.point.llf), 0.0)


def random_tests(fitted: GeneralisedFit) -> Lines:
    """The likelihood-ratio test of each random term."""
    best = fitted.maximum
    lines: Lines = {}
    with bars(fitted.progress):
        for k, name in enumerate(track(fitted.components.names[:-1], "Likelihood-ratio tests")):
            statistic = _statistic(best, best.holding(k, 0.0), name) if best.point.theta[k] else 0.0
            lines[name] = {
                "df": 1,
                "chi2": statistic,
                "PR(>F)": boundary_pvalue(statistic, 1),
                "test": "likelihood ratio",
            }
    return lines


def profile_limits(fitted: GeneralisedFit, index: int, alpha: float) -> tuple[float, float]:
    """The values of one variance, or of α, that a likelihood-ratio test just rejects."""
    check_alpha(alpha)
    best, bound = fitted.maximum, np.sqrt(special.chdtri(1, alpha))
    estimate = best.point.parameters[index]

    def excess(value: float) -> float:
        return float(np.sqrt(max(2 * (best.point.llf - best.holding(index, value).point.llf), 0)) - bound)

    width = max(estimate, min(max(best.point.information[index, index], 1e-200) ** -0.5, 1.0))
    lower = optimize.brentq(excess, 0, estimate, xtol=1e-4 * estimate) if estimate and excess(0.0) > 0 else 0.0
    inside = estimate
    for outside in estimate + width * 3.0 ** np.arange(12):
        if excess(outside) > 0:
            return lower, optimize.brentq(excess, inside, outside, xtol=1e-4 * width)
        inside = outside
    return lower, np.inf


def _candidate(fitted: GeneralisedFit) -> Candidate:
    size = int(fitted.maximum.free[: len(fitted.components)].sum())
    data = np.r_[fitted.family.counts, fitted.family.trials]
    return Candidate("ml", fitted.llf, data, fitted.unweighted.problem, size, size)


def compare(larger: GeneralisedFit, smaller: GeneralisedFit | None) -> tuple[float, float, int]:
    if smaller is None or smaller.distribution.link != larger.distribution.link:
        raise DiallelError("A likelihood-ratio test needs two fits of dl.glmm with one link. Compare others by aic.")
    if len(larger.outcome.rows) != len(smaller.outcome.rows):
        raise DiallelError("The two fits differ in their rows. Drop incomplete rows before fitting both.")
    if not np.array_equal(larger.outcome.offset, smaller.outcome.offset):
        raise DiallelError("The two fits differ in their offsets, so they are not nested. Compare them by aic.")
    has_alpha = larger.distribution.alpha in (None, smaller.distribution.alpha)
    small = _candidate(smaller)
    if larger.distribution.alpha is None and smaller.distribution.alpha:  # held away from the boundary
        small = small._replace(terms=small.terms + 1)
    return likelihood_ratio(
        _candidate(larger), small, lambda: has_alpha and larger.unweighted.contains(smaller.unweighted)
    )


def _pearson(fitted: GeneralisedFit) -> tuple[float, float]:
    """Pearson's χ², and the degrees of freedom that the fixed and random effects leave."""
    point, rows = fitted.point, np.flatnonzero(~fitted.maximum.separated_rows)  # the others are fitted exactly
    rank = (
        len(point.beta) if len(rows) == len(point.eta) else len(ColumnBasis.of(gram_of(point.system.fixed[rows])).kept)
    )
    return float((fitted.pearson_residuals[rows] ** 2).sum()), float(len(rows) - rank - point.traces.sum())


def _remedy(fitted: GeneralisedFit) -> str:
    return "Use family='negative_binomial'." if fitted.distribution.family == "poisson" else f"{_ROW_TERM}."


def _with_more_dispersion(fitted: GeneralisedFit) -> Maximum:
    """The fit with α free, for a Poisson trait; or else with a random effect for each row."""
    point, free, count = fitted.point, fitted.maximum.free, len(fitted.point.theta)
    if fitted.distribution.family == "poisson":
        return maximise(point, np.ones(len(free), dtype=bool))
    problem = point.system.problem
    terms = [*problem.terms, RandomTerm("each row", sparse.csc_array(identity(problem.nobs)))]
    system = System(replace(problem, terms=terms), fitted.family, point.system.offset)
    return maximise(Point(system, np.insert(point.parameters, count, 0.0), point.eta), np.insert(free, count, True))


def overdispersion(fitted: GeneralisedFit) -> pd.DataFrame:
    if fitted.outcome.is_binary:
        raise DiallelError("Single 0/1 records cannot be overdispersed. Test a random term for the plots, by anova().")
    statistic = np.nan
    if fitted.distribution.family != "poisson" and len(separate(fitted.unweighted.problem).kept) < len(
        fitted.point.theta
    ):
        warn(
            "A random term already has an effect for each row, so its variance holds any overdispersion, and there is "
            "no test. To tell the two apart, replicate the rows of each of its levels.",
            EstimabilityWarning,
        )
    else:
        with bars(fitted.progress):
            statistic = _statistic(_with_more_dispersion(fitted), fitted.maximum, "overdispersion")
    (pearson, df), pvalue = _pearson(fitted), boundary_pvalue(statistic, 1)
    row = {"pearson_chi2": pearson, "df_resid": df, "ratio": pearson / df, "chi2": statistic, "pvalue": pvalue}
    return pd.DataFrame(row | {"remedy": _remedy(fitted) if pvalue < 0.05 else ""}, index=["overdispersion"])


def _separation(fitted: GeneralisedFit) -> str:
    best, design = fitted.maximum, fitted.design
    names = np.array(design.fixed.names)[best.separated_columns]
    return (
        f"The fixed terms separate the data: they fit row {listing(design.index[best.separated_rows])} exactly, as "
        f"when a level has no successes, no failures or only zeros. So {listing(names)} has no finite estimate; its "
        "value, its Wald tests and any mean that includes it are arbitrary. Make the term random, merge the level "
        "with another, or leave those rows out."
    )


def _is_overdispersed(fitted: GeneralisedFit) -> bool:
    """Whether Pearson's χ² is plainly too large. Small expected counts add to its variance."""
    pearson, df = _pearson(fitted)
    spread: Array = 2 + 1 / np.maximum(fitted.count_variances[~fitted.maximum.separated_rows], 0.01)
    return not fitted.outcome.is_binary and df > 0 and pearson / df > 1 + max(0.1, 3.5 * np.sqrt(spread.mean() / df))


def doubts(fitted: GeneralisedFit) -> list[tuple[str, type[Warning]]]:
    """What a user must know of a fit, with each one's kind of warning."""
    found: list[tuple[str, type[Warning]]] = [(note, EstimabilityWarning) for note in fitted.components.notes()]
    if not fitted.maximum.converged:
        message = "The fit did not converge, so the estimates are not the maximum. Raise maxiter, or drop a term."
        return [*found, (message, ConvergenceWarning)]
    if fitted.maximum.separated_rows.any():
        found.append((_separation(fitted), EstimabilityWarning))
    if fitted.distribution.alpha is not None and _is_overdispersed(fitted):
        pearson, df = _pearson(fitted)
        message = (
            f"The trait is overdispersed: Pearson's chi-square is {pearson / df:.2f} times its df, so errors are too "
            f"small and variances may be too large. {_remedy(fitted)}"
        )
        found.append((message, AssumptionWarning))
    large = fitted.point.theta * mean_diagonal(fitted.unweighted.problem)[:-1] > _HUGE
    if fitted.distribution.family == "binomial" and large.any():
        message = (
            f"The variance of {listing(np.array(fitted.components.names[:-1])[large])} is so large that nearly all its "
            "levels have only successes or only failures. Laplace's approximation fails there: do not rely on its size."
        )
        found.append((message, AssumptionWarning))
    return found

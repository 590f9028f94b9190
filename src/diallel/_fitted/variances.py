"""A mixed fit's variances, and functions of them, with standard errors and intervals."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from diallel._errors import DiallelError, EstimabilityWarning, listing, warn
from diallel._estimation.objective import Maximum
from diallel._estimation.shapes import Covariance, FactorAnalytic, is_held
from diallel._fitted.joint import JointFit
from diallel._fitted.matrices import factor_rows
from diallel._fitted.mixed import MixedFit
from diallel._fitted.parameter_names import factor_names
from diallel._genetics.parameters import review_heritabilities
from diallel._inference.delta import delta_method, delta_methods
from diallel._inference.pivots import limits
from diallel._inference.profile_limits import Profile
from diallel._inference.tables import check_alpha, t_quantile
from diallel._progress import bars, track
from diallel._typing import Array

OfVariances = Callable[[pd.Series], float | Mapping[str, float] | Sequence[float]]

# Profiles take about twenty fits for each variance. Within these sizes, that is a fraction of a second in all.
_PROFILED_EQUATIONS = 150
_PROFILED_ROWS = 2000
_PROFILED_VARIANCES = 5


def _by_parameter(
    joint: JointFit,
    fitted: MixedFit | None,
    columns: Mapping[str, Array],
    of_factors: Callable[[int], Mapping[str, Array]],
) -> pd.DataFrame:
    """From a value for each element of θ: a row for each parameter of one trait, or of them all.

    A factor-analytic term has rows for its loadings and specific variances, in place of those of its matrix.
    """
    assembly = joint.assembly
    if fitted and (assembly.is_plain or assembly.is_multivariate):
        return joint.renamed(fitted.components.table(**{name: each[fitted.own] for name, each in columns.items()}))
    table = pd.DataFrame(columns, assembly.names)
    parts = [
        pd.DataFrame(of_factors(k), factor_names(named, shape))
        if isinstance(shape, FactorAnalytic)
        else table.iloc[named.place]
        for k, (shape, named) in enumerate(zip(assembly.system.shapes, assembly.named, strict=True))
    ]
    table = pd.concat(parts)
    return joint.renamed(table.reindex([*table.index, *assembly.components.absorbed]))


def variance_table(joint: JointFit, fitted: MixedFit | None = None) -> pd.DataFrame:
    covariance = joint.sampling_covariance
    variances = np.diagonal(covariance)
    lost = np.isnan(variances)
    if lost.any() and not np.isnan(covariance).all():
        warn(
            f"The standard error of {listing(np.array(joint.assembly.names)[lost])} is lost in rounding beside far "
            "larger variances. Fit by REML.",
            EstimabilityWarning,
        )

    def columns(estimate: Array, error: Array) -> dict[str, Array]:
        at_zero = (estimate == 0) & (joint.maximum is not None)
        has_error = ~at_zero & ~np.isnan(estimate) & ((error > 0) | (joint.maximum is None))
        return {"estimate": estimate, "std_err": np.where(has_error, error, np.nan), "at_zero": at_zero}

    own = columns(np.where(joint.unknown, np.nan, joint.theta), np.sqrt(np.maximum(variances, 0)))
    table = _by_parameter(joint, fitted, own, lambda k: columns(*factor_rows(joint, k)))
    return table.assign(at_zero=table["at_zero"].eq(True)) if joint.assembly.components.absorbed else table


def _maximum(joint: JointFit) -> Maximum:
    if joint.maximum is None:
        raise DiallelError("Profile intervals need a likelihood. Use fit(method='reml'), or bootstrap().")
    return joint.for_tests


def profile_intervals(joint: JointFit, fitted: MixedFit | None, alpha: float) -> pd.DataFrame:
    """Of the variances and autocorrelations. Covariances and loadings have none."""
    check_alpha(alpha)
    best = _maximum(joint)
    system = joint.fit.system
    wanted = np.isin(np.arange(joint.size), fitted.own if fitted else np.arange(joint.size)) & ~joint.unknown
    parameters = [
        (k, j)
        for k, (shape, place) in enumerate(zip(best.objective.shapes, system.places, strict=False))
        for j in range(len(shape.holdable(best.values[k])))
        if j not in shape.held and wanted[place][j]
    ]
    ends = np.full((2, joint.size), np.nan)
    with bars(joint.progress):
        for k, j in track(parameters, "Profiles"):
            ends[:, system.places[k].start + j] = Profile(best, k, j).interval(alpha)

    def of_factors(k: int) -> dict[str, Array]:
        estimate = factor_rows(joint, k)[0]
        specific = ends[:, system.places[k]][:, : system.terms[k].shape.size]
        lower, upper = np.pad(specific, ((0, 0), (len(estimate) - specific.shape[1], 0)), constant_values=np.nan)
        return {"estimate": estimate, "ci_lower": lower, "ci_upper": upper}

    columns = {"estimate": np.where(joint.unknown, np.nan, joint.theta), "ci_lower": ends[0], "ci_upper": ends[1]}
    return _by_parameter(joint, fitted, columns, of_factors)


def profile(fitted: MixedFit, term: int | str, below: tuple[int, float], above: tuple[int, float]) -> Array:
    """Values of one parameter, so many over such a distance on each side, and the highest log-likelihood at each."""
    best = _maximum(fitted.joint)
    system = fitted.fit.system
    names = fitted.components.names
    index = fitted.components.find(term) if isinstance(term, str) else term
    position = fitted.own[index] if 0 <= index < len(names) else -1
    place = int(np.searchsorted(system.theta_bounds, position, "right")) - 1
    shape = system.shapes[place]
    level = position - system.theta_bounds[place]
    is_residual = place >= len(system.terms) and isinstance(shape, Covariance)
    if (
        position < 0
        or is_residual
        or isinstance(shape, FactorAnalytic)
        or level >= len(shape.holdable(best.values[place]))
    ):
        raise DiallelError(f"{term!r} has no variance to profile. Choose from {listing(names[:-1])}.")
    own = Profile(best, place, level)
    least, most = (0.0, np.inf) if place < len(system.terms) else (-0.999, 0.999)
    lower = np.linspace(max(own.estimate - below[1], least), own.estimate, below[0] + 1)
    values = np.r_[lower, np.linspace(own.estimate, min(own.estimate + above[1], most), above[0] + 1)[1:]]
    with bars(fitted.progress):
        return np.column_stack([values, list(map(own.height, values))])


def _suits_profiles(joint: JointFit) -> bool:
    """Whether the fit is small, and at a maximum of a normal likelihood with no residual variance at zero."""
    best = joint.maximum
    system = joint.fit.system
    if best is None or system.problem is None or joint.method == "laplace":
        return False
    is_small = (
        system.size <= _PROFILED_EQUATIONS and system.nobs <= _PROFILED_ROWS and joint.size <= _PROFILED_VARIANCES
    )
    return is_small and best.converged and not best.vanished.any()


def variance_intervals(joint: JointFit, fitted: MixedFit | None, alpha: float) -> tuple[pd.DataFrame, str]:
    """The best limits for each parameter that a summary can afford, and a note that names the method."""
    check_alpha(alpha)
    start = f"The variances' {100 * (1 - alpha):g}% intervals are"
    if _suits_profiles(joint):
        return profile_intervals(joint, fitted, alpha).drop(columns="estimate"), f"{start} by profile likelihood."
    system = joint.fit.system
    is_single = np.isin(np.arange(joint.size), [each.index for each in system.single_variances])
    floor = np.where(is_single, 0.0, -np.inf)
    ends = np.array(
        limits(np.maximum(joint.theta, floor), np.maximum(joint.draws(alpha, by_level=True), floor[:, None]), alpha)
    )
    ends[:, joint.unknown | is_held(system.shapes)] = np.nan
    table = _by_parameter(joint, fitted, {"ci_lower": ends[0], "ci_upper": ends[1]}, lambda k: {})
    return table, f"{start} generalised ones, from chi-square pivots of the mean squares."


def derived_table(fitted: MixedFit, function: Callable[[Array], Array], names: Sequence[str]) -> pd.DataFrame:
    estimate, error = delta_method(function, fitted.inputs, fitted.input_covariance)
    return pd.DataFrame({"estimate": estimate, "std_err": np.where(error > 0, error, np.nan)}, index=list(names))


def ratios(fitted: MixedFit, replicates: float | None) -> pd.DataFrame:
    shares = fitted.shares(replicates)
    fitted.warn_of_means(replicates)
    return derived_table(fitted, shares, shares.names)


def genetic_parameters(
    fitted: MixedFit, inbreeding: float | None, replicates: float | None, alpha: float
) -> pd.DataFrame:
    check_alpha(alpha)
    parameters = fitted.genetic_parameters(inbreeding, replicates)
    fitted.warn_of_means(replicates)
    parameters.review(fitted.inputs, lambda: fitted.draws(0.05))
    table = derived_table(fitted, parameters, parameters.names)
    estimate = table["estimate"].to_numpy()
    if fitted.known_variances:
        margin = t_quantile(np.inf, alpha) * table["std_err"]
        return table.assign(ci_lower=estimate - margin, ci_upper=estimate + margin)
    lower, upper = limits(estimate, parameters(parameters.clip(fitted.draws(alpha))), alpha)
    # A variance that is a mean of covariances has draws below zero.
    is_below = table.index.str.endswith("_variance") & (lower < 0) & (estimate >= 0)
    return table.assign(ci_lower=np.where(is_below, 0.0, lower), ci_upper=upper)


def parameters_by_trait(
    fitted: MixedFit, inbreeding: float | None, replicates: float | None
) -> tuple[list[str], Array, Array]:
    """The genetic parameters of all the traits of a fit at once: their names, and (names, traits) values and errors."""
    fit = fitted.fit
    parameters = fitted.genetic_parameters(inbreeding, replicates)
    fitted.warn_of_means(replicates)
    values, errors = delta_methods(parameters, fit.theta, fit.sampling_covariances())
    review_heritabilities(parameters.names, values)
    return parameters.names, values, np.where(errors > 0, errors, np.nan)


def users_function(fitted: MixedFit, function: OfVariances) -> pd.DataFrame:
    components = fitted.components

    class ByTerm(pd.Series):
        def __getitem__(self, key: Any) -> Any:
            place = components.find(key) if isinstance(key, str) else -1
            return self.iloc[place] if place >= 0 else super().__getitem__(key)

    def values(theta: Array) -> pd.Series:
        result = function(ByTerm(theta, components.names))
        if isinstance(result, Mapping) or np.ndim(result):
            return pd.Series(result, dtype=float)
        return pd.Series({"value": result})

    return derived_table(fitted, lambda theta: values(theta).to_numpy(), list(values(fitted.theta).index))

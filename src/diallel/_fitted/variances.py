"""A mixed fit's variances, and functions of them, with standard errors."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from diallel._errors import AssumptionWarning, EstimabilityWarning, listing, warn
from diallel._estimation.fits import Fit
from diallel._fitted.mixed import MixedFit
from diallel._formula.components import Components
from diallel._formula.design import Design
from diallel._genetics.parameters import GeneticParameters, Ratios
from diallel._inference.delta import delta_method, delta_methods
from diallel._inference.pivots import limits
from diallel._inference.tables import check_alpha, t_quantile
from diallel._typing import Array

OfVariances = Callable[[pd.Series], float | Mapping[str, float] | Sequence[float]]


def variance_table(fitted: MixedFit) -> pd.DataFrame:
    components, covariance = fitted.components, fitted.sampling_covariance
    at_zero = (fitted.theta == 0) & (fitted.method in ("reml", "ml"))
    error = np.where(at_zero, np.nan, np.sqrt(np.diagonal(covariance)))
    lost = np.isnan(error) & ~at_zero
    if lost.any() and not np.isnan(covariance).all():
        warn(
            f"The standard error of {listing(np.array(components.names)[lost])} is lost in rounding beside far larger "
            "variances. Fit by REML.",
            EstimabilityWarning,
        )
    table = components.table(estimate=fitted.theta, std_err=error, at_zero=at_zero)
    return table.assign(at_zero=table["at_zero"].eq(True)) if components.absorbed else table


def derived_table(fitted: MixedFit, function: Callable[[Array], Array], names: Sequence[str]) -> pd.DataFrame:
    estimate, error = delta_method(function, fitted.theta, fitted.sampling_covariance)
    return pd.DataFrame({"estimate": estimate, "std_err": np.where(error > 0, error, np.nan)}, index=list(names))


def with_intervals(
    fitted: MixedFit, function: Callable[[Array], Array], names: Sequence[str], alpha: float
) -> pd.DataFrame:
    """`derived_table` with confidence limits, for a function that also takes (len θ, draws) variances."""
    check_alpha(alpha)
    table = derived_table(fitted, function, names)
    estimate = table["estimate"].to_numpy()
    if fitted.known_variances:
        margin = t_quantile(np.inf, alpha) * table["std_err"]
        return table.assign(ci_lower=estimate - margin, ci_upper=estimate + margin)
    draws = fitted.components.clip(fitted.draws(alpha))
    lower, upper = limits(estimate, function(draws), alpha)
    return table.assign(ci_lower=lower, ci_upper=upper)


def _warn_of_means(design: Design, fit: Fit) -> None:
    once = design.crosses is not None and design.crosses.cells[2].max() == 1
    if fit.estimator.error is not None or (once and np.ptp(design.weights) > 0):
        warn(
            "The rows look like means, so the phenotypic variance, the shares and the heritabilities of a plot are "
            "those of a mean. For a single plot's, give replicates=, the number of plots in a row of weight 1.",
            AssumptionWarning,
        )


def ratios(fitted: MixedFit, replicates: float | None) -> pd.DataFrame:
    shares = Ratios(fitted.components, replicates)
    if replicates is None:
        _warn_of_means(fitted.design, fitted.fit)
    return derived_table(fitted, shares, shares.names)


def genetic_parameters(
    fitted: MixedFit, inbreeding: float | None, replicates: float | None, alpha: float
) -> pd.DataFrame:
    parameters = GeneticParameters(fitted.components, inbreeding, replicates)
    if replicates is None:
        _warn_of_means(fitted.design, fitted.fit)
    parameters.review(fitted.theta, lambda: fitted.draws(0.05))
    table = with_intervals(fitted, parameters, parameters.names, alpha)
    # A variance that is a mean of covariances has draws below zero.
    below = table.index.str.endswith("_variance") & (table["ci_lower"] < 0) & (table["estimate"] >= 0)
    return table if fitted.known_variances else table.assign(ci_lower=table["ci_lower"].mask(below, 0.0))


def parameters_by_trait(
    fit: Fit, components: Components, inbreeding: float | None, replicates: float | None
) -> tuple[list[str], Array, Array]:
    """The genetic parameters of all the traits of a fit at once: their names, and (names, traits) values and errors."""
    parameters = GeneticParameters(components, inbreeding, replicates)
    if replicates is None:
        _warn_of_means(components.design, fit)
    values, errors = delta_methods(parameters, fit.theta, fit.sampling_covariances())
    parameters.review_heritabilities(values)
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

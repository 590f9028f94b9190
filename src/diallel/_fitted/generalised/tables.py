"""A Laplace fit's variances, heritabilities and predictions."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from diallel._errors import AssumptionWarning, DiallelError, listing, warn
from diallel._fitted.generalised.fit import GeneralisedFit
from diallel._fitted.generalised.tests import profile_limits
from diallel._formula.outcomes import total_offset
from diallel._formula.roles import one_role_warning
from diallel._formula.specification import row_numbers
from diallel._genetics.new_rows import as_rows
from diallel._genetics.parameters import GeneticParameters, Ratios
from diallel._inference.delta import delta_method
from diallel._inference.pivots import limits
from diallel._inference.tables import check_alpha
from diallel._progress import bars, track
from diallel._typing import Array, Data

_NODES, _MASSES = special.roots_hermitenorm(120)


def _by_component(fitted: GeneralisedFit, **columns: Array) -> pd.DataFrame:
    """From values for θ and α. Only a negative binomial has the last row."""
    table = fitted.components.table(**columns)
    if fitted.distribution.family != "negative_binomial":
        return table.iloc[:-1]
    return table.set_axis([*table.index[:-1], "alpha"])


def variance_table(fitted: GeneralisedFit) -> pd.DataFrame:
    size = len(fitted.components)
    estimate, error = fitted.point.parameters[:size], np.sqrt(np.diagonal(fitted.parameter_covariance)[:size])
    table = _by_component(fitted, estimate=estimate, std_err=np.where(error > 0, error, np.nan))
    return table.assign(at_zero=table["estimate"] == 0)


def profile_intervals(fitted: GeneralisedFit, alpha: float) -> pd.DataFrame:
    size = len(fitted.components)
    ends = np.full((size, 2), np.nan)
    with bars(fitted.progress):
        for index in track(np.flatnonzero(fitted.maximum.free[:size]).tolist(), "Profiles"):
            ends[index] = profile_limits(fitted, index, alpha)
    return _by_component(fitted, estimate=fitted.point.parameters[:size], ci_lower=ends[:, 0], ci_upper=ends[:, 1])


class _Population:
    """One record of a cross, at the crosses' mean fixed part. Its *inputs* are θ, α and that mean, or draws of them."""

    def __init__(self, fitted: GeneralisedFit) -> None:
        self._fitted, design, point = fitted, fitted.design, fitted.point
        rows = design.family_rows[design.parentage.is_cross] if design.parentage else design.placed
        rows = rows[~fitted.maximum.separated_rows[rows]]  # their fixed part is infinite
        if not len(rows):
            raise DiallelError("The fixed terms fit every cross exactly, so no variance is left to share. Drop some.")
        self.ratios, size = Ratios(fitted.unweighted), len(fitted.components)
        records = np.broadcast_to(fitted.family.trials, len(design.rows))[rows]
        average = point.system.fixed[rows].T @ (records / records.sum())
        picks = np.vstack([np.eye(size, len(point.parameters)), np.r_[np.zeros(size), average]])
        self.inputs = np.r_[point.parameters[:size], np.average(point.base[rows], weights=records)]
        self.covariance = picks @ fitted.parameter_covariance @ picks.T

    def observed(self, inputs: Array) -> tuple[Array, Array, Array]:
        """The record's mean and variance, and the mean slope of the inverse link."""
        family, masses = self._fitted.family, _MASSES / _MASSES.sum()
        eta = inputs[-1] + np.multiply.outer(_NODES, np.sqrt(self.ratios.weights[:-1] @ np.maximum(inputs[:-2], 0)))
        mean = masses @ family.mean(eta)
        variance = masses @ ((family.mean(eta) - mean) ** 2 + family.variance(eta, inputs[-2]))
        return mean, variance, masses @ family.mean_slope(eta)

    def latent(self, inputs: Array) -> Array:
        """θ, with the distribution's variance on the scale of the link as the residual."""
        residual = self._fitted.family.link_variance(self.observed(inputs)[0], inputs[-2])
        return np.concatenate([inputs[:-2], [residual + 0 * inputs[-1]]])

    def draws(self, alpha: float) -> Array:
        theta = np.maximum(self._fitted.draws(alpha)[:-1], 0)
        noise = np.random.default_rng(0).standard_normal((2, theta.shape[1]))  # the same every time
        rest = self.inputs[-2:, None] + np.sqrt(np.diagonal(self.covariance)[-2:, None]) * noise
        return np.vstack([theta, np.maximum(rest[0], 0), rest[1]])


def _with_errors(estimate: Array, error: Array, names: list[str]) -> pd.DataFrame:
    return pd.DataFrame({"estimate": estimate, "std_err": np.where(error > 0, error, np.nan)}, index=names)


def ratios(fitted: GeneralisedFit) -> pd.DataFrame:
    population = _Population(fitted)
    found = delta_method(lambda x: population.ratios(population.latent(x)), population.inputs, population.covariance)
    return _with_errors(*found, [*population.ratios.names[:-1], "Distribution"])


@one_role_warning()
def genetic_parameters(fitted: GeneralisedFit, inbreeding: float | None, alpha: float) -> pd.DataFrame:
    check_alpha(alpha)
    population, normal = _Population(fitted), GeneticParameters(fitted.unweighted, inbreeding)

    def named(inputs: Array) -> dict[str, Array]:
        theta, (mean, variance, slope) = population.latent(inputs), population.observed(inputs)
        each = zip(normal.names, normal(theta), strict=True)
        values = {
            name.replace("_plot", "_latent"): v
            for name, v in each
            if "entry_mean" not in name and "share of" not in name
        }
        additive = slope**2 * values["additive_variance"]
        return values | {
            "distribution_variance": theta[-1],
            "mean_observed": mean,
            "additive_variance_observed": additive,
            "phenotypic_variance_observed": variance,
            "narrow_heritability_observed": additive / variance,
        }

    def function(inputs: Array) -> Array:
        return np.array(list(named(inputs).values()))

    estimate, error = delta_method(function, population.inputs, population.covariance)
    lower, upper = limits(estimate, function(population.draws(alpha)), alpha)
    table = _with_errors(estimate, error, list(named(population.inputs))).assign(ci_lower=lower, ci_upper=upper)
    high = table.index[table.index.str.contains("heritability") & (estimate > 1)]
    if len(high):
        warn(
            f"{listing(high)} exceeds 1. Few parents can give that by chance; so can maternal effects, or parents "
            "more inbred than inbreeding= says.",
            AssumptionWarning,
        )
    return table


def on_response_scale(fitted: GeneralisedFit, table: pd.DataFrame) -> pd.DataFrame:
    """A table of values of η through the inverse link, with errors by the delta method."""
    family = fitted.family
    ends = {name: family.mean(table[name].to_numpy()) for name in ("estimate", "ci_lower", "ci_upper")}
    return table.assign(**ends, std_err=table["std_err"] * family.mean_slope(table["estimate"].to_numpy()))


def offset_of(
    fitted: GeneralisedFit, exog: Data | None, fitted_with: dict[str, object], given: dict[str, object]
) -> Array | float:
    """For new rows or the fitted ones: the offset and exposure `given`, or else those the model was `fitted_with`."""
    if given["exposure"] is not None and fitted.distribution.family == "binomial":
        raise DiallelError("exposure= goes with counts. For a binomial trait, multiply the probability by the trials.")
    rows = fitted.design.rows
    data = fitted.design.spec.data.iloc[rows] if exog is None else as_rows(exog)
    found: dict[str, Array | None] = {}
    for name, value in given.items():
        own = fitted_with[name]
        if value is None and isinstance(own, np.ndarray) and exog is None:
            value = own[rows]
        elif value is None and own is not None:
            if not isinstance(own, str) or own not in data:
                raise DiallelError(f"The model has an {name}, and the new rows do not. Give it as {name}=.")
            value = own
        elif isinstance(value, int | float | np.number):
            value = np.full(len(data), value)
        found[name] = None if value is None else row_numbers(data, name, value)
    return total_offset(data.index, found["offset"], found["exposure"])

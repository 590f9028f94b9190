"""Values for every shape of a model: from a rough fit, from the user, or from a saved fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from diallel._errors import DiallelError, listing, suggestion
from diallel._estimation.field_starts import first_trends
from diallel._estimation.fields import Fields
from diallel._estimation.objective import Climb, Maximum, Objective
from diallel._estimation.shapes import (
    LARGEST_CORRELATION,
    Covariance,
    FactorAnalytic,
    Unstructured,
    Values,
    is_held,
    split,
    theta_of,
)
from diallel._estimation.unreplicated import LEFT_TO_RESIDUAL
from diallel._fitted.assembly import Assembly
from diallel._fitted.parameter_names import factor_names, find_matrix, shown_names
from diallel._typing import Array

Variances = Mapping[str, Any] | Sequence[float] | float

_BETWEEN_SITES = 0.5


def _trait_correlations(assembly: Assembly) -> Array:
    """Those of the rows, shrunk until they are safely definite."""
    columns = [pd.Series(own.response, rows) for own, rows in zip(assembly.rough, assembly.places, strict=True)]
    unit = np.eye(len(columns))
    matrix = pd.concat(columns, axis=1).corr(min_periods=5).fillna(0).to_numpy() * (1 - unit)
    return unit + matrix * min(0.8, 0.8 / max(-np.linalg.eigvalsh(matrix)[0], 1e-9))


def _with_correlations(shape: Covariance, correlations: Array) -> Array:
    if not isinstance(shape, FactorAnalytic):
        return shape.units * correlations[shape.pairs]
    loadings = 0.3 * np.cos(np.outer(np.pi * (np.arange(shape.size) + 0.5) / shape.size, np.arange(shape.factors)))
    loadings[:, 0] = np.sqrt(_BETWEEN_SITES)
    return shape.unit[:, None] * shape.from_parts(loadings, np.full(shape.size, 1 - _BETWEEN_SITES))


def first_values(assembly: Assembly) -> list[Array]:
    system = assembly.system
    if assembly.is_plain:
        rough = assembly.rough[0].variances
        return split(system.shapes, assembly.components.kept(rough))
    traits = _trait_correlations(assembly) if assembly.is_multivariate else None
    values = []
    for structure, term in zip(assembly.structures, system.terms, strict=False):
        common = _BETWEEN_SITES if structure.across else 0.0
        alike = common + (1 - common) * np.eye(term.shape.size)
        values.append(_with_correlations(term.shape, alike if traits is None else traits))
    residual = system.residual
    if isinstance(residual, Fields):
        nuggets = [0.5 * term.shape.units for term in system.terms[len(values) :]]
        trends = first_trends(residual, assembly.rough[0].residuals, bool(nuggets))
        return [*values, *nuggets, *split(residual.shapes, trends)]
    matrices = [shape for shape in residual.shapes if isinstance(shape, Covariance)]
    values += [_with_correlations(shape, np.eye(1) if traits is None else traits) for shape in matrices]
    if assembly.unreplicated:
        quietest = assembly.relative_spreads(system.terms[assembly.unreplicated.term].levels).min()
        for group in assembly.unreplicated.groups:
            values[len(system.terms) + group] *= LEFT_TO_RESIDUAL * max(quietest, 1e-4)
    return values


def _by_name(assembly: Assembly, given: Mapping[str, Any], theta: Array, argument: str) -> None:
    """Put into θ the values of parameters, of whole terms, or of the rows that a factor-analytic term has."""
    written = {shown: name for name, shown in shown_names(assembly).items()}
    left = {written.get(name, name): value for name, value in given.items()}
    for named, shape in zip(assembly.named, assembly.system.shapes, strict=True):
        if isinstance(shape, FactorAnalytic) and set(factor_names(named, shape)) <= left.keys():
            *loadings, specific = np.reshape([left.pop(name) for name in factor_names(named, shape)], (-1, shape.size))
            theta[named.place] = shape.theta(shape.from_parts(np.transpose(loadings), specific))
    for name, value in left.items():
        if name in assembly.names:
            theta[assembly.names.index(name)] = value
            continue
        if name in assembly.components.absorbed:
            continue
        try:
            k = find_matrix(assembly, name)
        except DiallelError:
            raise DiallelError(f"{argument} names {name!r}. {suggestion(name, assembly.names)}") from None
        shape = assembly.system.shapes[k]
        labels = list(assembly.named[k].labels)
        assert isinstance(shape, Covariance)
        matrix = np.asarray(value.loc[labels, labels] if isinstance(value, pd.DataFrame) else value, dtype=float)
        if matrix.size != shape.size**2:
            raise DiallelError(f"In {argument}, {name!r} needs a {shape.size} × {shape.size} matrix.")
        theta[assembly.named[k].place] = matrix.reshape(shape.size, shape.size)[shape.pairs]


def given_theta(assembly: Assembly, given: Variances, argument: str, default: Array | None = None) -> Array:
    """θ from a mapping by name, or from a sequence in order."""
    if assembly.is_plain:
        return assembly.components.vector(given, argument)
    theta = np.full(len(assembly.names), np.nan) if default is None else default.copy()
    if isinstance(given, Mapping | pd.Series):
        if assembly.unreplicated and default is None:  # its tables have no row for these residual variances
            held = is_held(assembly.system.shapes)
            theta[held] = theta_of(assembly.system.shapes, first_values(assembly))[held]
        _by_name(assembly, given, theta, argument)
    else:
        theta = np.array(given, dtype=float)
    for shape, named in zip(assembly.system.shapes, assembly.named, strict=True):
        part = theta.ravel()[named.place]
        unknown = np.isnan(part)
        if (
            isinstance(shape, Unstructured)
            and len(part) == len(shape)
            and unknown.any()
            and not unknown[: shape.size].any()
        ):
            theta[named.place] = shape.completed(np.nan_to_num(part), unknown)
    if theta.shape != (len(assembly.names),) or not np.isfinite(theta).all():
        raise DiallelError(f"{argument} needs {len(assembly.names)} values, for {listing(assembly.names, 20)}.")
    for shape, named in zip(assembly.system.shapes, assembly.named, strict=True):
        part = theta[named.place]
        if not isinstance(shape, Covariance):
            if abs(part[0]) > LARGEST_CORRELATION:
                raise DiallelError(f"In {argument}, {named.name} must lie within ±{LARGEST_CORRELATION}.")
        elif not np.allclose(shape.nearest(part[None])[0], part, rtol=0, atol=1e-6 * np.abs(part).max()) or (
            shape.definite and shape.rank(part) < shape.size
        ):
            raise DiallelError(f"In {argument}, the values for {named.name} are not those of a covariance matrix.")
    return theta


def values_of(assembly: Assembly, theta: Array) -> list[Array]:
    shapes = assembly.system.shapes
    pairs = zip(shapes, split(shapes, theta), strict=True)
    return [shape.value_of(shape.matrix(part)) if isinstance(shape, Covariance) else part for shape, part in pairs]


def saved_state(best: Maximum) -> dict[str, Any]:
    """What `saved_maximum` needs."""
    climbs = [list(each) for each in best.climbs]
    return {"estimates": list(best.values), "at_zero": best.vanished, "climb": list(best.climb), "climbs": climbs}


def _saved_values(objective: Objective, state: Mapping[str, Any]) -> Values:
    """Formats 1 and 2 held θ as "variances" or "parameters"; or as "values", a factor of each matrix."""
    if "estimates" in state:
        return state["estimates"]
    if "values" not in state:
        return split(objective.shapes, state.get("variances", state.get("parameters")))
    pairs = zip(objective.shapes, state["values"], strict=True)
    return [shape.from_factor(value) if isinstance(shape, Covariance) else value for shape, value in pairs]


def saved_maximum(objective: Objective, state: Mapping[str, Any]) -> Maximum:
    values = _saved_values(objective, state)
    point = objective.at(
        np.concatenate([shape.theta(value) for shape, value in zip(objective.shapes, values, strict=True)])
    )
    ending = (
        Climb(*state["climb"]) if "climb" in state else Climb("first", 0.0, state["converged"], state["iterations"])
    )
    best = Maximum.at(objective, values, point, ending.start, ending.converged, ending.iterations)
    best.climbs = [best.climb if each[0] == ending.start else Climb(*each) for each in state.get("climbs", [ending])]
    best.vanished = state.get("at_zero", best.vanished) & (best.theta != 0)
    best.last_point = point if objective.keeps_last_point else None
    return best

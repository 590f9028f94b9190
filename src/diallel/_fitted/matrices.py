"""A structured fit's parameters, matrices and factors, with their labels."""

from __future__ import annotations

import numpy as np
import pandas as pd

from diallel._errors import DiallelError
from diallel._estimation.shapes import Covariance, FactorAnalytic
from diallel._fitted.joint import JointFit
from diallel._fitted.parameter_names import find_matrix
from diallel._inference.delta import delta_method
from diallel._inference.matrix_pivots import correlation_limits
from diallel._inference.tables import check_alpha
from diallel._typing import Array


def _shape(joint: JointFit, k: int) -> Covariance:
    shape = joint.assembly.system.shapes[k]
    assert isinstance(shape, Covariance)
    return shape


def _labelled(joint: JointFit, k: int, matrix: Array) -> pd.DataFrame:
    named = joint.assembly.named[k]
    labels = pd.Index(list(named.labels) or [named.name], name=named.axis)
    return pd.DataFrame(matrix, labels, labels)


def covariance(joint: JointFit, term: str | None) -> pd.DataFrame:
    k = find_matrix(joint.assembly, term)
    shape = _shape(joint, k)
    place = joint.assembly.named[k].place
    table = _labelled(joint, k, shape.matrix(np.where(joint.unknown, np.nan, joint.theta)[place]))
    table.attrs["rank"] = shape.rank(joint.theta[place])
    return table


def _correlations(matrix: Array) -> Array:
    deviations = np.sqrt(np.where(np.diagonal(matrix) > 0, np.diagonal(matrix), np.nan))
    return matrix / np.outer(deviations, deviations)


def correlation(joint: JointFit, term: str | None, errors: bool) -> pd.DataFrame:
    k = find_matrix(joint.assembly, term)
    shape = _shape(joint, k)
    place = joint.assembly.named[k].place
    theta = joint.theta[place]
    spread = joint.sampling_covariance[place, place]
    values, error = delta_method(lambda each: _correlations(shape.matrix(each)).ravel(), theta, spread)
    # At ±1 the estimate is on the boundary, where the delta method says nothing.
    chosen = np.where(np.abs(values) < 1 - 1e-8, error, np.nan) if errors else np.clip(values, -1, 1)
    unknown = shape.matrix(joint.unknown[place]) > 0
    return _labelled(joint, k, np.where(unknown, np.nan, chosen.reshape(unknown.shape)))


def _pair_intervals(joint: JointFit, k: int, alpha: float) -> pd.DataFrame:
    shape = _shape(joint, k)
    named = joint.assembly.named[k]
    if not shape.is_curved:
        raise DiallelError(f"{named.name} has no correlations. Write it with us() or fa().")
    table = correlation(joint, named.name, False)
    axis = named.axis or ("trait" if joint.assembly.is_multivariate else "term")
    pairs = np.transpose(shape.pairs)[shape.size :]
    index = pd.MultiIndex.from_arrays([table.index[own] for own in pairs.T], names=[f"{axis}_{j}" for j in "12"])
    centre, spread = joint.unconstrained
    df = joint.effects_df(k)
    rows = []
    for j, (a, b) in enumerate(pairs, shape.size):
        own = named.place.start + np.array([a, b, j])
        lower, upper = correlation_limits(centre[own], spread[np.ix_(own, own)], df[[a, b]].min(), alpha)
        estimate = table.iloc[a, b]
        rows.append(
            [np.nan] * 3 if joint.unknown[own[2]] else [estimate, np.fmin(lower, estimate), np.fmax(upper, estimate)]
        )
    return pd.DataFrame(rows, index, ["estimate", "ci_lower", "ci_upper"])


def correlation_intervals(joint: JointFit, term: str | None, alpha: float) -> pd.DataFrame:
    """Of one term; by default of the only one with correlations, or else of them all, stacked."""
    check_alpha(alpha)
    curved = [k for k, shape in enumerate(joint.assembly.system.shapes) if shape.is_curved]
    if term is not None or not curved:
        return _pair_intervals(joint, find_matrix(joint.assembly, term), alpha)
    tables = {joint.assembly.named[k].name: _pair_intervals(joint, k, alpha) for k in curved}
    return pd.concat(tables, names=["term"]) if len(tables) > 1 else tables.popitem()[1]


def _rotated(loadings: Array) -> Array:
    """To principal axes, largest first, each with a positive sum."""
    left, sizes, _ = np.linalg.svd(loadings, full_matrices=False)
    return left * sizes * np.where(left.sum(axis=0) < 0, -1, 1)


def loadings(joint: JointFit, term: str | None) -> pd.DataFrame:
    k = find_matrix(joint.assembly, term)
    shape = _shape(joint, k)
    value = joint.by_likelihood.values[k]
    if not isinstance(shape, FactorAnalytic):
        raise DiallelError(
            f"{joint.assembly.named[k].name} has no factors. Write it with fa(env, 1), or use covariance()."
        )
    rotated = _rotated(value[:, : shape.factors])
    specific = np.diagonal(value[:, shape.factors :]) ** 2
    index = _labelled(joint, k, value @ value.T).index
    totals = (value**2).sum(axis=1)
    table = pd.DataFrame(rotated, index, [f"factor_{j + 1}" for j in range(shape.factors)])
    explained = np.divide((rotated**2).sum(axis=1), totals, out=np.full(len(totals), np.nan), where=totals > 0)
    table = table.assign(specific=specific, explained=explained)
    table.attrs["explained"] = dict(
        zip(table.columns, ((rotated**2).sum(axis=0) / (totals.sum() or np.nan)).tolist(), strict=False)
    )
    return table


def factor_rows(joint: JointFit, k: int) -> tuple[Array, Array]:
    """The loadings and then the specific variances, with errors by the delta method."""
    shape = _shape(joint, k)
    assert isinstance(shape, FactorAnalytic)
    place = joint.assembly.named[k].place
    chart = shape.chart(joint.by_likelihood.values[k], moving=False)
    back = np.linalg.pinv(chart.jacobian(chart.start) / shape.units[:, None], 1e-7) / shape.units

    def parameters(phi: Array) -> Array:
        factor = chart.value(phi)
        return np.r_[_rotated(factor[:, : shape.factors]).T.ravel(), shape.holdable(factor)]

    return delta_method(parameters, chart.start, back @ joint.sampling_covariance[place, place] @ back.T)


def rank_notes(joint: JointFit) -> list[str]:
    notes = []
    for shape, named in zip(joint.assembly.system.shapes, joint.assembly.named, strict=True):
        if isinstance(shape, Covariance) and shape.kind != "diag" and shape.rank(joint.theta[named.place]) < shape.size:
            notes.append(
                f"The covariance of {named.name} has rank {shape.rank(joint.theta[named.place])} of {shape.size}. Its "
                "standard errors take that rank as known."
            )
    return notes

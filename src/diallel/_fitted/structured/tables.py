"""A structured fit's parameters, matrices and factors, with their labels."""

from __future__ import annotations

import numpy as np
import pandas as pd

from diallel._errors import DiallelError, listing, suggestion
from diallel._estimation.structured.shapes import Matrix
from diallel._estimation.structured.steps import Charts
from diallel._fitted.structured.joint import Joint
from diallel._formula.lookup import find_block
from diallel._formula.text import compact
from diallel._inference.delta import delta_method
from diallel._typing import Array


def find_matrix(joint: Joint, term: str | None) -> int:
    """The place among the shapes of a term, by any of its names; by default, of the only structure."""
    assembly = joint.assembly
    named = {k: each for k, each in enumerate(assembly.named) if isinstance(joint.system.shapes[k], Matrix)}
    structured = [k for k, each in enumerate(assembly.structures) if not each.is_plain]
    if term is None:
        if len(structured) != 1:
            raise DiallelError(f"Name the term, as one of {listing(each.name for each in named.values())}.")
        return structured[0]
    for k, each in named.items():
        if compact(each.name).casefold() == compact(term).casefold():
            return k
    of_kind = [k for k in structured if any(f.kind == term for b in assembly.structures[k].blocks for f in b.genetic)]
    if len(of_kind) == 1:
        return of_kind[0]
    try:
        block = find_block(assembly.components.blocks, term)
    except DiallelError:
        names = [each.name for each in named.values()]
        raise DiallelError(f"The fit has no covariance matrix for {term!r}. {suggestion(term, names)}") from None
    return next(k for k, each in enumerate(assembly.structures) if block in each.blocks)


def _shape(joint: Joint, k: int) -> Matrix:
    shape = joint.system.shapes[k]
    assert isinstance(shape, Matrix)
    return shape


def _labelled(joint: Joint, k: int, matrix: Array) -> pd.DataFrame:
    named = joint.assembly.named[k]
    labels = pd.Index(list(named.labels) or [named.name], name=named.axis)
    return pd.DataFrame(matrix, labels, labels)


def covariance(joint: Joint, term: str | None) -> pd.DataFrame:
    k = find_matrix(joint, term)
    shape, place = _shape(joint, k), joint.assembly.named[k].place
    table = _labelled(joint, k, shape.matrix(np.where(joint.unknown, np.nan, joint.theta)[place]))
    table.attrs["rank"] = shape.rank(joint.theta[place])
    return table


def _correlations(matrix: Array) -> Array:
    deviations = np.sqrt(np.where(np.diagonal(matrix) > 0, np.diagonal(matrix), np.nan))
    return matrix / np.outer(deviations, deviations)


def correlation(joint: Joint, term: str | None, errors: bool) -> pd.DataFrame:
    k = find_matrix(joint, term)
    shape, place = _shape(joint, k), joint.assembly.named[k].place
    theta, spread = joint.theta[place], joint.sampling_covariance[place, place]
    values, error = delta_method(lambda each: _correlations(shape.matrix(each)).ravel(), theta, spread)
    # At ±1 the estimate is on the boundary, where the delta method says nothing.
    chosen = np.where(np.abs(values) < 1 - 1e-8, error, np.nan) if errors else np.clip(values, -1, 1)
    unknown = shape.matrix(joint.unknown[place]) > 0
    return _labelled(joint, k, np.where(unknown, np.nan, chosen.reshape(unknown.shape)))


def _rotated(loadings: Array) -> Array:
    """To principal axes, largest first, each with a positive sum."""
    left, sizes, _ = np.linalg.svd(loadings, full_matrices=False)
    return left * sizes * np.where(left.sum(axis=0) < 0, -1, 1)


def loadings(joint: Joint, term: str | None) -> pd.DataFrame:
    k = find_matrix(joint, term)
    shape, value = _shape(joint, k), joint.maximum.values[k]
    if shape.kind != "fa":
        raise DiallelError(
            f"{joint.assembly.named[k].name} has no factors. Write it with fa(env, 1), or use covariance()."
        )
    rotated, specific = _rotated(value[:, : shape.factors]), np.diagonal(value[:, shape.factors :]) ** 2
    index, totals = _labelled(joint, k, value @ value.T).index, (value**2).sum(axis=1)
    table = pd.DataFrame(rotated, index, [f"factor_{j + 1}" for j in range(shape.factors)])
    explained = np.divide((rotated**2).sum(axis=1), totals, out=np.full(len(totals), np.nan), where=totals > 0)
    table = table.assign(specific=specific, explained=explained)
    table.attrs["explained"] = dict(
        zip(table.columns, ((rotated**2).sum(axis=0) / (totals.sum() or np.nan)).tolist(), strict=False)
    )
    return table


def _factor_rows(joint: Joint, k: int) -> pd.DataFrame:
    """The loadings and specific variances, with errors by the delta method."""
    shape, named, value = _shape(joint, k), joint.assembly.named[k], joint.maximum.values[k]
    chart = Charts([shape], [value], moving=False)
    back = np.linalg.pinv(chart.jacobian(chart.start) / np.outer(shape.unit, shape.unit)[shape.pairs][:, None], 1e-7)
    back = back / np.outer(shape.unit, shape.unit)[shape.pairs]
    spread = back @ joint.sampling_covariance[named.place, named.place] @ back.T

    def parameters(phi: Array) -> Array:
        factor = chart.values(phi)[0]
        return np.r_[_rotated(factor[:, : shape.factors]).T.ravel(), np.diagonal(factor[:, shape.factors :]) ** 2]

    estimate, error = delta_method(parameters, chart.start, spread)
    kinds = [*(f"factor {j + 1}" for j in range(shape.factors)), "specific"]
    index = [f"{named.name}[{label}, {kind}]" for kind in kinds for label in named.labels]
    at_zero = estimate == 0
    return pd.DataFrame({"estimate": estimate, "std_err": np.where(at_zero, np.nan, error), "at_zero": at_zero}, index)


def parameter_table(joint: Joint) -> pd.DataFrame:
    """A row for each parameter."""
    assembly, error = joint.assembly, np.sqrt(np.maximum(np.diagonal(joint.sampling_covariance), 0))
    at_zero = (joint.theta == 0) & ~joint.unknown
    columns = {
        "estimate": np.where(joint.unknown, np.nan, joint.theta),
        "std_err": np.where(at_zero | joint.unknown, np.nan, error),
        "at_zero": at_zero,
    }
    table = pd.DataFrame(columns, assembly.names)
    kinds = [getattr(shape, "kind", "") for shape in joint.system.shapes]
    parts = [
        _factor_rows(joint, k) if kinds[k] == "fa" else table.iloc[each.place] for k, each in enumerate(assembly.named)
    ]
    absorbed = pd.DataFrame({"estimate": np.nan, "std_err": np.nan, "at_zero": False}, assembly.components.absorbed)
    return pd.concat([*parts, absorbed] if len(absorbed) else parts)


def rank_notes(joint: Joint) -> list[str]:
    notes = []
    for shape, named in zip(joint.system.shapes, joint.assembly.named, strict=True):
        if isinstance(shape, Matrix) and shape.kind != "diag" and shape.rank(joint.theta[named.place]) < shape.size:
            notes.append(
                f"The covariance of {named.name} has rank {shape.rank(joint.theta[named.place])} of {shape.size}. Its "
                "standard errors take that rank as known."
            )
    return notes

"""Starting values for structures, from each trait's fit with single variances."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from diallel._estimation import separability
from diallel._estimation.equations import Equations
from diallel._estimation.structured.shapes import Matrix
from diallel._estimation.structured.system import System
from diallel._formula.components import Components
from diallel._formula.field import Field
from diallel._formula.structures import Structure
from diallel._typing import Array

_BETWEEN_SITES = 0.5
_SMALL_SYSTEM = 2_500
"""Up to so many equations, a likelihood that often has several maxima is searched from more than one start."""
_FEW_VALUES = 8
"""And so is that of several traits with at most so many values for each parameter."""


class Simple:
    """MINQUE for zero priors, on a detrended response. `variances` has one above zero for each term as written."""

    def __init__(self, components: Components, response: Array) -> None:
        self.response, self._problem, design = response, components.problem, components.design
        self._theta = separability.starting_values(self._problem, components.moments, response)
        residual = self._theta[len(components.blocks) :]
        found = dict(zip(components.blocks, self._theta, strict=False))
        self.variances = np.r_[[found.get(block, 0.2 * residual.mean()) for block in design.random], residual]
        self.groups = design.groups

    @cached_property
    def residuals(self) -> Array:
        return Equations(self._problem, self._theta).solve(self.response[:, None]).residuals[:, 0]


def _trait_correlations(simple: Sequence[Simple], places: Sequence[Array]) -> Array:
    """Those of the rows, shrunk until they are safely definite."""
    table = pd.DataFrame(
        {k: pd.Series(own.response, rows) for k, (own, rows) in enumerate(zip(simple, places, strict=True))}
    )
    matrix = table.corr(min_periods=5).fillna(0).to_numpy() * (1 - np.eye(len(simple)))
    return np.eye(len(simple)) + matrix * min(0.8, 0.8 / max(-np.linalg.eigvalsh(matrix)[0], 1e-9))


def _factor(shape: Matrix, correlations: Array, turn: int = 0) -> Array:
    """F for these correlations; for "fa", with loadings in a pattern that `turn` varies."""
    if shape.kind == "diag":
        return np.diag(shape.unit)
    if shape.kind == "us":
        return shape.unit[:, None] * np.linalg.cholesky(correlations)
    loadings = 0.3 * np.cos(
        np.outer(np.pi * (np.arange(shape.size) + 0.5) / shape.size, turn + np.arange(shape.factors))
    )
    loadings[:, 0] *= np.sqrt(_BETWEEN_SITES) / 0.3
    return shape.unit[:, None] * np.hstack([loadings, np.sqrt(1 - _BETWEEN_SITES) * np.eye(shape.size)])


def _spacing(positions: Array) -> int:
    """The least difference between the numbers of neighbours."""
    return int(np.diff(np.unique(positions)).min())


def _neighbour_correlation(residuals: Array, positions: Array, direction: int) -> float:
    order = np.lexsort((positions[:, direction], positions[:, 1 - direction]))
    steps, ordered = np.diff(positions[order], axis=0), residuals[order]
    next_to = (steps[:, direction] == _spacing(positions[:, direction])) & (steps[:, 1 - direction] == 0)
    products = (ordered[1:] * ordered[:-1])[next_to]
    return float(np.clip(1.15 * products.mean() / np.mean(residuals**2), -0.8, 0.8)) if len(products) else 0.3


def _field_values(system: System, simple: Simple, positions: Array, field: Field, smooth: float | None) -> list[Array]:
    """The nugget's and the residual's, with the correlations of neighbours; or all equal to `smooth`."""
    variances = [shape for shape in system.residual.shapes if isinstance(shape, Matrix)]
    share = np.sqrt(0.5 if field.nugget else 1.0)
    values = [share * np.diag(system.terms[-1].shape.unit)] if field.nugget else []
    for group, shape in enumerate(variances):
        rows = simple.groups == group
        values.append(share * np.diag(shape.unit))
        for direction in np.flatnonzero(field.correlated).tolist():
            seen = _neighbour_correlation(simple.residuals[rows], positions[rows], direction)
            start, spacing = smooth or np.clip(seen / share**2, -0.8, 0.8), _spacing(positions[rows, direction])
            values.append(np.array([start if spacing == 1 else min(max(start, 0.2) ** (1 / spacing), 0.998)]))
    return values


def starting_values(
    system: System,
    structures: Sequence[Structure],
    simple: Sequence[Simple],
    places: Sequence[Array],
    positions: Array | None,
    field: Field | None,
) -> list[list[Array]]:
    """One or more starts, each with a value for every shape."""
    traits = _trait_correlations(simple, places) if len(simple) > 1 else None
    few_values = traits is not None and system.nobs <= _FEW_VALUES * sum(map(len, system.shapes))

    def start(turn: int = 0, smooth: float | None = None) -> list[Array]:
        values = []
        for structure, term in zip(structures, system.terms, strict=False):
            size, common = term.shape.size, _BETWEEN_SITES if structure.across else 0.0
            values.append(_factor(term.shape, common + (1 - common) * np.eye(size) if traits is None else traits, turn))
        if field and positions is not None:
            return values + _field_values(system, simple[0], positions, field, smooth)
        shapes = [shape for shape in system.residual.shapes if isinstance(shape, Matrix)]
        return values + [_factor(shape, np.eye(1) if traits is None else traits) for shape in shapes]

    starts = [start()]
    if system.size <= _SMALL_SYSTEM and any(structure.kind == "fa" for structure in structures):
        starts += [start(turn=1), start(turn=2)]
    if system.size <= _SMALL_SYSTEM and field and field.nugget:
        starts.append(start(smooth=0.85))
    if few_values:
        shapes, count = [shape for shape in system.shapes if isinstance(shape, Matrix)], len(simple)
        for sign in (1, -1):  # the terms correlated one way, and the residual the other
            signs = [(sign if k < len(structures) else -sign) ** np.arange(count) for k in range(len(shapes))]
            correlations = [0.8 * np.outer(each, each) + 0.2 * np.eye(count) for each in signs]
            starts.append(list(map(_factor, shapes, correlations)))
    return starts

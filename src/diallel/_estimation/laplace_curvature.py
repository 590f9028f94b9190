"""The curvature at the maximum of a Laplace likelihood: standard errors, and fixed terms that separate the data."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import linalg

from diallel._estimation.information import inverse_root, is_definite
from diallel._estimation.laplace import LaplacePoint
from diallel._estimation.objective import Maximum
from diallel._estimation.steps import bounded_step
from diallel._progress import track
from diallel._typing import Array

DIFFERENCED = 50
"""Up to so many fixed parameters, their own curvature is exact. Each costs one more point."""
_DIFFERENCE = 1e-4


class Curvature:
    def __init__(self, maximum: Maximum) -> None:
        assert isinstance(maximum.point, LaplacePoint)
        self._maximum = maximum
        self._point = maximum.point
        self._fixed = maximum.objective.system.fixed
        self._first = len(self._point.variances) + 1

    @cached_property
    def _drift(self) -> Array:
        """Newton's next step in β. At a maximum it vanishes, unless that is at infinity."""
        own = slice(self._first, None)
        far = np.full(len(self._point.beta), np.inf)
        step = bounded_step(self._point.information[own, own], self._point.gradient[own], -far, far)
        return step * self._maximum.converged

    @cached_property
    def separated_rows(self) -> Array:
        """The rows that the fixed terms can fit ever better by sending η to infinity."""
        return (np.abs(self._fixed @ self._drift) > 0.02) & (self._point.weights < 1e-4)

    @property
    def separated_columns(self) -> Array:
        """The columns of X whose parameters are on their way to infinity."""
        lengths = abs(self._fixed).max(axis=0).toarray().ravel()
        return (np.abs(self._drift) * lengths > 0.01) & self.separated_rows.any()

    def _axes(self) -> tuple[Array, Array]:
        """Columns of about one standard error each, for the variances and for β.

        They are uncorrelated, or collinearity would cost digits.
        """
        information = self._point.information
        first = self._first
        directions = self._maximum.directions()[:first]
        variances = directions @ inverse_root(directions.T @ information[:first, :first] @ directions)
        sizes = 1 + np.abs(self._point.theta[:first, None])
        variances = variances / np.maximum((np.abs(variances) / sizes).max(axis=0, initial=0), 1)
        errors = np.maximum(np.diagonal(information)[first:], 1e-200) ** -0.5
        unit = np.eye(len(errors))
        root = linalg.cholesky(information[first:, first:] * np.outer(errors, errors) + 1e-13 * unit)
        return variances, errors[:, None] * linalg.solve_triangular(root, unit)

    @cached_property
    def covariance(self) -> Array:
        """The inverse of the observed information, from differences of the gradient. What is at zero is held there.

        Where the fixed terms separate the data, or that is not definite, β has the normal model's information.
        """
        point = self._point
        variances, fixed = self._axes()
        axes = linalg.block_diag(variances, fixed)
        count = variances.shape[1]
        is_separated = self.separated_rows.any()
        observed = np.eye(axes.shape[1])
        exact = count if is_separated or len(fixed) > DIFFERENCED else len(observed)
        for k in track(range(exact), "Standard errors"):
            beside = point.objective.at(point.theta + _DIFFERENCE * axes[:, k], point.eta)
            observed[k] = observed[:, k] = (point.gradient - beside.gradient) @ axes / _DIFFERENCE
        if is_definite(observed) and not is_separated:
            return axes @ np.linalg.inv(observed) @ axes.T
        own = observed[:count, :count]
        inverse = np.linalg.inv(own) if is_definite(own) else np.eye(count)
        return linalg.block_diag(variances @ inverse @ variances.T, fixed @ fixed.T)

"""Covariances between two traits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from diallel._estimation.fits import Fit, HendersonFit
from diallel._formula.components import Components
from diallel._typing import Array


@dataclass(frozen=True)
class Pair:
    """Two traits on the rows that have both; they are `columns` of the fit."""

    fit: Fit
    components: Components
    columns: tuple[int, int]

    def moments(self) -> tuple[Array, Array]:
        """The covariance components; and the sampling covariance of both traits' variances and of those, end to end."""
        both, form = self.fit.covariances(*self.columns)
        first, second = self.fit.theta[:, self.columns].T
        bounded = both
        if not isinstance(self.fit, HendersonFit):  # evaluate the normal theory at a possible covariance matrix
            first = np.maximum(first, 0)
            second = np.maximum(second, 0)
            bounded = np.clip(both, -np.sqrt(first * second), np.sqrt(first * second))
        square = form(bounded, bounded)
        with_first = form(first, bounded)
        with_second = form(second, bounded)
        rows = [
            [form(first, first), square, with_first],
            [square, form(second, second), with_second],
            [with_first, with_second, (form(first, second) + square) / 2],
        ]
        return both, np.block(rows)

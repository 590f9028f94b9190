"""A mixed fit with each unit of its rows deleted in turn."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from diallel._errors import ConvergenceWarning, DiallelError, listing, warn
from diallel._estimation.deletion import delete_each, suits_updates
from diallel._estimation.fits import Fit, MinqueFit
from diallel._estimation.resampling import Refit
from diallel._formula.design import Design
from diallel._formula.specification import require_columns
from diallel._progress import bars, parallel_map
from diallel._terms.labels import Column, Labels
from diallel._typing import Array

Units = str | Sequence[str] | None
"""The columns whose combinations are deleted; None for the crosses."""


class Deleted:
    """One trait's variances, or two traits' covariances, with each unit deleted.

    `numbers` identifies each unit among those of the whole data, and `rows` holds its rows in the design.
    """

    def __init__(
        self, design: Design, fit: Fit, columns: Sequence[int], units: Units, n_jobs: int | None, progress: bool
    ) -> None:
        units = design.parent_columns if units is None else units
        self.columns = [units] if isinstance(units, str) else list(units)
        self.numbers, self.rows = _units(design, self.columns)
        self.refit = Refit(fit.estimator, fit.problem, fit.responses[:, columns])
        self.settings = n_jobs, progress
        self.predictions: Array | None = None
        if isinstance(fit, MinqueFit) and suits_updates(fit.problem, self.rows):
            with bars(progress):
                deletions = delete_each(fit.minque, self.refit.responses, self.rows)
            self.components, self.predictions = deletions.components[:, :, 0, -1], deletions.predictions[:, :, 0]
        else:
            fits = parallel_map(self.refit.components_without, self.rows, "Jackknife", *self.settings)
            self.components = np.array([components for components, _ in fits])
            if not all(converged for _, converged in fits):
                warn("Some of the jackknife's fits did not converge; they are kept.", ConvergenceWarning)
        lost = np.flatnonzero(np.isnan(self.components).any(axis=1))
        if len(lost):
            unit = design.spec.data[self.columns].iloc[design.rows[self.rows[lost[0]][0]]]
            raise DiallelError(
                f"Without the rows where {listing(self.columns)} is {listing(unit)}, the variance components cannot "
                "all be estimated. Jackknife over smaller units, or use bootstrap()."
            )


def _units(design: Design, columns: Sequence[str]) -> tuple[Array, list[Array]]:
    data = design.spec.data
    if not columns:
        raise DiallelError(
            "Name the columns whose combinations are to be deleted, as in jackknife(['female', 'male'])."
        )
    require_columns(data, *columns)
    number = np.zeros(len(data), dtype=np.intp)
    for name in columns:
        column = Column.of(name, data[name])
        codes = Labels(column.values).encode(column)
        if (codes[design.rows] < 0).any():
            row = design.index[codes[design.rows] < 0]
            raise DiallelError(
                f"Column {name!r} is missing in row {listing(row)}, so that row is in no unit. Fill it in."
            )
        number = pd.factorize(number * (len(column.values) + 1) + codes + 1)[0]
    numbers, unit, counts = np.unique(number[design.rows], return_inverse=True, return_counts=True)
    if len(numbers) < 2:
        raise DiallelError(f"{listing(columns)} gives one unit, and the jackknife needs at least two.")
    return numbers, np.split(np.argsort(unit, kind="stable"), np.cumsum(counts)[:-1])

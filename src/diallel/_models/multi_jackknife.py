"""The jackknife of several traits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from diallel._errors import listing
from diallel._fitted.pairs import Pair
from diallel._genetics.parameters import Correlations
from diallel._inference.jackknife import pseudo_table
from diallel._models.by_trait import ByTrait, checked_correlations
from diallel._models.jackknife import Deleted, JackknifeResults, Units
from diallel._typing import Array

if TYPE_CHECKING:
    from diallel._models.multi_results import MultiTraitResults


class MultiTraitJackknifeResults(ByTrait):
    """The jackknife of several traits. ``jackknife[trait]`` is one trait's :class:`JackknifeResults`."""

    def __init__(self, results: MultiTraitResults, units: Units, n_jobs: int | None, progress: bool) -> None:
        self._results, self.traits, self._settings = results, results.traits, (units, n_jobs, progress)
        self._progress = progress
        self._own = {name: JackknifeResults(results[name], *self._settings) for name in self.traits}
        self._pairs: dict[tuple[str, str], Deleted] = {}

    def __getitem__(self, trait: str) -> JackknifeResults:
        return self._own[self.traits[self._results.model._find(trait)]]

    def __repr__(self) -> str:
        return f"<MultiTraitJackknifeResults for {listing(self.traits)}: see .variance_components(), or [trait]>"

    def variance_components(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Each trait's variance components."""
        return self._stacked("variance_components", alpha=alpha).rename_axis(["trait", "term"])

    def _deleted(self, first: str, second: str) -> tuple[Pair, Array, Deleted]:
        pair = self._results._pair(first, second)
        if (first, second) not in self._pairs:
            self._pairs[first, second] = Deleted(pair.components.design, pair.fit, pair.columns, *self._settings)
        return pair, pair.fit.covariances(*pair.columns)[0], self._pairs[first, second]

    def covariance_components(self, traits: Sequence[str] | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The covariance components of each pair of traits."""

        def table(first: str, second: str) -> pd.DataFrame:
            pair, full, deleted = self._deleted(first, second)
            return pseudo_table(pair.components.names, full, deleted.components, alpha)

        return self._by_pair(table, traits)

    def correlations(self, traits: Sequence[str] | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The correlations of each pair of traits; see :meth:`MultiTraitResults.correlations`."""

        def table(first: str, second: str) -> pd.DataFrame:
            pair, both, shared = self._deleted(first, second)
            parts = [(self[name]._theta, self[name]._deleted) for name in (first, second)] + [(both, shared)]
            units = np.union1d(parts[0][1].numbers, parts[1][1].numbers)
            values = [np.tile(full, (len(units), 1)) for full, _ in parts]  # a unit that a trait lacks changes nothing
            for each, (_, deleted) in zip(values, parts, strict=True):
                each[np.searchsorted(units, deleted.numbers)] = deleted.components
            function = Correlations(pair.components)
            with np.errstate(divide="ignore", invalid="ignore"):
                full, rows = (
                    function(np.concatenate([full for full, _ in parts])),
                    list(map(function, np.hstack(values))),
                )
            return pseudo_table(function.names, full, np.array(rows), alpha)

        return checked_correlations(self._by_pair(table, traits))

"""The jackknife of several traits."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from diallel._errors import listing
from diallel._fitted.deleted import ByUnit, Deleted, DeletedAtPriors, Units
from diallel._genetics.parameters import Correlations
from diallel._inference.jackknife import pseudo_table
from diallel._models.by_trait import ByTrait, checked_correlations, where_defined
from diallel._models.failures import where_possible
from diallel._models.jackknife import JackknifeResults

if TYPE_CHECKING:
    from diallel._models.multi_results import MultiTraitResults


class MultiTraitJackknifeResults(ByTrait):
    """The jackknife of several traits. ``jackknife[trait]`` is one trait's :class:`JackknifeResults`."""

    def __init__(self, results: MultiTraitResults, units: Units, n_jobs: int | None, progress: bool) -> None:
        self._results, self.traits, self._settings = results, results.traits, (units, n_jobs, progress)
        self._progress = progress
        self._own, causes = where_possible(
            lambda name: JackknifeResults(results[name], *self._settings), results._usable
        )
        self._failed = {**results._failed, **causes}

    def __getitem__(self, trait: str) -> JackknifeResults:
        self._refuse_failed(trait)
        return self._own[self.traits[self._results.model._find(trait)]]

    def __repr__(self) -> str:
        return f"<MultiTraitJackknifeResults for {listing(self.traits)}: see .variance_components(), or [trait]>"

    def variance_components(self, *, alpha: float = 0.05, **options: Any) -> pd.DataFrame:
        """Each trait's variance components."""
        return self._stacked("variance_components", alpha=alpha, **options).rename_axis(["trait", "term"])

    @cached_property
    def _covariances(self) -> dict[tuple[str, str], ByUnit]:
        return {}

    def _deleted(self, first: str, second: str) -> ByUnit:
        """The pair's covariances with each unit deleted."""
        if (first, second) not in self._covariances:
            pair = self._results._pair(first, second)
            deleted: ByUnit
            if pair.fit.estimator.method in ("reml", "ml"):
                own = [(self[name]._theta, self[name]._deleted) for name in (first, second)]
                deleted = DeletedAtPriors(pair, own)
            else:
                deleted = Deleted(pair.components.design, pair.fit, pair.columns, *self._settings)
            self._covariances[first, second] = deleted
        return self._covariances[first, second]

    def covariance_components(self, traits: Sequence[str] | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The covariance components of each pair of traits."""

        def table(first: str, second: str) -> pd.DataFrame:
            pair = self._results._pair(first, second)
            full = pair.fit.covariances(*pair.columns)[0]
            return pseudo_table(pair.components.names, full, self._deleted(first, second).components, alpha)

        return self._by_pair(table, traits)

    def correlations(self, traits: Sequence[str] | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The correlations of each pair of traits; see :meth:`MultiTraitResults.correlations`."""

        def table(first: str, second: str) -> pd.DataFrame:
            pair, deleted = self._results._pair(first, second), self._deleted(first, second)
            both, own = pair.fit.covariances(*pair.columns)[0], (self[first], self[second])
            numbers = np.union1d(own[0]._deleted.numbers, own[1]._deleted.numbers)
            values = [*(each._deleted.over(numbers, each._theta) for each in own), deleted.over(numbers, both)]
            function = Correlations(pair.components)
            with np.errstate(divide="ignore", invalid="ignore"):
                full = function(np.concatenate([own[0]._theta, own[1]._theta, both]))
                rows = np.array(list(map(function, np.hstack(values))))
            return where_defined(pseudo_table(function.names, full, rows, alpha), pair, full)

        return checked_correlations(self._by_pair(table, traits))

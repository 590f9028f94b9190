"""The parametric bootstrap of a mixed fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from diallel._errors import ConvergenceWarning, DiallelError, warn
from diallel._estimation.resampling import Bootstrap
from diallel._genetics.parameters import GeneticParameters, Ratios
from diallel._inference.tables import check_alpha
from diallel._progress import parallel_map
from diallel._typing import Array, Seed

if TYPE_CHECKING:
    from diallel._models.mixed_results import DiallelMixedLMResults

_TASK_SIZE = 10


def resample(
    task: Bootstrap, names: Sequence[str], nsim: int, seed: Seed, n_jobs: int | None, progress: bool
) -> pd.DataFrame:
    if nsim < 2:
        raise DiallelError(f"nsim={nsim!r} must be at least 2; several hundred are usual.")
    seeds = np.random.SeedSequence(np.random.default_rng(seed).integers(2**63, size=2).tolist()).spawn(nsim)
    batches = [seeds[k : k + _TASK_SIZE] for k in range(0, nsim, _TASK_SIZE)]
    estimates, failures = zip(*parallel_map(task, batches, "Bootstrap", n_jobs, progress), strict=True)
    if sum(failures):
        warn(f"{sum(failures)} of the {nsim} bootstrap fits did not converge; they are kept.", ConvergenceWarning)
    return pd.DataFrame(np.vstack(estimates), columns=list(names))


class BootstrapResults:
    """Fits of simulated traits. Tables give the original estimates, with the replicates' spread and percentiles.

    Attributes
    ----------
    samples : DataFrame
        The variance components of each replicate.
    """

    def __init__(
        self, results: DiallelMixedLMResults, nsim: int, seed: Seed, n_jobs: int | None, progress: bool
    ) -> None:
        self._results, self._theta = results, results._theta
        self.samples = resample(results._fitted.replicate(), results._components.names, nsim, seed, n_jobs, progress)

    def __repr__(self) -> str:
        return f"<BootstrapResults of {len(self.samples)} fits: see .variance_components(), .genetic_parameters()>"

    def _table(self, function: Callable[[Array], Array], names: Sequence[str], alpha: float) -> pd.DataFrame:
        check_alpha(alpha)
        values = pd.DataFrame([function(theta) for theta in self.samples.to_numpy()], columns=list(names))
        columns = {"estimate": function(self._theta), "std_err": values.std()}
        limits = {"ci_lower": values.quantile(alpha / 2), "ci_upper": values.quantile(1 - alpha / 2)}
        return pd.DataFrame(columns | limits | {"replicates": values.count()}, index=list(names))

    def variance_components(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The variance components."""
        return self._table(np.asarray, list(self.samples.columns), alpha)

    def ratios(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Each term's share of the phenotypic variance."""
        ratios = Ratios(self._results._components)
        return self._table(ratios, ratios.names, alpha)

    def genetic_parameters(
        self, inbreeding: float | None = None, *, replicates: float | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The genetic parameters. ``replicates`` counts those in which each is defined."""
        parameters = GeneticParameters(self._results._components, inbreeding, replicates)
        return self._table(parameters, parameters.names, alpha)
